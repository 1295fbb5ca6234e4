"""The pipeline's input: a record's header, and functions that read its data."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nsca_core.arrays import MICROVOLTS
from nsca_core.notes import Notes
from nsca_core.signals.segments import Segment, cut
from nsca_core.stages.inputs import ECG, TRACE, Leads, Reference, Traces


@dataclass(frozen=True)
class Header:
    """What is known of a recording once it has been opened. Small enough to pass around."""

    leads: tuple[str, ...]
    roles: dict[str, str]
    fs: float
    duration_s: float
    notes: Notes = ()
    has_reference: bool = False
    recorded_at: str = ""
    kind: str = ECG
    start_s: float = 0.0  # of the record within its recording
    age: float = np.nan  # in weeks, as the header states it
    unit: str = MICROVOLTS  # of the leads

    @property
    def segments(self) -> list[Segment]:
        """A monitor's traces are small enough to be read whole, and have none."""
        return [] if self.kind == TRACE else cut(self.duration_s)


@dataclass(frozen=True)
class Record:
    header: Header
    leads: Callable[[Segment], Leads]
    reference: Callable[[], Reference] = lambda: Reference(np.empty(0))
    noise: Callable[[], Leads | None] = lambda: None
    traces: Callable[[], Traces | None] = lambda: None
    acceleration_limit: float | None = None  # by default, that of the header's age


def unlabelled(leads: int, fs: float, duration_s: float) -> Header:
    """A header for unnamed leads, which are numbered from 1."""
    return Header(tuple(str(n + 1) for n in range(leads)), {}, fs, duration_s)


def excerpt(leads: Leads) -> Record:
    """A record of leads that are in memory, and are short enough to be one segment."""
    count, length = leads.signal.shape
    return Record(unlabelled(count, leads.fs_hz, length / leads.fs_hz), lambda _: leads)
