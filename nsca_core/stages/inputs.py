"""The kinds of record, and what a reader gives the stages besides leads."""

from dataclasses import dataclass, field
from typing import Annotated, TypeVar

import numpy as np

from nsca_core.arrays import Floats, Variable, as_float32
from nsca_core.errors import Argument, BadRecord
from nsca_core.measures.heart_rate import POSSIBLE_BPM, possible
from nsca_core.notes import Notes
from nsca_core.stages.leads import UterineActivity

ECG = "ecg"  # abdominal leads
EHG = "ehg"  # leads that are too slow for an ECG, and show only contractions
TRACE = "trace"  # a monitor's heart rates, with no beats

Read = TypeVar("Read")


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
    given = fetal[np.isfinite(fetal) & (fetal != 0) & (fetal != -1)]
    if np.isnan(possible(given)).sum() > given.size / 2:
        raise BadRecord(
            f"The fetal heart rate has values around {np.median(given):.4g}, so it is not in bpm. "
            "Give it in bpm, from {:g} to {:g}, with 0 for lost signal".format(*POSSIBLE_BPM),
            "; or, for a file of counts, give the counts for each bpm with ",
            Argument("gain"),
            ".",
        )
    maternal = np.full(fetal.shape[1], np.nan) if maternal is None else maternal
    return Traces(as_float32(possible(fetal)), as_float32(possible(maternal)), uterine)


def as_read(given: Read) -> Read:
    """The function of a stage that only stores what a reader gave."""
    return given
