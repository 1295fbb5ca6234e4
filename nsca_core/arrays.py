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
# Significant bits of intermediate results. A signal's error is then under 0.05 % of its value, far
# below the noise of any lead. What is only compared with a threshold needs fewer.
SIGNAL_BITS, INDEX_BITS = 11, 5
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


def rounded(values: Floats, bits: int = SIGNAL_BITS) -> Floats:
    """Single precision with only so many significant bits, which halves what it takes to store."""
    dropped = 24 - bits
    whole = single(values).view(np.uint32) + np.uint32(1 << dropped - 1)
    return (whole & np.uint32(2**32 - 2**dropped)).view(np.float32)


def single(values: Floats) -> Floats:
    """Single precision, as stored. Stages round their own results, so memory and disk agree."""
    return np.ascontiguousarray(values, dtype=np.float32)
