"""The baseline of the fetal heart rate, as an iterated weighted median.

This is the weighted median filter baseline (WMFB) approach of Boudet et al. (Computers in Biology
and Medicine 114, 2019): weight each sample by the local stability of the trace, take a running
median, and repeat with narrower windows and less weight for samples far from the previous estimate.
Here, samples between accelerations also get more weight if they are at the record's usual level.
"""

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import expit

from nsca_core.arrays import RATE_HZ, Floats, Integers, Mask, samples
from nsca_core.compiled import compiled
from nsca_core.measures.heart_rate import NORMAL_BPM
from nsca_core.signals.windows import widened

STEP_S, OUTPUT_STEP_S = 2.5, 15.0
# A baseline needs two minutes (less the edges), with one minute within LEVEL_BPM of the estimate.
SHORTEST_RECORD_S, LEAST_LEVEL_S, LEVEL_BPM = 115.0, 60.0, 10.0
# Gaussian SDs for taking the slope and for smoothing its magnitude, and the slope (in bpm a minute)
# that halves a sample's weight.
SLOPE_S, ACTIVITY_S, HALF_WEIGHT_SLOPE = 2.5, 6.0, 50.0
# FIGO 2015: a fall for less than ten minutes is a deceleration, not a new baseline. A dip of over
# DEEP_BPM from a plateau, to below LOW_BPM, can't be just the gap between two accelerations, so its
# weight is multiplied by DEEP_WEIGHT.
LONGEST_DIP_S, DEEP_BPM, LOW_BPM, DEEP_WEIGHT = 600.0, 32.0, 120.0, 0.1
PLATEAU_S, PLATEAU_BPM = 20.0, 12.0
# In a cluster of accelerations, the baseline is the level that the rate returns to. This usual
# level is a quantile of the surrounding hours, just below the median since rises are flatter than
# falls. A sample within USUAL_BPM of it gains RETURN_WEIGHT, times the share of the CLUSTER_S
# before and after it that lies RISE_BPM higher.
USUAL_REACH_S, USUAL_STEP_S, USUAL_QUANTILE = 7200.0, 900.0, 0.45
USUAL_BPM, RETURN_WEIGHT, CLUSTER_S, RISE_BPM = 10.0, 12.0, 300.0, 15.0
# Where there is no flat stretch of LEVEL_S within UNSTEADY_S, samples during contractions are
# down-weighted. Otherwise repeated late decelerations would pull the baseline down.
LEVEL_S, UNSTEADY_S, CONTRACTING_WEIGHT = 120.0, 600.0, 0.5
# For each iteration: the half-window, and the distance from the last estimate that halves a weight.
ROUNDS = ((900.0, np.inf), (600.0, 13.0), (400.0, 12.0), (270.0, 11.0), (180.0, 10.0))
SOFTNESS_BPM = 3.5
OUTPUT_SMOOTHING = 2.0  # the Gaussian SD, in output steps, that smooths the running median
ANCHOR = 0.005  # relative weight of the last estimate; matters only where a window has little data
WINDOWS_PER_SORT = 32  # neighbouring windows overlap, so they are sorted together


def find_baseline(rate: Floats, contracting: Mask | bool = False) -> tuple[Floats, float]:
    """The baseline of a trace at 4 Hz, and the seconds that the trace stays within LEVEL_BPM of it.

    The baseline is all NaN if that time is too short. Otherwise it continues across lost signal.
    ``contracting`` marks the samples during or just after a contraction.
    """
    known, step = np.isfinite(rate), samples(STEP_S, RATE_HZ)
    nothing = np.full(rate.size, np.nan)
    if rate.size < SHORTEST_RECORD_S * RATE_HZ or known.sum() < LEAST_LEVEL_S * RATE_HZ:
        return nothing, 0.0
    block = np.arange(rate.size) // step
    presence = np.bincount(block, known) / step
    has_data = presence > 0
    means = np.bincount(block, np.where(known, rate, 0))[has_data] / (step * presence[has_data])
    trace = np.interp(np.arange(has_data.size), np.flatnonzero(has_data), means)

    weights = presence * _stability(trace) * _outside_deep_dips(trace, has_data)
    is_contracting = np.bincount(block, known & contracting) > 0
    weights[is_contracting & _never_level(trace)] *= CONTRACTING_WEIGHT
    weights *= _between_rises(trace, _usual_level(trace, weights))
    level: Floats = trace
    for number, (reach_s, distance_bpm) in enumerate(ROUNDS):
        near = expit((distance_bpm - np.abs(trace - level)) / SOFTNESS_BPM)
        level = _running_median(trace, weights * near, level, ANCHOR if number else 1e-9, reach_s)
    line = np.interp(np.arange(rate.size), step * (np.arange(level.size) + 0.5), level)
    level_s = float(np.sum(np.abs(rate - line) <= LEVEL_BPM) / RATE_HZ)
    return (line, level_s) if level_s >= LEAST_LEVEL_S else (nothing, 0.0)


def _stability(trace: Floats) -> Floats:
    slope = 60 / STEP_S * scipy.ndimage.gaussian_filter1d(trace, SLOPE_S / STEP_S, order=1)
    activity = scipy.ndimage.gaussian_filter1d(np.abs(slope), ACTIVITY_S / STEP_S)
    return 1 / (1 + (activity / HALF_WEIGHT_SLOPE) ** 2)


