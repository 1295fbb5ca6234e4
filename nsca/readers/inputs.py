"""An open recording, and what the stages take from it: header, leads, traces, reference, noise."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from nsca.errors import about
from nsca.readers.contents import Channel, Contents
from nsca.readers.discovery import InputScan
from nsca.readers.formats import open_contents
from nsca.readers.formats.packed import unpacked_zip
from nsca.readers.reference import read_beats
from nsca.readers.roles import (
    ABDOMINAL,
    CHEST,
    FETAL_RATE,
    MATERNAL_RATE,
    OTHER,
    SCALP,
    UTERINE,
    assign_roles,
    is_presumed,
    is_uterine,
    named_channels,
    names_of,
    with_confirmed_labels,
)
from nsca.readers.settings import IngestSettings
from nsca.readers.source import Source
from nsca.storage.folders import Entry
from nsca_core.arrays import COUNTS, MICROVOLTS, RATE_HZ, Floats
from nsca_core.errors import Argument, BadRecord, BadSettings
from nsca_core.measures.heart_rate import POSSIBLE_BPM
from nsca_core.notes import WHY_NO_RATE, Note, Notes
from nsca_core.pipeline.record import Header
from nsca_core.signals.filtering import averaged_at_4_hz, held_at_4_hz, resampled_with_gaps
from nsca_core.signals.limits import MIN_HZ, SLOWEST_EMG_HZ, check_limits, check_trace
from nsca_core.signals.segments import Segment, cut
from nsca_core.stages.inputs import ECG, EHG, TRACE, Leads, Reference, Traces, as_traces, ingest
from nsca_core.uterus.contractions import SHORTEST_RECORD_S

MAIN_ROLES = (ABDOMINAL, FETAL_RATE)  # a recording has channels of just one of these
LEADS = (ABDOMINAL, CHEST)
MMHG_IN_KPA = 7.5
SLOWEST_PRESUMED_BPM = 60.0  # a resting TOCO or pressure lies below this
LONGEST_NOISE_S = 3600.0

Resample = Callable[[Floats, float, Floats], Floats]  # given values, their rate and new times


@dataclass(frozen=True)
class LeadReader:
    """A file's `Contents`, with a name and a role for each channel. Make one with `with_roles`."""

    contents: Contents
    names: list[str]
    roles: list[str]
    base_hz: float  # the file's rate; each channel's is a multiple of it
    notes: Notes
    scales: list[float | None]  # from each channel's values to µV or bpm; None for an unknown unit
    start_s: float = 0.0  # of the part that is read, within the recording

    def channels_with(self, *roles: str) -> list[int]:
        return [number for number, each in enumerate(self.roles) if each in roles]

    @property
    def kind(self) -> str:
        if FETAL_RATE in self.roles:
            return TRACE
        return EHG if self.fs < MIN_HZ else ECG

    @property
    def leads(self) -> tuple[str, ...]:
        return tuple(self.names[number] for number in self.channels_with(ABDOMINAL))

    @property
    def unit(self) -> str:
        is_calibrated = all(self.scales[number] for number in self.channels_with(ABDOMINAL))
        return MICROVOLTS if is_calibrated else COUNTS

    @cached_property
    def fs(self) -> float:
        """The rate of the fastest abdominal lead or fetal trace. The others are resampled."""
        return self.base_hz * _main_rate(self.contents.channels, self.roles)

    @property
    def duration_s(self) -> float:
        return self.contents.length / self.base_hz

    def header(self) -> Header:
        roles = dict(zip(self.names, self.roles, strict=True))
        header = Header(self.leads, roles, self.fs, self.duration_s, self.notes)
        return replace(header, kind=self.kind, start_s=self.start_s, unit=self.unit)

    def read(self, segment: Segment) -> tuple[Floats, Floats]:
        """The abdominal leads, or else the fetal rates, and the chest leads: ``(lead, time)``."""
        abdominal = self.channels_with(*MAIN_ROLES)
        chosen = abdominal + self.channels_with(CHEST)
        span = segment.samples(self.fs)
        signal = np.empty((len(chosen), span.stop - span.start))
        channels = [self.contents.channels[number] for number in chosen]
        for rate in {channel.rate for channel in channels}:
            rows = [row for row, channel in enumerate(channels) if channel.rate == rate]
            own_hz = rate * self.base_hz
            own = segment.samples(own_hz)
            values = self.contents.read([chosen[row] for row in rows], own.start, own.stop)
            if own_hz != self.fs:
                values = resampled_with_gaps(values, own_hz, self.fs, signal.shape[1])
            signal[rows] = values
        signal *= self.factors(chosen)
        return signal[: len(abdominal)], signal[len(abdominal) :]

    def factors(self, chosen: Sequence[int]) -> Floats:
        """A column that brings these channels to µV or bpm. Counts of an unknown unit stay so."""
        return np.array([[self.scales[number] or 1.0] for number in chosen])

    def ingested(self, segment: Segment) -> Leads:
        return ingest(*self.read(segment), self.fs, self._uterine_activity([segment]))

    def traces(self) -> Traces:
        """A monitor's fetal rates, maternal rate and uterine activity, all at 4 Hz."""
        spans = [(each.own_start_s, each.own_stop_s) for each in cut(self.duration_s)]
        parts = [Segment(start_s, stop_s, start_s, stop_s) for start_s, stop_s in spans]
        fetal_channels = self.channels_with(FETAL_RATE)
        fetal = [self._at_4_hz(number, parts, held_at_4_hz) for number in fetal_channels]
        maternal = None
        if MATERNAL_RATE in self.roles:
            maternal = self._at_4_hz(self.roles.index(MATERNAL_RATE), parts, held_at_4_hz)
        is_unlabelled = any(note.code == "unlabelled_rate" for note in self.notes)
        if is_unlabelled and is_presumed(self.contents.channels[fetal_channels[0]]):
            _check_heart_rate(fetal[0])
        return as_traces(np.array(fetal), maternal, self._uterine_activity(parts))

    def require_ecg(self) -> "LeadReader":
        """Return self after checking that this is an ECG. Raises `BadRecord` if it is not."""
        if self.kind == TRACE:
            cause = "This is a trace of the heart rate, and not an ECG."
            raise BadRecord(f"{cause} Give the recording of the abdominal leads.")
        check_limits(len(self.leads), self.fs, self.duration_s)
        return self

    def _uterine_activity(self, parts: Sequence[Segment]) -> Floats | None:
        """The first TOCO or pressure channel that isn't flat, or else the first one."""
        channels, flat = self.contents.channels, []
        labelled = [n for n in self.channels_with(OTHER) if is_uterine(channels[n])]
        for number in self.channels_with(UTERINE) or labelled:
            scale = MMHG_IN_KPA if channels[number].unit.strip().lower() == "kpa" else 1
            activity = scale * self._at_4_hz(number, parts, averaged_at_4_hz)
            if np.fmax.reduce(activity) > np.fmin.reduce(activity):
                return activity
            flat.append(activity)
        return flat[0] if flat else None

    def _at_4_hz(self, number: int, parts: Sequence[Segment], resample: Resample) -> Floats:
        rate = self.contents.channels[number].rate
        own_hz = rate * self.base_hz
        last_sample = round(rate * self.contents.length) - 1
        pieces = []
        for part in parts:
            own, wanted = part.samples(own_hz), part.samples(RATE_HZ)
            start = min(own.start, last_sample)
            values = self.contents.read([number], start, max(own.stop, start + 1))[0]
            times_s = np.arange(wanted.start, wanted.stop) / RATE_HZ - start / own_hz
            pieces.append(resample(values, own_hz, times_s))
        return np.concatenate(pieces) * (self.scales[number] or 1.0)


