"""A one-dimensional U-Net that gives the probability that a monitor's rate is not the fetus's.

`make false-signals` fits its weights to the marks of FHRMA's experts (Boudet and others,
Biosensors 12:691, 2022; the data is under the GPL-3). The fit runs `features` and `u_net` too, so
each is defined once. Series are ``(time, channel)`` here, as matrix products want them.
"""

from collections.abc import Callable
from functools import cache, partial
from importlib.resources import files
from typing import Any

import numpy as np
from scipy.special import expit

from nsca_core.arrays import RATE_HZ, Floats, samples
from nsca_core.measures.monitor_faults import ABRUPT_S, between_jumps
from nsca_core.signals.windows import moving_mean, running_median

STEP = round(RATE_HZ)  # the samples in a step of the network, which is a second
LEVELS, POOL = 5, 3  # each level's steps are three times as long as those of the last
COARSEST = STEP * POOL**LEVELS  # the samples in a step of the last level: four minutes
# A long trace is judged in parts of four hours. Their margins of 53 minutes cover what the
# network sees on each side of a sample.
PART, MARGIN = 60 * COARSEST, 13 * COARSEST
SHIFTS = (0, 485)  # in samples. The answer depends a little on where the steps fall
CENTRE_BPM = 130.0
TRENDS_S = (31, 301, 2401)  # about a deceleration, a baseline, and a cycle of sleep
IN_STEP_S = 181  # long beside the maternal channel's lag
UTERINE_REST_S = 601  # several contractions
# A monitor seldom changes hearts without a jump or a loss. So between those, the log odds are
# smoothed over STEADY_S, and move towards their mean by up to PULL, which settles doubtful samples.
STEADY_S, PULL = 30.0, 2.0
WEIGHT_STEP = 1 / 100  # a weight is stored as a byte, in these steps

Weights = dict[str, Floats]


def false_probability(fetal: Floats, maternal: Floats, uterine: Floats) -> Floats:
    """For each sample of a monitor's fetal rate, the probability that it is a false signal.

    Args:
        fetal: The fetal channel in bpm at 4 Hz, with NaN where it is lost.
        maternal: The maternal channel likewise; all NaN if there is none.
        uterine: The uterine activity likewise, in any unit.

    Returns:
        A probability for each sample, or NaN where the rate is lost.
    """
    log_odds = np.zeros(fetal.size, np.float32)
    for start in range(0, fetal.size, PART):
        own, first = log_odds[start : start + PART], max(start - MARGIN, 0)
        channels = np.array([x[first : start + PART + MARGIN] for x in (fetal, maternal, uterine)])
        for shift in SHIFTS:
            inputs = features(*padded(channels, shift))
            for weights in _fitted():
                outputs = u_net(inputs[None], partial(_convolved, weights), partial(np.maximum, 0))
                own += outputs.ravel()[shift + start - first :][: own.size]
    log_odds /= len(SHIFTS) * len(_fitted())
    probability = np.full(fetal.size, np.nan, np.float32)
    for piece in between_jumps(fetal, across_s=ABRUPT_S):
        local = moving_mean(log_odds[piece], samples(STEADY_S, RATE_HZ))
        probability[piece] = expit(local + np.clip(local.mean() - local, -PULL, PULL))
    return probability


def padded(channels: Floats, before: int) -> Floats:
    """``(channel, time)`` with lost samples before it, and after it up to a whole coarsest step."""
    after = -(before + channels.shape[1]) % COARSEST
    return np.pad(channels, ((0, 0), (before, after)), constant_values=np.nan)


