"""The ``ingest`` stage: one segment of the leads as they were recorded."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from nsca_core.arrays import Floats, Variable

# No ECG lies outside this range in any unit, and within it no square overflows single precision.
SMALLEST, LARGEST = 1e-14, 1e13
FINENESS = 128  # rounding then adds noise some 55 dB below a step between two samples


@dataclass(frozen=True)
class Leads:
    signal: Annotated[Floats, Variable("lead time", "uV", "Abdominal leads, less their offset")]
    chest: Annotated[Floats, Variable("chest_lead time", "uV", "Chest leads, less their offset")]
    fs_hz: float
    uterine_activity: Annotated[
        Floats | None, Variable("uterine_time", "1", "Uterine activity at 4 Hz, as recorded")
    ] = None


def ingest(signal: Floats, chest: Floats, fs: float, uterine: Floats | None = None) -> Leads:
    """One segment in single precision. The offset goes first, as it would eat the digits."""
    return Leads(_centred(signal), _centred(chest), float(fs), uterine)


def _centred(signal: Floats) -> Floats:
    result = np.empty(signal.shape, dtype=np.float32)
    for source, lead in zip(signal, result, strict=True):
        probe = source[:: max(1, source.size // 256)]
        probe = probe[np.isfinite(probe)]
        with np.errstate(over="ignore"):
            lead[:] = source - (np.median(probe) if probe.size else 0.0)
        size = np.abs(lead)
        lead[size > LARGEST], lead[size < SMALLEST] = np.nan, 0
        if grid := _grid(lead):
            lead[:] = np.rint(lead / grid) * grid
    return result


def _grid(lead: Floats) -> float:
    """A power of two far below the lead's usual step in its quietest part; 0 if it is flat.

    Rounding to it leaves the last bits zero, and so takes a third off the stored size.
    """
    stride = max(1, lead.size // 2048)
    steps = np.abs(lead[1::stride] - lead[:-1:stride])
    moving = (part[part > 0] for part in np.array_split(steps, 16))
    quietest = min((float(np.median(part)) for part in moving if part.size), default=0.0)
    return 2.0 ** np.floor(np.log2(quietest / FINENESS)) if quietest else 0.0
