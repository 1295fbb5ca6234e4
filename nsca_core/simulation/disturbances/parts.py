"""What disturbances act on: a recording, whose methods make the parts that they are built from."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from nsca_core.arrays import Floats, samples
from nsca_core.signals.filtering import band_pass, bridged
from nsca_core.signals.windows import overlap_add
from nsca_core.simulation.rhythms import wander

LEVEL_ABOVE_HZ = 3.0  # baseline wander doesn't count towards a lead's level


@dataclass(frozen=True)
class Recording:
    """Leads as ``(lead, time)`` in µV, and the beats of any hearts in them, in seconds.

    ``strength`` multiplies whatever a disturbance adds to the leads. The pace of one that repeats
    wanders by the relative standard deviation ``drift``, as a heart's does.
    """

    signal: Floats
    fs: float
    hearts: tuple[Floats, ...] = ()
    strength: float = 1.0
    drift: float = 0.0

    @property
    def time(self) -> Floats:
        return np.arange(self.signal.shape[1]) / self.fs

    @property
    def duration_s(self) -> float:
        return self.signal.shape[1] / self.fs

    @property
    def level(self) -> Floats:
        """A column with each lead's standard deviation, the unit of most disturbances."""
        whole = bridged(self.signal, np.isnan(self.signal))
        return band_pass(whole, self.fs, LEVEL_ABOVE_HZ).std(axis=1, keepdims=True)

    def plus(self, added: Floats) -> "Recording":
        return replace(self, signal=self.signal + self.strength * added)

    def plus_source(self, source: Floats, random: Generator) -> "Recording":
        """Add one source, in units of the level. It reaches each lead with a gain of its own."""
        gains = random.standard_normal((len(self.signal), 1))
        return self.plus(self.level * gains / np.sqrt(np.mean(gains**2)) * source)

    def moment(self, random: Generator) -> int:
        """A sample that isn't near either end."""
        return round(random.uniform(0.08, 0.92) * self.signal.shape[1])

    def ticks(self, per_minute: float, jitter: float, random: Generator) -> Floats:
        """Times in seconds, whose intervals vary by the relative standard deviation ``jitter``."""
        count = round(1.5 * self.duration_s * per_minute / 60) + 2
        cycles = np.abs(1 + jitter * random.standard_normal(count))
        if self.drift:
            cycles *= np.exp(self.drift * wander(count, random))
        return 60 / per_minute * (np.cumsum(cycles) - random.random())

    def train(self, times_s: Floats, wave: Floats, sizes: Floats | float = 1.0) -> Floats:
        """A source with ``wave`` centred on each of the times."""
        spikes = (sizes * np.ones(times_s.size))[None, :, None] * wave
        return overlap_add(spikes, times_s * self.fs, wave.size // 2, self.signal.shape[1])[0]

    def lags(self, reach_s: float) -> Floats:
        """The time axis of a wave, centred on zero."""
        reach = samples(reach_s, self.fs)
        return np.arange(-reach, reach + 1) / self.fs

    def ringing(self, hz: float, decay_s: float) -> Floats:
        """A damped sine of unit height, like the response to a knock."""
        after = np.maximum(self.lags(5 * decay_s), 0)
        wave = np.sin(2 * np.pi * hz * after) * np.exp(-after / decay_s)
        return wave / np.abs(wave).max()

    def drifting(self, step_s: float, random: Generator) -> Floats:
        """Straight lines through standard normal values that lie ``step_s`` apart."""
        knots = np.arange(0, self.duration_s + step_s, step_s)
        return np.interp(self.time, knots, random.standard_normal(knots.size))

    def bouts(self, on_s: float, off_s: float, random: Generator) -> Floats:
        """An envelope that swells to 1 for ``on_s``, and then rests for ``off_s``."""
        since = (self.time + random.uniform(0, on_s + off_s)) % (on_s + off_s)
        return np.clip(3 * np.sin(np.pi * np.minimum(since / on_s, 1)), 0, 1)

    def noise(self, low_hz: float, high_hz: float, random: Generator) -> Floats:
        """Gaussian noise in a band, independent in each lead, and as large as that lead's level."""
        white = random.standard_normal(self.signal.shape)
        coloured = band_pass(white, self.fs, low_hz, high_hz)
        return self.level * coloured / coloured.std()

    def mixed_from(self, start: int, mixing: Floats) -> "Recording":
        """Multiply the leads by a matrix, from one sample on."""
        signal = self.signal.copy()
        lost = (mixing != 0) @ np.isnan(signal[:, start:])
        signal[:, start:] = np.where(lost, np.nan, mixing @ np.nan_to_num(signal[:, start:]))
        return replace(self, signal=signal)


Disturbance = Callable[[Recording, Generator], Recording]


def log_uniform(random: Generator, least: float, most: float) -> float:
    return float(np.exp(random.uniform(np.log(least), np.log(most))))
