"""Spectral lines: the hum of the mains, of railways and of motors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from nsca_core.arrays import Floats, Integers, as_float32, samples
from nsca_core.signals.windows import moving_mean

BLOCK_S, MOST_BLOCKS = 2.0, 15  # so the spectrum's bins are half a hertz apart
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


class Line(NamedTuple):
    hz: float
    window_s: float

    @property
    def is_steady_mains(self) -> bool:
        return self.window_s == STEADY_S and np.abs(MAINS_HZ - self.hz).min() < 1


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
    block = samples(BLOCK_S, fs)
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

    bins = np.arange(round(LOWEST_HZ * BLOCK_S), int(min(highest_hz * BLOCK_S, last_bin)))
    is_mains = np.abs(bins[:, None] - BLOCK_S * MAINS_HZ).min(axis=1) <= 1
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
        hz = (bins[best] + offset) / BLOCK_S
        skirt = np.median(near(bins[[best]], SKIRT)[lead])
        background = np.median(near(bins[[best]], FAR)[lead])
        is_unsteady = is_mains[best] and skirt > WIDE_SKIRT * background
        lines.append(Line(float(hz), UNSTEADY_S if is_unsteady else STEADY_S))
    return lines