def with_roles(contents: Contents, settings: IngestSettings) -> LeadReader:
    """Decide the sampling rate and each channel's role, and check the limits.

    ``settings`` supply what the file omits, and overrule what it states. Raises `BadRecord` if
    there is no rate, no usable channel, or a limit is passed.
    """
    stated_hz = contents.fs if contents.fs and 0 < contents.fs < np.inf else None
    channels = with_confirmed_labels(contents.channels, settings)
    contents, notes = replace(contents, channels=channels), contents.notes
    # A rate that the user gives is that of the leads, whatever other rates the file has.
    roles, _ = assign_roles(channels, stated_hz or np.inf, settings)
    rate = _main_rate(channels, roles)
    base_hz = settings.fs_hz / rate if settings.fs_hz else stated_hz
    if base_hz is None:
        why = [WHY_NO_RATE[n.code].format(**n.values) + " " for n in notes if n.code in WHY_NO_RATE]
        missing = "The file doesn't give its sampling rate. Give it with "
        raise BadRecord(*why, missing, Argument("fs"), ".")
    is_overruled = stated_hz is not None and abs(base_hz / stated_hz - 1) > 1e-3
    if stated_hz and is_overruled:
        notes += (Note("rate_overruled", {"asked": base_hz * rate, "stated": stated_hz * rate}),)
    roles, role_notes = assign_roles(channels, base_hz, settings)
    notes += role_notes
    part, start_s = _selected_part(contents, base_hz, settings)
    scales = _scales(part, roles, settings)
    recording = LeadReader(part, names_of(channels), roles, base_hz, notes, scales, start_s)
    if FETAL_RATE in roles:
        check_trace(recording.fs, recording.duration_s)
        return recording
    if contents.mentions_scalp and SCALP not in roles and settings.channels is None:
        cause = "The file mentions a scalp lead, but no channel is labelled as one."
        raise BadRecord(f"{cause} Name the abdominal leads with ", Argument("channels"), ".")
    if recording.unit == COUNTS:
        recording = replace(recording, notes=(*notes, Note("no_unit")))
    # Slow leads give only contractions. A low rate that contradicts the file is probably a typo.
    may_be_slow = recording.duration_s >= SHORTEST_RECORD_S and not is_overruled
    lowest_hz = SLOWEST_EMG_HZ if may_be_slow else MIN_HZ
    lead_count = len(recording.channels_with(*LEADS))
    check_limits(lead_count, recording.fs, recording.duration_s, lowest_hz)
    return recording


