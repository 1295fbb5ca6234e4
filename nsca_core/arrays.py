"""Array types and storage precision. Signals are ``(channel, time)`` everywhere."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Class = TypeVar("Class", bound=type)

# The pipeline's internal sampling rate: five samples a cycle at the top of the fetal QRS band.
WORKING_HZ = 500.0
RATE_HZ = 4.0  # of the heart rates and the uterine activity, as a cardiotocograph stores them
# Significant bits of intermediate results. A signal's error is then under 0.05 % of its value, far
# below the noise of any lead. Indexes are only compared with a threshold, so they need fewer.
SIGNAL_BITS, INDEX_BITS = 11, 5
MICROVOLTS, COUNTS = "uV", "counts"  # the unit of the leads: the second if their file names none
MAD_OF_NORMAL = 0.6745  # the median of |N(0, 1)|


@dataclass(frozen=True)
class Variable:
    """The metadata of an array in a stage's result, which is stored with the values."""

    dims: str
    units: str
    long_name: str


def with_fields(hints: Mapping[str, Any], default: Any) -> Callable[[Class], Class]:
    """A decorator that adds fields from a table to a class, before `dataclass` reads it."""

    def extended(cls: Class) -> Class:
        cls.__annotations__ = dict(**cls.__annotations__, **hints)  # a name that is taken raises
        for name in hints:
            setattr(cls, name, default)
        return cls

    return extended


def finite_statistic(statistic: Callable[[Floats], Any], values: Floats) -> float:
    """A statistic of the finite values; NaN if there are none."""
    finite = values[np.isfinite(values)]
    return float(statistic(finite)) if finite.size else np.nan


def samples(duration_s: float, fs: float = WORKING_HZ) -> int:
    """The number of samples in a duration, and at least one."""
    return max(1, round(duration_s * fs))


def rounded(values: Floats, bits: int = SIGNAL_BITS) -> Floats:
    """Round to float32 with ``bits`` significant bits, which halves the compressed size."""
    dropped = 24 - bits
    whole = as_float32(values).view(np.uint32) + np.uint32(1 << dropped - 1)
    return (whole & np.uint32(2**32 - 2**dropped)).view(np.float32)


def as_float32(values: Floats) -> Floats:
    """Cast to float32, as stored, so that a stage's result is the same in memory and on disk."""
    return np.ascontiguousarray(values, dtype=np.float32)
