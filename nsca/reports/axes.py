"""The axes of a chart: a range, and round values within it as ticks."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nsca_core.arrays import Floats
from nsca_core.words import clock

MOST_TIME_STEPS = 6  # their labels still fit side by side on a phone
TIME_STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14_400, 21_600)
HALF_DAY_S = 43_200


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    ticks: Mapping[float, str]

    def share(self, values: ArrayLike) -> Floats:
        """Where values lie, from 0 at ``low`` to 1 at ``high``."""
        return (np.asarray(values, float) - self.low) / (self.high - self.low)


def number_axis(low: float, high: float, most_steps: int = 4, least_step: float = 0) -> Axis:
    rough = (high - low) / most_steps
    power = 10.0 ** math.floor(math.log10(rough))
    step = max(next(power * n for n in (1, 2, 5, 10) if power * n >= rough), least_step)
    return _axis(low, high, step, lambda value: f"{value:g}".replace("-", "\N{MINUS SIGN}"))


def axis_around(*values: ArrayLike, most_steps: int = 4) -> Axis:
    """An axis that holds all the finite values, with a margin."""
    joined = np.concatenate([np.ravel(each) for each in values]).astype(float)
    known = joined[np.isfinite(joined)]
    low, high = (known.min(), known.max()) if known.size else (0.0, 0.0)
    margin = 0.06 * (high - low) or 1.0
    return number_axis(float(low - margin), float(high + margin), most_steps)


def time_axis(start_s: float, end_s: float) -> Axis:
    rough_s = (end_s - start_s) / MOST_TIME_STEPS
    long_s = HALF_DAY_S * math.ceil(rough_s / HALF_DAY_S)
    return _axis(start_s, end_s, next((s for s in TIME_STEPS_S if s >= rough_s), long_s), clock)


def _axis(low: float, high: float, step: float, label: Callable[[float], str]) -> Axis:
    ticks = (n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1))
    return Axis(low, high, {tick: label(tick) for tick in ticks})
