"""A record's contractions, and where they come too often."""

from dataclasses import dataclass, field
from functools import partial
from typing import Annotated

import numpy as np

from nsca_core.arrays import RATE_HZ, Floats, Variable
from nsca_core.signals.windows import covering, runs

SHORTEST_RECORD_S = 180  # a contraction, with rest to either side
# Tachysystole: over five contractions in ten minutes, averaged over thirty (NICHD 2008).
TACHYSYSTOLE_S, MOST_CONTRACTIONS = 1800.0, 15

TOCO, LEADS = "toco", "leads"  # the sources of contractions
NO_CHANNEL = "there is no uterine channel"
TOO_SHORT = "contractions need three minutes of signal"


@dataclass(frozen=True, eq=False)
class Contractions:
    """What `find_contractions` found.

    Attributes:
        activity: The uterine activity at 4 Hz; NaN where there is no signal. From leads it is the
            envelope of their uterine EMG, in their unit.
        start: The start of each contraction, in seconds from the first sample.
        peak: Its peak.
        end: Its end.
        reason: Why contractions can't be detected in this signal; empty if they can.
    """

    activity: Floats
    start: Floats = field(default_factory=partial(np.empty, 0))
    peak: Floats = field(default_factory=partial(np.empty, 0))
    end: Floats = field(default_factory=partial(np.empty, 0))
    reason: str = ""


@dataclass(frozen=True)
class Uterus:
    """A record's contractions. If it has no ``source`` of them, ``reason`` says why."""

    uterine_activity: Annotated[
        Floats | None,
        Variable("rate_time", "1", "The uterine channel in its unit, or the leads' envelope in uV"),
    ]
    contraction_start: Annotated[Floats, Variable("contraction", "s", "Start of the contraction")]
    contraction_peak: Annotated[Floats, Variable("contraction", "s", "Peak of the contraction")]
    contraction_end: Annotated[Floats, Variable("contraction", "s", "End of the contraction")]
    source: str = ""
    reason: str = ""

    @property
    def known_s(self) -> float:
        """The time in which contractions could be seen."""
        if not self.source or self.uterine_activity is None:
            return 0.0
        return float(np.isfinite(self.uterine_activity).sum()) / RATE_HZ


def unknown_uterus(reason: str = NO_CHANNEL, activity: Floats | None = None) -> Uterus:
    return Uterus(activity, np.empty(0), np.empty(0), np.empty(0), reason=reason)


def tachysystole(peaks: Floats) -> Floats:
    """The ``(start, end)`` of each stretch in which the contractions come too often."""
    first = np.flatnonzero(peaks[MOST_CONTRACTIONS:] - peaks[:-MOST_CONTRACTIONS] < TACHYSYSTOLE_S)
    is_in = covering(np.column_stack([first, first + MOST_CONTRACTIONS]), peaks.size)
    return peaks[runs(is_in)]
