"""The vocabulary of arrays: signals are ``(channel, time)`` everywhere."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

# The chain's working rate: five samples a cycle at the top of the fetal QRS band.
WORKING_HZ = 500.0
MAD_OF_NORMAL = 0.6745  # the median of |N(0, 1)|


@dataclass(frozen=True)
class Variable:
    """What an array of a stage's result holds. The store writes this beside the values."""

    dims: str
    units: str
    long_name: str


def samples(duration_s: float, fs: float = WORKING_HZ) -> int:
    """The number of samples in a duration, and at least one."""
    return max(1, round(duration_s * fs))


def single(values: Floats) -> Floats:
    """Single precision, as stored. Stages round their own results, so memory and disk agree."""
    return np.ascontiguousarray(values, dtype=np.float32)