def features(fetal: Floats, maternal: Floats, uterine: Floats) -> Floats:
    """The network's inputs as ``(second, feature)``, each of about unit size, and 0 if unknown."""
    is_known = np.isfinite(fetal)
    known, octaves = np.flatnonzero(is_known), np.log2(fetal / CENTRE_BPM)
    step_bpm, jump_from, jump_to = np.zeros((3, fetal.size), np.float32)
    step_bpm[known[1:]] = np.diff(fetal[known])
    jump_from[known[1:]] = jump_to[known[:-1]] = np.tanh(3 * np.diff(octaves[known]))
    step_size = np.log1p(2 * np.abs(step_bpm))

    level, maternal_level = _by_second(octaves), _by_second(np.log2(maternal / CENTRE_BPM))
    trends, apart = [running_median(level, each) for each in TRENDS_S], level - maternal_level
    of_samples = [
        is_known,
        step_size,
        np.copysign(step_size, step_bpm),
        2 * jump_from,
        2 * jump_to,
        2 * np.tanh(3 * (octaves - trends[0].repeat(STEP))),
    ]
    of_seconds = [
        3 * level,
        *(np.arcsinh(8 * (level - trend)) for trend in trends),
        np.isfinite(maternal_level),
        3 * running_median(maternal_level, 1),
        np.arcsinh(20 * np.diff(maternal_level, prepend=np.nan)),
        np.arcsinh(10 * apart),
        2 * np.exp(-15 * np.abs(apart)),
        2 * np.exp(-15 * np.abs(apart - 1)),  # the maternal rate, counted twice
        3 * _in_step(level, maternal_level),
        *_contracting(_by_second(uterine)),
    ]
    columns = [each.reshape(-1, STEP) for each in of_samples] + of_seconds
    return np.nan_to_num(np.column_stack(columns).astype(np.float32), copy=False)


def u_net(inputs: Any, layer: Callable[[str, Any], Any], relu: Callable[[Any], Any]) -> Any:
    """From ``(trace, second, feature)`` to the log odds of a false ``(trace, second, sample)``.

    ``layer`` applies the convolution of a given name, and ``relu`` the rectifier. They and the
    arrays are NumPy's in the product, and PyTorch's in the fit.
    """
    traces = len(inputs)

    def refined(name: str, series: Any) -> Any:
        return series + layer(f"{name}_mix", relu(layer(f"{name}_scan", series)))

    series, skipped = layer("first", inputs), []
    channels = series.shape[-1]
    for level in range(LEVELS):
        skipped.append(refined(f"down{level}", series))
        series = layer(f"pool{level}", skipped[-1].reshape(traces, -1, POOL * channels))
    series = refined("bottom", series)
    for level in reversed(range(LEVELS)):
        spread = layer(f"spread{level}", series).reshape(traces, -1, channels)
        series = refined(f"up{level}", skipped[level] + spread)
    return layer("last", series)


def _convolved(weights: Weights, name: str, series: Floats) -> Floats:
    """A convolution with zeros beyond the ends. A kernel is ``(tap, channel in, channel out)``."""
    kernel, length = weights[name], series.shape[1]
    reach = len(kernel) // 2
    series = np.pad(series, ((0, 0), (reach, reach), (0, 0)))
    taps = (series[:, at : at + length] @ tap for at, tap in enumerate(kernel))
    return sum(taps, weights[f"{name}_bias"])


def _by_second(values: Floats) -> Floats:
    """The mean of each second's known samples."""
    is_known = np.isfinite(values)
    counts = is_known.reshape(-1, STEP) @ np.ones(STEP)
    sums = np.where(is_known, values, 0).reshape(-1, STEP) @ np.ones(STEP)
    return sums / np.where(counts, counts, np.nan)


def _in_step(first: Floats, second: Floats) -> Floats:
    """Towards 1 where two rates rise and fall together, as two hearts at one rate don't."""
    sides = [np.tanh(50 * (each - running_median(each, IN_STEP_S))) for each in (first, second)]
    return moving_mean(np.nan_to_num(sides[0] * sides[1]), IN_STEP_S)


def _contracting(uterine: Floats) -> tuple[Floats, Floats]:
    """The uterine activity above its median, over its usual size; and whether it moves at all."""
    rise = np.nan_to_num(uterine - running_median(uterine, UTERINE_REST_S))
    size = moving_mean(np.abs(rise), UTERINE_REST_S)
    return np.arcsinh(rise / np.where(size > 0, size, np.nan)), np.sign(size)


@cache
def _fitted() -> list[Weights]:
    with (files(__package__) / "weights.npz").open("rb") as file, np.load(file) as stored:
        stacked = {name: values * np.float32(WEIGHT_STEP) for name, values in stored.items()}
    return [dict(zip(stacked, each, strict=True)) for each in zip(*stacked.values(), strict=True)]
