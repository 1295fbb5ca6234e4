"""What the stages take from a source: its header, its segments, its reference beats, noise."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from nsca.errors import about
from nsca.readers.discovery import InputScan
from nsca.readers.formats import open_contents
from nsca.readers.formats.packed import unpacked_zip
from nsca.readers.recording import LeadReader, with_roles
from nsca.readers.reference import read_beats
from nsca.readers.settings import IngestSettings
from nsca.readers.source import Source
from nsca.storage.folders import Entry
from nsca_core.arrays import Floats
from nsca_core.errors import Argument, BadRecord, BadSettings
from nsca_core.notes import Note
from nsca_core.pipeline.record import Header
from nsca_core.signals.segments import Segment
from nsca_core.stages.inputs import ECG, Reference, Traces
from nsca_core.stages.leads import Leads

LONGEST_NOISE_S = 3600.0


@dataclass(frozen=True)
class OpenSource:
    """A recording whose files are on the local disk and open. Make one with `opened`."""

    source: Source
    recording: LeadReader
    settings: IngestSettings
    referenced: Source  # the same or, if only that has a reference, the one inside an archive
    folder: Path  # in which its files lie

    def header(self) -> Header:
        header, reference = self.recording.header(), self.referenced.reference
        has_marks = bool(reference or self.marks_inside().size) and header.kind == ECG
        notes = header.notes
        if self.settings.reference and self.settings.reference != "none" and not reference:
            notes += (Note("reference_not_found", {"name": Path(self.settings.reference).name}),)
        started = self.recording.contents.recorded_at if self.settings.recorded_at else ""
        age = self.recording.contents.stated_age() if self.settings.age_from_header else np.nan
        return replace(header, notes=notes, has_reference=has_marks, recorded_at=started, age=age)

    def leads(self, segment: Segment) -> Leads:
        leads = self.recording.ingested(segment)
        self.source.check_unchanged()
        return leads

    def traces(self) -> Traces:
        traces = self.recording.traces()
        self.source.check_unchanged()
        return traces

    def first(self, duration_s: float) -> Leads:
        """The first ``duration_s`` of an ECG's leads, or all of a shorter one."""
        stop_s = min(self.recording.require_ecg().duration_s, duration_s)
        return self.leads(Segment(0.0, stop_s, 0.0, stop_s))

    def marks_inside(self) -> Floats:
        """The beats that the file's own annotations mark, in seconds."""
        if self.settings.reference is not None:
            return np.empty(0)
        marks = np.unique(self.recording.contents.beat_marks())
        return self.in_part(marks / self.recording.base_hz)

    def in_part(self, times: Floats) -> Floats:
        """The times that lie in the selected part of the recording, counted from its start."""
        if not self.settings.is_part:
            return times
        times = times - self.recording.start_s
        return times[(times >= 0) & (times < self.recording.duration_s)]


@contextmanager
def opened(source: Source, settings: IngestSettings) -> Iterator[OpenSource]:
    """Open a recording, after downloading or unpacking it if need be. Copies are deleted on exit.

    Raises `BadRecord` for a file that can't be read with these settings.
    """
    with source.on_disk() as folder, ExitStack() as stack:
        path = folder / source.files[0].path
        is_archive = path.suffix.lower() == ".zip"
        inner, inner_folder = source, folder
        if is_archive:
            inner_folder = stack.enter_context(unpacked_zip(path))
            scan = InputScan(str(inner_folder), is_archive=True)
            why = scan.why_not_one()
            if why:
                raise BadRecord(f"{why.capitalize()}. Unpack it, and give the folder.")
            inner = scan.sources(lambda _: settings)[0]
        main, *others = (inner_folder / entry.path for entry in inner.files)
        try:
            contents = open_contents(main, settings, others)
        except BadRecord as error:
            raise BadRecord(*map(source.without_former_name, error.parts)) from error.__cause__
        if is_archive:
            contents = replace(contents, format=f"{contents.format} in zip")
        if source.reference:  # one beside the archive takes precedence over one inside
            inner, inner_folder = source, folder
        yield OpenSource(source, with_roles(contents, settings), settings, inner, inner_folder)


@contextmanager
def opened_file(
    location: str, settings_of: Callable[[str], IngestSettings]
) -> Iterator[OpenSource]:
    """Open the recording in one file. The message of any `BadRecord` starts with ``location``."""
    source = InputScan(location).only_source(settings_of)
    with about(location), opened(source, settings_of(source.name)) as file:
        yield file


def read_reference(file: OpenSource) -> Reference:
    """The reference beats, from the file beside the recording or else from its own annotations."""
    source, folder, recording = file.referenced, file.folder, file.recording
    whole_s = recording.start_s + recording.duration_s if file.settings.stop_s is None else np.inf
    notes: list[Note] = []
    read = partial(read_beats, fs=recording.fs, frame_hz=recording.base_hz, duration_s=whole_s)

    def beats_in(entry: Entry) -> Floats:
        with about(entry.path if source is file.source else "The reference in the archive"):
            beats = read(folder / entry.path, decimal=file.settings.decimal, report=notes.append)
        return file.in_part(beats)

    try:
        if source.reference is None:
            return Reference(file.marks_inside())
        beats = beats_in(source.reference)
        twin_beats = beats_in(source.twin_reference) if source.twin_reference else np.empty(0)
    except BadRecord as error:
        return Reference(np.empty(0), problem=str(error))
    finally:
        file.source.check_unchanged()
    surely_fetal = source.names_fetal_reference or file.settings.reference is not None
    return Reference(beats, surely_fetal, twin_beats=twin_beats, notes=tuple(notes))


def read_noise(source: Source, fs_hz: float | None) -> Leads:
    """Up to an hour of a recording of noise."""
    try:
        with opened(source, IngestSettings(fs_hz=fs_hz)) as file:
            return file.first(LONGEST_NOISE_S)
    except BadRecord as error:
        parts = (Argument("noise_fs") if part == Argument("fs") else part for part in error.parts)
        raise BadSettings(f"{source.url}: ", *parts) from None
