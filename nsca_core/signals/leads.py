"""Conditioning raw leads: screening them for faults, filtering them, and removing their hum."""

import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from nsca_core.arrays import WORKING_HZ, Floats, Integers, Mask, as_float32, samples
from nsca_core.signals.filtering import bridged, resampled_mask, working_signal
from nsca_core.signals.windows import covering, long_runs, moving_mean, runs

FLAT_S = 0.5  # a physiological signal never stays constant this long
CLIPPED_S = 0.004  # nor does it stay this long at its minimum or maximum
CLIPPED_SAMPLES = 3  # at low rates, since two samples can straddle a true peak
REPORTED_SHARE = 0.002  # a fault that touches less of a lead is not worth a note
DUPLICATE_CORRELATION = 0.99999  # of two leads' steps: only a copy reaches it
# A two-second block contains a QRS complex, which accounts for its largest 2 % of steps.
SLOPE_BLOCK_S, STEEPEST_SHARE = 2.0, 0.02
JUMP = 12.0  # a step this many times steeper than that comes from the equipment
RECURRING = 6  # with more jumps than this in a lead, their threshold is halved
# A stretch that is this much louder than the rest of its lead is an artefact.
LARGEST_GAIN = 1e3
BRIDGED_SPIKE_S = 0.01  # a straight line across a spike this short hides no wave
NEAR_JUMP = 0.25  # of a jump: the flanks of a spike, where a filter has rounded it
# Test waves are detected in 2 s of 20 ms means, which cancel hum.
LEVEL_S, LEVELS_PER_WINDOW = 0.02, 100
FEWEST_SWITCHES, MOST_SWITCHES = 3, 20  # of level per window: fewer are offset steps, more are hum
SMOOTHED_LEVELS = 5  # the length of the running median that removes QRS peaks
# The limit on kurtosis minus squared skewness: 1 for two levels, 1.5 for a sine.
TWO_LEVELS = 1.25
PULSED = 2.0  # the skewness of pulses that last 15 % of the time; briefer ones could be beats
SHORTEST_PACKET = 4  # the minimum run of zeros, in samples
EDGE_OF_PACKET = 4.0  # the minimum step into and out of it, relative to the median step
STOPBAND = 1.4  # times the cutoff: above this, the low-pass attenuates a line by over 20 dB

# Spectral lines: the hum of the mains, of railways and of motors.
SPECTRUM_S, MOST_BLOCKS = 2.0, 15  # so the spectrum's bins are half a hertz apart
GRIDS_HZ = 50.0, 60.0
MAINS_HZ = np.outer(GRIDS_HZ, (1, 2, 3, 4)).ravel()  # with their first harmonics
LOWEST_HZ = 7.0  # lower lines don't overlap the QRS band
# In bins to either side of a line. `BESIDE` spans 6 Hz, so it holds any heart's next harmonic.
SKIRT, BESIDE = np.r_[-5:-2, 3:6], np.r_[-12:-2, 3:13]
FAR = np.r_[-24:-14, 15:25]  # beyond the skirt of any hum
PROMINENCE = 8.0  # the minimum ratio of a line's power to the median of the bins beside it
# A regular heartbeat also has a comb of harmonics, so a line at a non-mains frequency must be
# this many times higher than every bin beside it.
ALONE = 4.0
FEW_BLOCKS = 3  # chance peaks are higher with few blocks: both limits double at this count
STEADY_S, UNSTEADY_S = 0.6, 0.1  # the demodulation windows for a steady and a fluctuating line
WIDE_SKIRT = 6.0  # a fluctuating line has a skirt of this many times the far background