def _main_rate(channels: Sequence[Channel], roles: Sequence[str]) -> float:
    """That of the fastest abdominal lead or fetal trace, as a multiple of the file's rate."""
    return max(channels[number].rate for number, role in enumerate(roles) if role in MAIN_ROLES)


def _check_heart_rate(values: Floats) -> None:
    present = values[values > 0]
    if present.size and np.median(present) < SLOWEST_PRESUMED_BPM:
        usual = np.median(present)
        cause = f"It holds no heart rate: its values lie around {usual:.3g}, like a TOCO's."
        remedy = " Give a file with the fetal rate, or name its channel with "
        raise BadRecord(cause, remedy, Argument("channels"), ".")


def _scales(part: Contents, roles: Sequence[str], settings: IngestSettings) -> list[float | None]:
    """From each channel's values to µV or bpm; None where its unit stays unknown."""
    channels, gain = part.channels, settings.gain
    scales = [c.microvolts if r in LEADS else None for c, r in zip(channels, roles, strict=True)]
    if isinstance(gain, dict):
        for name, counts in gain.items():
            scales[named_channels(channels, name)[0]] = 1 / counts
    elif gain:
        for number, role in enumerate(roles):
            holds_counts = role in (*LEADS, FETAL_RATE)
            if FETAL_RATE in roles and role != FETAL_RATE:  # it may be in bpm or mmHg already
                values = part.read([number], 0, round(channels[number].rate * part.length))
                holds_counts = bool(np.any(values > POSSIBLE_BPM[1]))
            scales[number] = scales[number] or (1 / gain if holds_counts else None)
    return scales


def _selected_part(
    contents: Contents, base_hz: float, settings: IngestSettings
) -> tuple[Contents, float]:
    """The part that ``start_s`` and ``stop_s`` select, and its start in seconds."""
    if not settings.is_part:
        return contents, 0.0
    duration_s = contents.length / base_hz
    stop_s = min(settings.stop_s or duration_s, duration_s)
    if settings.start_s >= stop_s:
        end = "stop_s" if stop_s < duration_s else "the recording's end"
        raise BadRecord(f"start_s is not before {end}, at {stop_s:g} s. Give an earlier start.")
    start = round(settings.start_s * base_hz)

    def read(chosen: Sequence[int], first: int, last: int) -> Floats:
        rate = contents.channels[chosen[0]].rate
        offset = max(min(round(start * rate), round(contents.length * rate) - last), 0)
        return contents.read(chosen, offset + first, offset + last)

    return replace(contents, length=round(stop_s * base_hz) - start, read=read), start / base_hz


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
