"""Change-point detection for the mixture, the projection of the hearts onto the leads.

A gain step, a detached lead, swapped cables and a change of posture all have the same effect: the
maternal QRS complex, the strongest feature of the recording, changes in size or shape.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nsca_core.arrays import Floats, Integers, samples
from nsca_core.maternal.detection import FETAL_INTERVAL, maternal_peaks
from nsca_core.signals.windows import around, runs, stack, stretches

HALF_QRS = samples(0.06)  # the part of a beat that is compared
DECIMATION = 3  # every third sample is enough to compare the shapes of adult QRS complexes
SHORTEST_POWER = samples(0.04)  # needed to estimate the power on each side of a change
# On each side of a candidate change: more than one breath, so that breathing averages out.
COMPARED_BEATS = 7
FEWEST_BEATS = 3  # in a template
# The threshold on the distance between two templates, relative to the larger one. The canceller
# adapts to smaller changes.
LEAST_CHANGE = 0.4
SIGNIFICANT = 2.0  # times the scatter of single beats about their template, in power
LONGEST_PAUSE = samples(3.0)  # with no beat for longer, detection is taken to have failed
BEAT_REACH = samples(0.5)  # that time excludes this much on either side of each beat
MOST_SEARCHES = 8  # a limit on the time that a segment can take
FASTEST_RISE = 1.25  # a train at a fetal rate and this many times the maternal one is fetal


def follow_mother(signal: Floats, unfiltered: Floats) -> tuple[Floats, Integers]:
    """The maternal R peaks, and the samples at which the mixture changes.

    A first pass with one template locates the changes. Each stretch between two changes is then
    searched with its own template. Both signals are at the working rate, with zeros for missing
    samples.
    """
    peaks = maternal_peaks(signal, unfiltered)
    if peaks is None:  # a machine, which a shorter search could only mistake for the mother
        return np.empty(0), np.empty(0, dtype=int)
    peaks = _search_gaps(signal, unfiltered, peaks)
    changes = _find_changes(signal, peaks)
    if changes.size == 0:
        return peaks, changes
    for part in stretches(changes, signal.shape[1]):
        peaks = _search_again(signal, unfiltered, peaks, part)
    return peaks, _find_changes(signal, peaks)


def _search_gaps(signal: Floats, unfiltered: Floats, peaks: Floats) -> Floats:
    """Repeat the detection in each stretch with signal but no beats, or in each half if none."""
    length = signal.shape[1]
    lost = runs(~around(peaks, BEAT_REACH, length))
    if peaks.size == 0:
        lost = np.array([[0, length // 2], [length // 2, length]])
    longest_first = sorted(lost.tolist(), key=lambda span: span[0] - span[1])
    for start, stop in longest_first[:MOST_SEARCHES]:
        if signal[:, start:stop].any(axis=0).sum() > LONGEST_PAUSE:
            peaks = _search_again(signal, unfiltered, peaks, slice(start, stop))
    return peaks


def _search_again(signal: Floats, unfiltered: Floats, peaks: Floats, part: slice) -> Floats:
    """Replace the peaks in ``part`` with those found in it alone, unless these look fetal."""
    found = maternal_peaks(signal[:, part], unfiltered[:, part])
    if found is None or found.size < 2:
        return peaks
    found = part.start + found
    # Where the maternal ECG is weak, the strongest train of a stretch can be the fetus's.
    known = np.median(np.diff(peaks)) if peaks.size > 1 else np.inf
    if np.median(np.diff(found)) < min(FETAL_INTERVAL, known / FASTEST_RISE):
        return peaks
    margin = 4 * HALF_QRS  # no second beat can lie this near
    start, stop = min(part.start, found[0] - margin), max(part.stop, found[-1] + margin)
    return np.union1d(peaks[(peaks <= start) | (peaks >= stop)], found)


def _find_changes(signal: Floats, peaks: Floats) -> Integers:
    """Where the median QRS of the next few beats differs from that of the last few, in any lead."""
    if peaks.size < 2 * FEWEST_BEATS:
        return np.empty(0, dtype=int)
    beats = stack(signal, peaks, HALF_QRS)
    beats = beats[:, :, ::DECIMATION].astype(float)
    distance = _template_distance(beats)
    firsts: list[int] = []  # the first beat after each change
    while distance.max() > LEAST_CHANGE:
        near = int(np.argmax(distance))
        first = _first_changed_beat(beats, near)
        # With median templates, one change raises the distance for half a window to either side.
        reach = COMPARED_BEATS // 2 + 1
        distance[max(first - reach, 0) : first + reach + 1] = distance[near] = 0
        if all(abs(first - other) >= FEWEST_BEATS for other in firsts):
            firsts.append(first)
    changes = [_change_of_power(signal, peaks[first - 1], peaks[first]) for first in firsts]
    return np.array(sorted(changes), dtype=int)


def _template_distance(beats: Floats) -> Floats:
    """At each beat, the relative distance between the median templates before it and from it on."""
    count, reach = beats.shape[1], COMPARED_BEATS
    padded = np.pad(beats, ((0, 0), (reach, reach), (0, 0)), mode="symmetric")
    windows = sliding_window_view(padded, reach, axis=1)  # (lead, start, lag, beat)
    templates = np.sort(windows)[..., reach // 2]
    misfit = np.sum((windows - templates[..., None]) ** 2, axis=2)
    scatter, power = np.sort(misfit)[..., reach // 2], np.sum(templates**2, axis=2)
    before, after = slice(0, count), slice(reach, reach + count)
    step = np.sum((templates[:, after] - templates[:, before]) ** 2, axis=2)
    step *= step > SIGNIFICANT * (scatter[:, before] + scatter[:, after])
    larger = np.maximum(power[:, before], power[:, after])
    distance = np.sqrt(step / (larger + 1e-300)).max(axis=0)
    distance[:FEWEST_BEATS] = distance[count - FEWEST_BEATS + 1 :] = 0
    return distance


def _first_changed_beat(beats: Floats, near: int) -> int:
    """The change point around beat ``near`` that best fits each side to its own median beat."""
    start = max(near - COMPARED_BEATS, 0)
    local = beats[:, start : near + COMPARED_BEATS]
    before, after = np.split(local, [near - start], axis=1)
    old = np.sum((local - np.median(before, axis=1, keepdims=True)) ** 2, axis=2)
    new = np.sum((local - np.median(after, axis=1, keepdims=True)) ** 2, axis=2)
    floor = 1e-6 * (old + new).mean(axis=1, keepdims=True) + 1e-300
    preference = np.sum((new - old) / (new + old + floor), axis=0)
    first = start + 1 + int(np.argmax(np.cumsum(preference)))
    return int(np.clip(first, FEWEST_BEATS, beats.shape[1] - FEWEST_BEATS))


def _change_of_power(signal: Floats, last_peak: float, next_peak: float) -> int:
    """The sample between two QRS complexes at which the leads' power most likely changes."""
    start, stop = round(last_peak) + HALF_QRS, round(next_peak) - HALF_QRS
    power = np.diff(signal[:, start:stop].astype(float)) ** 2
    least = SHORTEST_POWER
    if power.shape[1] <= 2 * least:
        return (start + stop) // 2
    total = np.cumsum(power + 1e-6 * power.mean(axis=1, keepdims=True) + 1e-300, axis=1)
    left = np.arange(least, power.shape[1] - least)
    right = power.shape[1] - left
    before, after = total[:, left - 1], total[:, -1:] - total[:, left - 1]
    cost = left * np.log(before / left) + right * np.log(after / right)
    return start + int(left[np.argmin(cost.sum(axis=0))])
