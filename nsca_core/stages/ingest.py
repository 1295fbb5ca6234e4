"""The ``ingest`` stage: one segment of the leads as they were recorded."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from nsca_core.arrays import Floats, Variable

# No ECG lies outside this range in any unit, and within it no square overflows single precision.
SMALLEST, LARGEST = 1e-14, 1e13


@dataclass(frozen=True)
class Leads:
    signal: Annotated[Floats, Variable("lead time", "uV", "Abdominal leads, less their offset")]
    chest: Annotated[Floats, Variable("chest_lead time", "uV", "Chest leads, less their offset")]
    fs_hz: float


def ingest(signal: Floats, chest: Floats, fs: float) -> Leads:
    """One segment in single precision. The offset goes first, as it would eat the digits."""
    return Leads(_centred(signal), _centred(chest), float(fs))


def _centred(signal: Floats) -> Floats:
    result = np.empty(signal.shape, dtype=np.float32)
    for source, lead in zip(signal, result, strict=True):
        probe = source[:: max(1, source.size // 256)]
        probe = probe[np.isfinite(probe)]
        with np.errstate(over="ignore"):
            lead[:] = source - (np.median(probe) if probe.size else 0.0)
        size = np.abs(lead)
        lead[size > LARGEST], lead[size < SMALLEST] = np.nan, 0
    return result