def _outside_deep_dips(trace: Floats, has_data: Mask) -> Floats:
    """A morphological closing fills in the dips that are too short to be a baseline."""
    width = min(samples(LONGEST_DIP_S, 1 / STEP_S), trace.size)
    span = samples(PLATEAU_S, 1 / STEP_S)
    lowest = scipy.ndimage.minimum_filter1d(np.where(has_data, trace, 0), span)
    highest = scipy.ndimage.maximum_filter1d(trace, span)
    is_plateau = highest - lowest < PLATEAU_BPM
    plateaus = np.where(is_plateau, lowest, 0)
    depth = scipy.ndimage.grey_closing(plateaus, width, mode="constant", cval=np.inf) - trace
    beyond = np.minimum(depth - DEEP_BPM, LOW_BPM - trace)
    return 1 - (1 - DEEP_WEIGHT) * expit(beyond / SOFTNESS_BPM)


def _never_level(trace: Floats) -> Mask:
    smooth = scipy.ndimage.gaussian_filter1d(trace, ACTIVITY_S / STEP_S)
    swing = scipy.ndimage.morphological_gradient(
        smooth, samples(LEVEL_S, 1 / STEP_S), mode="mirror"
    )
    return ~widened(swing < LEVEL_BPM, samples(UNSTEADY_S, 1 / STEP_S))


def _between_rises(trace: Floats, usual: Floats) -> Floats:
    """Extra weight for samples at the usual level with rises on both sides.

    A lasting step has rises on one side only. A usual level above the normal range gains nothing.
    """
    height = np.where(usual <= NORMAL_BPM[1], trace - usual, -np.inf)
    reach, at = samples(CLUSTER_S, 1 / STEP_S), np.arange(height.size)
    raised = np.append(0, np.cumsum(expit((height - RISE_BPM) / SOFTNESS_BPM)))
    first, stop = np.maximum(at - reach, 0), np.minimum(at + reach + 1, height.size)
    before = (raised[at + 1] - raised[first]) / (at + 1 - first)
    after = (raised[stop] - raised[at]) / (stop - at)
    return 1 + RETURN_WEIGHT * np.minimum(before, after) * np.exp(-0.5 * (height / USUAL_BPM) ** 2)


def _usual_level(trace: Floats, weights: Floats) -> Floats:
    reach, at = samples(USUAL_REACH_S, 1 / STEP_S), np.flatnonzero(weights > 0)

    def usual(centre: int) -> float:
        near = at[slice(*np.searchsorted(at, [centre - reach + 1, centre + reach]))]
        shares = weights[near] * (reach - np.abs(near - centre))
        return float(
            np.quantile(trace[near], USUAL_QUANTILE, weights=shares, method="inverted_cdf")
        )

    centres = np.append(at[: -1 : samples(USUAL_STEP_S, 1 / STEP_S)], at[-1])
    return np.interp(np.arange(trace.size), centres, [usual(each) for each in centres])


def _running_median(
    trace: Floats, weights: Floats, last: Floats, anchor: float, reach_s: float
) -> Floats:
    """The weighted median in a triangular window, with ``last`` as one more value in each."""
    reach, stride = samples(reach_s, 1 / STEP_S), samples(OUTPUT_STEP_S, 1 / STEP_S)
    window, centres = np.bartlett(2 * reach + 1), np.arange(0, trace.size, stride)
    totals, extents = (
        np.einsum(
            "rt,t->r", sliding_window_view(np.pad(each, reach), window.size)[::stride], window
        )
        for each in (weights, np.ones(trace.size))
    )
    anchors = anchor * weights.mean() * extents
    # The median stays at `last` as long as the anchor's weight can balance the two sides.
    needed = np.column_stack([totals - anchors, totals + anchors]) / 2
    bounds = np.empty_like(needed)
    for first in range(0, centres.size, WINDOWS_PER_SORT):
        group = slice(first, first + WINDOWS_PER_SORT)
        start, stop = max(centres[first] - reach, 0), centres[group][-1] + reach
        order = start + np.argsort(trace[start:stop])
        bounds[group] = _quantiles(trace, weights, order, centres[group], reach, needed[group])
    medians = np.clip(last[centres], *bounds.T)
    smooth = scipy.ndimage.gaussian_filter1d(medians, OUTPUT_SMOOTHING, mode="nearest")
    medians += np.clip(smooth - medians, -SOFTNESS_BPM, SOFTNESS_BPM)  # clip to keep steps sharp
    return np.interp(np.arange(trace.size), centres, medians)


@compiled
def _quantiles(
    trace: Floats, weights: Floats, order: Integers, centres: Integers, reach: int, needed: Floats
) -> Floats:
    """For each window, the lowest values up to which its weights sum to the ``needed`` ones."""
    found, shares = np.empty_like(needed), weights[order] / reach
    for row, centre in enumerate(centres):
        total, taken = 0.0, 0
        for column, wanted in enumerate(needed[row]):
            while total < wanted and taken < order.size:
                total += shares[taken] * max(reach - abs(order[taken] - centre), 0)
                taken += 1
            value = trace[order[taken - 1]] if taken else -np.inf
            found[row, column] = value if total >= wanted else np.inf
    return found
