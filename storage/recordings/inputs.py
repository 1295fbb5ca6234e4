"""What the stages take from a source: its header, its segments, its reference beats, noise."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nsca.storage.config import NoiseSource
from nsca.storage.recordings.discovery import Source, Survey
from nsca.storage.recordings.recording import Recording, open_recording
from nsca.storage.recordings.reference import read_beats
from nsca.storage.recordings.settings import IngestSettings
from nsca_core.arrays import Floats
from nsca_core.errors import BadRecord, BadSettings
from nsca_core.signals.segments import Segment
from nsca_core.stages.ingest import Leads, ingest

LONGEST_NOISE_S = 3600.0


@dataclass(frozen=True)
class Header:
    """What is known of a recording once it has been opened. Small enough to pass around."""

    leads: tuple[str, ...]
    roles: dict[str, str]
    fs: float
    duration_s: float
    notes: tuple[str, ...]
    has_reference: bool


@dataclass(frozen=True)
class OpenSource:
    source: Source
    recording: Recording
    folder: Path
    settings: IngestSettings

    def header(self) -> Header:
        r, notes = self.recording, self.recording.notes
        if self.settings.reference not in (None, "none") and not self.source.reference:
            notes += (f"The reference {self.settings.reference} was not found. Not scored.",)
        referenced = self.source.reference is not None or self._marks_inside().size > 0
        return Header(
            r.leads, dict(zip(r.names, r.roles, strict=True)), r.fs, r.duration_s, notes, referenced
        )

    def leads(self, segment: Segment) -> Leads:
        leads = ingest(*self.recording.read(segment), self.recording.fs)
        self.source.check_unchanged()
        return leads

    def reference(self) -> tuple[Floats, bool]:
        """The reference beats in seconds, and whether their name says that they are fetal."""
        if self.source.reference is None:
            return self._marks_inside(), False
        name = self.source.reference.path
        try:
            beats = read_beats(self.folder / name, self.recording.base_hz)
        except BadRecord as error:
            raise BadRecord(f"{name}: {error}") from None
        finally:
            self.source.check_unchanged()
        return beats, ".fqrs" in name or self.settings.reference is not None

    def _marks_inside(self) -> Floats:
        marks = self.recording.contents.beat_marks
        if marks is None or self.settings.reference is not None:
            return np.empty(0)
        return np.unique(marks()) / self.recording.base_hz


@contextmanager
def opened(source: Source, settings: IngestSettings) -> Iterator[OpenSource]:
    with source.on_disk() as folder:
        recording = open_recording(folder / source.files[0].path, settings)
        yield OpenSource(source, recording, folder, settings)


def only_source(location: str) -> tuple[Survey, Source]:
    """The recording in one file."""
    survey = Survey(location)
    if survey.is_folder:
        raise BadSettings(f"{location} is a folder. Give one recording's file.")
    return survey, survey.source(survey.mains[0])


def read_noise(source: Source, noise: NoiseSource) -> Leads:
    """Up to an hour of a recording of noise."""
    try:
        with opened(source, IngestSettings(fs_hz=noise.file_hz)) as file:
            stop_s = min(file.recording.duration_s, LONGEST_NOISE_S)
            return file.leads(Segment(0.0, stop_s, 0.0, stop_s))
    except BadRecord as error:
        raise BadSettings(f"{source.url}: {str(error).replace('--fs', '--noise-fs')}") from None
