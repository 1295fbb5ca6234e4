"""What a detector says of one segment."""

from dataclasses import dataclass, field

import numpy as np

from nsca_core.arrays import Floats

NOTHING_STANDS_OUT = "No train of fetal beats stands out from the noise."


@dataclass(frozen=True)
class Verdict:
    peaks: Floats  # in fractional samples of the working rate
    confidence: Floats
    reason: str = NOTHING_STANDS_OUT  # for when no peak is left
    notes: tuple[str, ...] = ()
    lost: Floats = field(default_factory=lambda: np.empty(0))  # where a beat may be missing


def no_beats(reason: str = NOTHING_STANDS_OUT) -> Verdict:
    return Verdict(np.empty(0), np.empty(0), reason)
