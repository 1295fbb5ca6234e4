"""What the stages take from a source: its header, its segments, its reference beats, noise."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nsca.storage.config import Config, NoiseSource
from nsca.storage.errors import about
from nsca.storage.recordings.discovery import Survey
from nsca.storage.recordings.recording import Recording, open_recording
from nsca.storage.recordings.reference import read_beats
from nsca.storage.recordings.settings import IngestSettings
from nsca.storage.recordings.source import Source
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
        recording, notes = self.recording, self.recording.notes
        if self.settings.reference not in (None, "none") and not self.source.reference:
            notes += (f"The reference {self.settings.reference} was not found. Not scored.",)
        return Header(
            leads=recording.leads,
            roles=dict(zip(recording.names, recording.roles, strict=True)),
            fs=recording.fs,
            duration_s=recording.duration_s,
            notes=notes,
            has_reference=self.source.reference is not None or self._marks_inside().size > 0,
        )

    def leads(self, segment: Segment) -> Leads:
        leads = ingest(*self.recording.read(segment), self.recording.fs)
        self.source.check_unchanged()
        return leads

    def first(self, duration_s: float) -> Leads:
        """The leads from the start, for that long or to the end."""
        stop_s = min(self.recording.duration_s, duration_s)
        return self.leads(Segment(0.0, stop_s, 0.0, stop_s))

    def reference(self) -> tuple[Floats, bool]:
        """The reference beats in seconds, and whether they are known to be fetal."""
        if self.source.reference is None:
            return self._marks_inside(), False
        name = self.source.reference.path
        try:
            with about(name):
                beats = read_beats(self.folder / name, self.recording.base_hz)
        finally:
            self.source.check_unchanged()
        return beats, self.source.names_fetal_reference or self.settings.reference is not None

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


@contextmanager
def opened_file(location: str, config: Config) -> Iterator[OpenSource]:
    """The recording in one file. Whatever is wrong with it is said under that name."""
    source = Survey(location).only_source()
    with about(location), opened(source, config.ingest_of(source.name)) as file:
        yield file


def read_noise(source: Source, noise: NoiseSource) -> Leads:
    """Up to an hour of a recording of noise."""
    try:
        with opened(source, IngestSettings(fs_hz=noise.fs_hz)) as file:
            return file.first(LONGEST_NOISE_S)
    except BadRecord as error:
        raise BadSettings(f"{source.url}: {str(error).replace('--fs', '--noise-fs')}") from None
