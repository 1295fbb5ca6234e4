"""What a format's reader returns for a file, before any channel is chosen."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nsca_core.arrays import Floats, Integers
from nsca_core.errors import BadRecord
from nsca_core.notes import Note, Notes
from nsca_core.signals.limits import as_leads, check_duration
from nsca_core.words import counted

# Reads samples ``start`` to ``stop`` of some channels that share a rate, as (channel, time).
Read = Callable[[Sequence[int], int, int], Floats]
Report = Callable[[Note], object]

MICROVOLTS_IN = {"v": 1e6, "mv": 1e3, "uv": 1.0, "nv": 1e-3}
SPELLINGS = {"µ": "u", "μ": "u", "micro": "u", "milli": "m", "volts": "v", "volt": "v"}
COPY_AGAIN = "If it is still being copied, a later run will take it; else copy it again."
LARGEST_WHOLE = 2**30  # bytes, once unpacked
POSSIBLE_WEEKS = (4, 45)
# In order of priority: in the Ljubljana EHG databases, "Gestation" is the age at birth.
STATED_AGES = [
    rb"(?i)" + word + rb"[ \t_:=]+(\d\d(?:\.\d+)?)(?: ?[+w] ?([0-6]))?(?!\d)"
    for word in (rb"rectime", rb"(?<![a-z])(?:gestation(?:al[ _]age)?|gest\.? weeks|ga)")
]


@dataclass(frozen=True)
class Channel:
    label: str
    unit: str = ""
    rate: float = 1.0  # as a multiple of the file's rate
    unusable: str = ""  # why it can't be a lead
    is_lead: bool | None = None  # None if the file doesn't say
    zero: float = 0.0  # for tables: the physical value is (cell - zero) * gain
    gain: float = 1.0
    may_be_title: bool = False  # the label may be a word of a title, such as the patient's name

    @property
    def microvolts(self) -> float | None:
        """The factor from the channel's unit to µV; None if the unit is not a known voltage."""
        unit = self.unit.strip().lower()
        for spelling, short_form in SPELLINGS.items():
            unit = unit.replace(spelling, short_form)
        return MICROVOLTS_IN.get(unit)


@dataclass(frozen=True)
class Contents:
    """A file's channels, and a function that reads any slice of them."""

    format: str
    channels: Sequence[Channel]
    fs: float | None  # None if the file doesn't say
    length: int  # in samples at ``fs``
    read: Read
    notes: Notes = ()
    recorded_at: str = ""  # ISO 8601; stored only if a setting asks for it
    mentions_scalp: bool = False  # anywhere in the header, not only in a channel's label
    beat_marks: Callable[[], Floats] = lambda: np.empty(0)  # annotations in the file, in samples
    # The gestational age in weeks that the header states, or NaN. Called only if a setting asks.
    stated_age: Callable[[], float] = lambda: np.nan


def array_contents(values: ArrayLike) -> Contents:
    """An array of ``(channel, time)`` in µV."""
    signal = as_leads(values, "The recording")
    channels, length = [Channel("", "uV")] * len(signal), signal.shape[1]
    return Contents("array", channels, None, length, lambda rows, at, stop: signal[rows, at:stop])


def with_gaps(read: Read, stored_at: Integers, true_at: Integers, stored_length: int) -> Read:
    """Wrap ``read``, for a file that omits its gaps, so that it returns NaN in them.

    Each continuous piece starts at sample ``stored_at`` of the file, and at sample ``true_at`` of
    the recording.
    """
    if stored_at.size == 1 and true_at[0] == 0:
        return read
    sizes = np.diff(stored_at, append=stored_length)

    def read_true(channels: Sequence[int], start: int, stop: int) -> Floats:
        result = np.full((len(channels), stop - start), np.nan)
        times = np.arange(start, stop)
        pieces = np.searchsorted(true_at, times, side="right") - 1
        offsets = times - true_at[pieces]
        is_stored = offsets < sizes[pieces]
        if is_stored.any():
            rows = (stored_at[pieces] + offsets)[is_stored]
            result[:, is_stored] = read(channels, rows[0], rows[-1] + 1)[:, rows - rows[0]]
        return result

    return read_true


def weeks_in(text: bytes) -> float:
    """The age after a word such as ``Gestation`` or ``Gest. weeks``; NaN if there is none."""
    for pattern in STATED_AGES:
        found = re.search(pattern, text)
        if found:
            weeks = float(found[1]) + int(found[2] or 0) / 7
            return weeks if POSSIBLE_WEEKS[0] <= weeks <= POSSIBLE_WEEKS[1] else np.nan
    return np.nan


def check_read_whole(size: int) -> None:
    if size > LARGEST_WHOLE:
        cause = f"It unpacks to {size / 2**30:.1f} GiB, past the limit of 1 GiB"
        raise BadRecord(f"{cause} for a file that is read whole. Convert it to EDF or WFDB.")


def cut_short(file: str, held: int, stated: int, what: str, stated_s: float) -> BadRecord:
    """The error for a truncated file. A stated duration over the limit raises that error first."""
    check_duration(stated_s, at_least=False)
    cause = f" is cut short: it holds {counted(held, what)}, and its header says {stated}."
    return BadRecord(file, f"{cause} {COPY_AGAIN}")
