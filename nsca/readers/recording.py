"""A recording that is open for reading: its leads in µV at one rate, a segment at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from nsca.readers.contents import Contents
from nsca.readers.formats import open_contents
from nsca.readers.roles import ABDOMINAL, CHEST, OTHER, SCALP, assign_roles, is_uterine, names_of
from nsca.readers.settings import IngestSettings
from nsca_core.arrays import Floats, samples, single
from nsca_core.errors import Argument, BadRecord
from nsca_core.measures.heart_rate import RATE_HZ
from nsca_core.pipeline.leads import Leads, ingest
from nsca_core.pipeline.notes import Note, Notes
from nsca_core.pipeline.wording import WHY_NO_RATE
from nsca_core.signals.filtering import resampled_with_gaps
from nsca_core.signals.limits import check_limits
from nsca_core.signals.segments import Segment

ROLE_TITLES = {ABDOMINAL: "abdominal", CHEST: "chest", SCALP: "scalp, not used", OTHER: "not used"}


@dataclass(frozen=True)
class LeadReader:
    contents: Contents
    names: list[str]
    roles: list[str]
    base_hz: float  # what the channels' rates are multiples of
    notes: Notes

    def having(self, role: str) -> list[int]:
        return [number for number, each in enumerate(self.roles) if each == role]

    @property
    def leads(self) -> tuple[str, ...]:
        return tuple(self.names[number] for number in self.having(ABDOMINAL))

    @cached_property
    def fs(self) -> float:
        """The rate of the fastest abdominal lead, to which the others are resampled."""
        return self.base_hz * max(self.contents.channels[n].rate for n in self.having(ABDOMINAL))

    @property
    def duration_s(self) -> float:
        return self.contents.length / self.base_hz

    def read(self, segment: Segment) -> tuple[Floats, Floats]:
        """The abdominal leads and the chest leads, each ``(lead, time)``."""
        abdominal = self.having(ABDOMINAL)
        chosen, span = abdominal + self.having(CHEST), segment.samples(self.fs)
        signal = np.empty((len(chosen), span.stop - span.start))
        channels = [self.contents.channels[number] for number in chosen]
        for rate in {channel.rate for channel in channels}:
            rows = [row for row, channel in enumerate(channels) if channel.rate == rate]
            numbers = [chosen[row] for row in rows]
            signal[rows] = self._at_rate(numbers, rate * self.base_hz, segment)
        signal *= np.array([[channel.microvolts or 1.0] for channel in channels])
        return signal[: len(abdominal)], signal[len(abdominal) :]

    def ingested(self, segment: Segment) -> Leads:
        return ingest(*self.read(segment), self.fs, self._uterine_activity(segment))

    def _uterine_activity(self, segment: Segment) -> Floats | None:
        """The first TOCO or pressure channel at 4 Hz, if there is one."""
        channels = self.contents.channels
        number = next((n for n in self.having(OTHER) if is_uterine(channels[n])), None)
        if number is None:
            return None
        own_hz = channels[number].rate * self.base_hz
        own, wanted = segment.samples(own_hz), segment.samples(RATE_HZ)
        values = self.contents.read([number], own.start, max(own.stop, own.start + 1))
        width = samples(1 / RATE_HZ, own_hz)
        means = np.pad(values[0], (0, -values.size % width), "edge").reshape(-1, width).mean(axis=1)
        at = np.arange(wanted.start, wanted.stop) / RATE_HZ * own_hz - own.start
        return single(np.interp(at, width * np.arange(means.size) + (width - 1) / 2, means))

    def _at_rate(self, chosen: Sequence[int], own_hz: float, segment: Segment) -> Floats:
        own, span = segment.samples(own_hz), segment.samples(self.fs)
        signal = self.contents.read(chosen, own.start, own.stop)
        if own_hz == self.fs:
            return signal
        return resampled_with_gaps(signal, own_hz, self.fs, span.stop - span.start)


def open_recording(path: Path, settings: IngestSettings) -> LeadReader:
    """Read a file's header, choose its leads and check the limits. Raises `BadRecord`."""
    return with_roles(open_contents(path, settings), settings)


def with_roles(contents: Contents, settings: IngestSettings) -> LeadReader:
    """Decide the sampling rate and each channel's role, and check the limits."""
    stated = contents.fs if contents.fs and 0 < contents.fs < np.inf else None
    channels = contents.channels
    # A rate that the user gives is that of the leads, whatever other rates the file has.
    roles, _ = assign_roles(channels, stated or np.inf, settings)
    rate = max(channels[n].rate for n, role in enumerate(roles) if role == ABDOMINAL)
    base_hz, notes = settings.fs_hz / rate if settings.fs_hz else stated, contents.notes
    if base_hz is None:
        why = (WHY_NO_RATE[n.code].format(**n.values) + " " for n in notes if n.code in WHY_NO_RATE)
        missing = "The file doesn't give its sampling rate. Give it with "
        raise BadRecord(*why, missing, Argument("fs"), ".")
    if stated and abs(base_hz / stated - 1) > 1e-3:
        notes += (Note("rate_overruled", {"asked": base_hz * rate, "stated": stated * rate}),)
    roles, overruled = assign_roles(channels, base_hz, settings)
    if contents.mentions_scalp and SCALP not in roles and settings.channels is None:
        cause = "The file mentions a scalp lead, but no channel is labelled as one."
        raise BadRecord(f"{cause} Name the abdominal leads with ", Argument("channels"), ".")
    used = [channels[n] for n, role in enumerate(roles) if role in (ABDOMINAL, CHEST)]
    if not all(channel.microvolts for channel in used):
        notes += (Note("no_unit"),)
    recording = LeadReader(contents, names_of(channels), roles, base_hz, notes + overruled)
    check_limits(len(used), recording.fs, recording.duration_s)
    return recording


def describe_roles(roles: Mapping[str, str]) -> list[str]:
    """For each role that some channel has, a phrase that lists those channels."""
    having = {role: [name for name in roles if roles[name] == role] for role in ROLE_TITLES}
    return [f"{ROLE_TITLES[role]}: {', '.join(names)}" for role, names in having.items() if names]
