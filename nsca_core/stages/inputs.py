"""What stages take: a segment's leads at each step, a monitor's traces, and reference beats."""

from dataclasses import dataclass, field
from typing import Annotated, TypeVar

import numpy as np

from nsca_core.arrays import WORKING_HZ, Floats, Integers, Mask, Variable, as_float32
from nsca_core.errors import Argument, BadRecord
from nsca_core.measures.heart_rate import POSSIBLE_BPM, possible
from nsca_core.notes import Notes
from nsca_core.signals.leads import without_zero_packets
from nsca_core.signals.segments import Segment

# Any ECG lies in this range, whatever its unit, and squares of such values fit in float32.
SMALLEST, LARGEST = 1e-14, 1e13
FINENESS = 128  # rounding levels per typical sample-to-sample step: noise about 55 dB below it
# The store's folders for the filtered leads and the innovation, which reports show. Analysts'
# scripts rely on these names, so every method uses them.
FILTERED_FOLDER, INNOVATION_FOLDER = "peaks", "ekf"

UterineActivity = Annotated[
    Floats | None, Variable("uterine_time", "1", "Uterine activity at 4 Hz, as recorded")
]
MixtureChanges = Annotated[
    Integers, Variable("change", "1", "Changes of the mixture, as positions on the time axis")
]

ECG = "ecg"  # abdominal leads
EHG = "ehg"  # leads that are too slow for an ECG, and show only contractions
TRACE = "trace"  # a monitor's heart rates, with no beats

Read = TypeVar("Read")


@dataclass(frozen=True)
class Leads:
    signal: Annotated[Floats, Variable("lead time", "uV", "Abdominal leads, less their offset")]
    chest: Annotated[Floats, Variable("chest_lead time", "uV", "Chest leads, less their offset")]
    fs_hz: float
    uterine_activity: UterineActivity = None


@dataclass(frozen=True)
class Filtered:
    signal: Annotated[Floats, Variable("lead time", "uV", "Band-passed abdominal leads")]
    missing: Annotated[Mask, Variable("lead time", "1", "Missing, flat or clipped, and bridged")]
    maternal_peaks: Annotated[
        Floats, Variable("maternal_beat", "1", "Maternal R peaks, as positions on the time axis")
    ]
    changes: MixtureChanges
    lead_faults: tuple[str, ...]  # for each lead the code of a note, or an empty string
    notes: Notes
    is_intact: bool = False  # the screening found nothing to repair or to mark


@dataclass(frozen=True)
class Innovation:
    """The maternal ECG itself is not kept: it is the filtered signal minus the innovation."""

    innovation: Annotated[Floats, Variable("lead time", "uV", "Leads less the predicted mother")]
    innovation_variance: Annotated[
        Floats | None, Variable("lead time", "uV2", "The EKF's prediction of that variance")
    ] = None
    beat_model: Annotated[
        Floats | None,
        Variable("lead gaussian parameter", "1", "Height (uV), width and centre (rad) of kernels"),
    ] = None


def ingest(signal: Floats, chest: Floats, fs: float, uterine: Floats | None = None) -> Leads:
    """One segment as float32. Each lead's DC offset is subtracted first, to preserve precision."""
    return Leads(_centred(signal), _centred(chest), float(fs), uterine)


def own_share(segment: Segment, signal: Floats, fs: float = WORKING_HZ) -> Floats:
    """A segment's signal without the margins that overlap its neighbours."""
    start = round((segment.own_start_s - segment.start_s) * fs)
    length = round(segment.own_stop_s * fs) - round(segment.own_start_s * fs)
    piece = signal[..., start : start + length]
    padding = [(0, 0)] * (piece.ndim - 1) + [(0, length - piece.shape[-1])]
    return np.pad(piece, padding, "edge")


def _centred(signal: Floats) -> Floats:
    # Before the offset is removed, which would move the zeros.
    signal = without_zero_packets(signal)
    result = np.empty(signal.shape, dtype=np.float32)
    for source, lead in zip(signal, result, strict=True):
        probe = source[:: max(1, source.size // 256)]
        probe = probe[np.isfinite(probe)]
        with np.errstate(over="ignore"):
            lead[:] = source - (np.median(probe) if probe.size else 0.0)
        size = np.abs(lead)
        lead[size > LARGEST] = np.nan
        lead[size < SMALLEST] = 0
        grid = _grid(lead)
        if grid:
            lead[:] = np.rint(lead / grid) * grid
    return result


def _grid(lead: Floats) -> float:
    """A quantisation step: a power of two far below the sample-to-sample differences.

    These are taken from the lead's quietest part, and a flat lead gives 0. Quantising zeroes the
    lowest bits, which takes a third off the stored size.
    """
    stride = max(1, lead.size // 2048)
    steps = np.abs(lead[1::stride] - lead[:-1:stride])
    moving = (part[part > 0] for part in np.array_split(steps, 16))
    quietest = min((float(np.median(part)) for part in moving if part.size), default=0.0)
    return 2.0 ** np.floor(np.log2(quietest / FINENESS)) if quietest else 0.0


@dataclass(frozen=True)
class Reference:
    """Beats in seconds. ``surely_fetal`` is true if the file's name identifies them as fetal."""

    beats: Floats
    surely_fetal: bool = False
    problem: str = ""  # why they could not be read
    twin_beats: Floats = field(default_factory=lambda: np.empty(0))
    notes: Notes = ()  # on rows of their file that were left out


@dataclass(frozen=True)
class Traces:
    """At 4 Hz. A rate is NaN where it is lost."""

    fetal: Annotated[Floats, Variable("channel rate_time", "bpm", "Fetal heart rates")]
    maternal: Annotated[Floats, Variable("rate_time", "bpm", "Maternal heart rate")]
    uterine_activity: UterineActivity = None


def as_traces(fetal: Floats, maternal: Floats | None, uterine: Floats | None) -> Traces:
    """From a monitor's values at 4 Hz, with 0, -1 or NaN for lost signal."""
    maternal = np.full(fetal.shape[1], np.nan) if maternal is None else maternal
    return Traces(in_bpm(fetal, "fetal"), as_float32(possible(maternal)), uterine)


def in_bpm(rate: Floats, heart: str) -> Floats:
    """The rate with NaN for lost signal. Raises `BadRecord` if most of it is in another unit."""
    given = rate[np.isfinite(rate) & (rate != 0) & (rate != -1)]
    if np.isnan(possible(given)).sum() > given.size / 2:
        raise BadRecord(
            f"The {heart} heart rate has values around {np.median(given):.4g}, so it is not in "
            "bpm. Give it in bpm, from {:g} to {:g}, with 0 for lost signal".format(*POSSIBLE_BPM),
            "; or, for a file of counts, give the counts for each bpm with ",
            Argument("gain"),
            ".",
        )
    return as_float32(possible(rate))


def as_read(given: Read) -> Read:
    """The function of a stage that only stores what a reader gave."""
    return given