def without_zero_packets(signal: Floats) -> Floats:
    """``signal`` with NaN where a recorder has written zeros for the samples that it lost.

    Those are runs of exact zeros that some lead jumps into and out of. A lead that merely crosses
    zero, or stays there, enters and leaves it with steps of normal size.
    """
    zero = signal == 0
    has_run = np.any(zero[:, 1:] & zero[:, :-1], axis=1)
    lost = np.zeros(signal.shape[1], dtype=bool)
    for lead in signal[has_run]:
        spans = runs(lead == 0)
        starts, stops = spans.T
        spans = spans[(stops - starts >= SHORTEST_PACKET) & (starts > 0) & (stops < lead.size)]
        stride = max(1, lead.size // 2048)
        steps = np.abs(lead[1::stride].astype(float) - lead[:-1:stride])
        if np.any(steps > 0):
            smaller_edge = np.abs(lead[spans - [1, 0]].astype(float)).min(axis=1)
            is_packet = smaller_edge > EDGE_OF_PACKET * np.median(steps[steps > 0])
            lost |= covering(spans[is_packet], lead.size)
    return np.where(zero & lost, np.nan, signal) if lost.any() else signal


class Line(NamedTuple):
    hz: float
    window_s: float

    @property
    def is_steady_mains(self) -> bool:
        return self.window_s == STEADY_S and np.abs(MAINS_HZ - self.hz).min() < 1


class Conditioned(NamedTuple):
    """At the working rate: leads in a band and without spectral lines, and their unusable samples.

    ``faults`` has the code of each lead's fault, or an empty string. ``is_intact`` is true where
    the screening found nothing to repair or to mark.
    """

    signal: Floats
    missing: Mask
    faults: tuple[str, ...]
    lines: list[Line]
    is_intact: bool


def conditioned(
    signal: Floats, fs: float, low_hz: float, high_hz: float, *, is_intact: bool = False
) -> Conditioned:
    """Screen raw leads, band-pass filter and resample them, and remove their spectral lines.

    ``is_intact`` skips the screening, for leads in which an earlier call found nothing.
    """
    unusable, faults = np.zeros(signal.shape, dtype=bool), ("",) * len(signal)
    if not is_intact:
        signal, unusable, faults = _screen(signal, fs)
    filtered = working_signal(signal, fs, low_hz, high_hz)
    missing = resampled_mask(unusable, fs, filtered.shape[1])
    lines = find_lines(filtered, WORKING_HZ, STOPBAND * high_hz)
    is_intact = not (unusable.any() or any(faults))
    filtered = without_lines(filtered, WORKING_HZ, lines)
    return Conditioned(filtered, missing, faults, lines, is_intact)


def _screen(signal: Floats, fs: float) -> tuple[Floats, Mask, tuple[str, ...]]:
    """The leads without holes or jumps, their unusable samples, and each one's fault, if any."""
    unusable = np.isnan(signal)
    for lead, bad in zip(signal, unusable, strict=True):
        repeats = long_runs(lead[1:] == lead[:-1], samples(FLAT_S, fs))
        bad[1:] |= repeats
        bad[:-1] |= repeats
    repaired, faults = bridged(signal, unusable).copy(), [""] * len(signal)
    test_waves = _test_waves(repaired, unusable, fs)
    for number, (lead, bad) in enumerate(zip(signal, unusable, strict=True)):
        noteworthy, lost = REPORTED_SHARE * lead.size, np.count_nonzero(bad)
        if lost == lead.size:
            faults[number] = "dead_lead"
            continue
        if lost > noteworthy:
            faults[number] = "dropouts"
        extreme = (lead == np.fmax.reduce(lead)) | (lead == np.fmin.reduce(lead))
        shortest = max(CLIPPED_SAMPLES, samples(CLIPPED_S, fs))
        clipped = long_runs(extreme & ~bad, shortest)
        repaired[number], spikes = _without_jumps(repaired[number], bad, fs)
        if spikes.any():
            faults[number] = "jumps"
            clipped &= ~spikes
            bad |= long_runs(spikes, samples(BRIDGED_SPIKE_S, fs) + 2)
        if np.count_nonzero(clipped) > noteworthy:
            faults[number] = "clipping"
        # A clipped lead also has two levels, but is not a test wave.
        if test_waves[number].any() and not clipped[test_waves[number]].any():
            faults[number] = "test_wave"
        bad |= clipped | test_waves[number]
    for number in _duplicates(repaired, unusable):
        unusable[number] = True
        faults[number] = "duplicate_lead"
    return bridged(repaired, unusable), unusable, tuple(faults)


def _test_waves(signal: Floats, missing: Mask, fs: float) -> Mask:
    """Where a lead switches between two levels, like a device's test wave and unlike any ECG.

    Kurtosis less the square of skewness is 1 for two levels, 1.5 for a sine, and 3 for noise.
    """
    step, span = samples(LEVEL_S, fs), LEVELS_PER_WINDOW
    count, result = signal.shape[1] // step, np.zeros(signal.shape, dtype=bool)
    if count < span:
        return result
    levels = signal[:, : count * step].reshape(len(signal), count, step).mean(axis=2, dtype=float)
    levels[missing[:, : count * step : step]] = np.nan
    windows = sliding_window_view(levels, span, axis=1)[:, :: span // 2]
    windows = windows - windows.mean(axis=2, keepdims=True)
    windows /= np.sqrt(np.mean(windows**2, axis=2, keepdims=True)) + 1e-100
    squares = windows**2
    skewness, kurtosis = np.mean(squares * windows, axis=2), np.mean(squares**2, axis=2)
    found = (kurtosis - skewness**2 < TWO_LEVELS) & (np.abs(skewness) < PULSED)
    hop = step * (span // 2)
    for lead, number in np.argwhere(found):
        is_high = windows[lead, number] > skewness[lead, number] / 2  # midway between the levels
        # The median filter removes QRS complexes, which cross that threshold only briefly.
        switches = np.diff(scipy.ndimage.median_filter(is_high, SMOOTHED_LEVELS)).sum()
        if FEWEST_SWITCHES <= switches <= MOST_SWITCHES:
            result[lead, max(number - 1, 0) * hop : (number + 3) * hop] = True  # with margins
    return result


def _without_jumps(lead: Floats, missing: Mask, fs: float) -> tuple[Floats, Mask]:
    """The lead without steps far steeper than its QRS complexes, and a mask of changed samples.

    Where the lead jumps away and back, a straight line replaces the excursion. A jump that stays
    is a new offset, and is subtracted.
    """
    steps = np.zeros(lead.size)
    np.subtract(lead[1:], lead[:-1], out=steps[1:], dtype=float)
    sizes = np.abs(steps)
    limit = JUMP * _steepest(sizes, missing, samples(SLOPE_BLOCK_S, fs))
    if np.count_nonzero(sizes > limit) > RECURRING:
        limit /= 2  # also remove the clicks just under the limit, which would form a spike train
    changed = sizes > limit
    if not changed.any():
        return lead, changed
    jumps, longest = np.flatnonzero(changed), samples(FLAT_S, fs)
    done = 0  # the end of the last excursion
    steps[jumps] = 0
    for away in jumps.tolist():
        if away <= done:
            continue
        distance = np.abs(lead[away : away + longest].astype(float) - lead[away - 1])
        returned = np.flatnonzero(distance < NEAR_JUMP * min(limit[away], distance[0]))
        if returned.size:
            done = away + returned[0]
            steps[away : done + 1] = (float(lead[done]) - lead[away - 1]) / (done + 1 - away)
            changed[away:done] = True
    return np.cumsum(steps), changed


def _steepest(steps: Floats, missing: Mask, block: int) -> Floats:
    """At each sample, the QRS slope: a high quantile of steps, maximised over adjacent blocks."""
    block = min(block, steps.size)
    count, rank = steps.size // block, int((1 - STEEPEST_SHARE) * block)
    steep = np.partition(steps[: count * block].reshape(count, block), rank)[:, rank]
    known = (missing[: count * block].reshape(count, block).sum(axis=1) < block / 2) & (steep > 0)
    if not known.any():
        return np.full(steps.size, np.inf)
    usual = statistics.median(steep[known].tolist())
    steep = np.where(known, np.minimum(steep, LARGEST_GAIN * usual), usual)
    beside = np.concatenate((steep[:1], steep, steep[-1:]))
    steep = np.maximum(steep, np.maximum(beside[2:], beside[:-2]))
    return np.pad(steep.repeat(block), (0, steps.size - count * block), "edge")


def _duplicates(signal: Floats, unusable: Mask) -> list[int]:
    # Compare first differences, since distinct leads can be dominated by the same wander or hum.
    step = max(1, signal.shape[1] // 2000)
    usable = ~(unusable[:, 1::step] | unusable[:, :-1:step])
    steps = np.where(usable, signal[:, 1::step] - signal[:, :-1:step], 0).astype(float)
    # Normalise each time point, so that one large artefact in all leads can't dominate.
    steps /= np.linalg.norm(steps, axis=0) + 1e-300
    products = steps @ steps.T
    norms = np.sqrt(np.diag(products))
    alike = np.abs(products) > DUPLICATE_CORRELATION * np.outer(norms, norms)
    return np.flatnonzero(np.tril(alike, -1).any(axis=1)).tolist()


def without_lines(signal: Floats, fs: float, lines: Sequence[Line]) -> Floats:
    """``signal`` less its ``lines``.

    Each line's amplitude and phase are followed in a sliding window (complex demodulation). That
    is a zero-phase notch which, unlike a recursive one, doesn't ring at the record's edges.
    """
    for line in lines:
        window = samples(line.window_s, fs)
        phase = as_float32(2 * np.pi * (line.hz / fs * np.arange(signal.shape[1]) % 1))
        hum = np.zeros_like(signal)
        for carrier in (np.cos(phase), np.sin(phase)):
            hum += 2 * carrier * moving_mean(moving_mean(signal * carrier, window), window + 1)
        signal = signal - hum
    return signal


def find_lines(signal: Floats, fs: float, highest_hz: float = np.inf) -> list[Line]:
    """The lines in the leads' median spectra. The median makes them robust to bursts."""
    block = samples(SPECTRUM_S, fs)
    blocks = signal[:, : signal.shape[1] // block * block].reshape(len(signal), -1, block)
    if blocks.size == 0:
        return []
    blocks = blocks[:, :: max(1, blocks.shape[1] // MOST_BLOCKS)]
    # Welch's method with the lower median. scipy's median would let in the louder middle block.
    spectra = np.abs(scipy.fft.rfft(blocks * np.hanning(block))) ** 2
    power = np.sort(spectra, axis=1)[:, (blocks.shape[1] - 1) // 2] + 1e-300
    chance, last_bin = 1 + FEW_BLOCKS / blocks.shape[1], power.shape[1] - 1

    def near(bins: Integers, offsets: Integers) -> Floats:
        return power[:, np.clip(bins[:, None] + offsets, 0, last_bin)]

    bins = np.arange(round(LOWEST_HZ * SPECTRUM_S), int(min(highest_hz * SPECTRUM_S, last_bin)))
    is_mains = np.abs(bins[:, None] - SPECTRUM_S * MAINS_HZ).min(axis=1) <= 1
    here, beside = power[:, bins], np.sort(near(bins, BESIDE), axis=2)
    prominence = here / beside[..., BESIDE.size // 2]
    is_alone = (here > ALONE * chance * beside[..., -1]) & (prominence > PROMINENCE * chance)
    is_line = np.where(is_mains, prominence > PROMINENCE, is_alone)
    is_peak = here >= near(bins, np.array([-1, 1])).max(axis=2)
    prominence *= is_line & is_peak
    lines: list[Line] = []
    while prominence.any():
        lead, best = np.unravel_index(np.argmax(prominence), prominence.shape)
        prominence[:, max(best - 2, 0) : best + 3] = 0
        below, at, above = np.log(power[lead, bins[best] - 1 : bins[best] + 2])
        offset = (above - below) / (2 * (2 * at - below - above) + 1e-30)  # a parabola's vertex
        hz = (bins[best] + offset) / SPECTRUM_S
        skirt = np.median(near(bins[[best]], SKIRT)[lead])
        background = np.median(near(bins[[best]], FAR)[lead])
        is_unsteady = is_mains[best] and skirt > WIDE_SKIRT * background
        lines.append(Line(float(hz), UNSTEADY_S if is_unsteady else STEADY_S))
    return lines
