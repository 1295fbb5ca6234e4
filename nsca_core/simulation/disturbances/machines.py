"""Interference from machines. Sizes are in units of `Recording.level`, unless given in µV."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from nsca_core.arrays import Floats, samples
from nsca_core.simulation.disturbances.parts import Recording, log_uniform


def line(recording: Recording, random: Generator) -> Recording:
    """A steady sine of 4: a railway's 16.7 Hz, or a motor between 20 and 45 Hz."""
    hz = 16.7 if random.random() < 0.25 else random.uniform(20, 45)
    phase = hz * recording.time + random.random()
    return recording.plus_source(4 * np.sin(2 * np.pi * phase), random)


def motor(recording: Recording, random: Generator) -> Recording:
    """A sine of 2 and its second harmonic, whose 12 to 45 Hz drift by 1 %."""
    hz = random.uniform(12, 45) * (1 + 0.01 * recording.drifting(5, random))
    phase = 2 * np.pi * np.cumsum(hz) / recording.fs
    return recording.plus_source(2 * np.sin(phase) + 0.7 * np.sin(2 * phase + 1), random)


def unsteady_mains(recording: Recording, random: Generator) -> Recording:
    """Hum of up to 8 with harmonics, whose size changes within a second, as at a loose contact."""
    phase = 2 * np.pi * (random.choice([50, 60]) + random.uniform(-0.1, 0.1)) * recording.time
    hum = np.sin(phase) + 0.2 * np.sin(2 * phase + 1) + 0.3 * np.sin(3 * phase + 2)
    size = np.minimum(3.5 * np.abs(recording.drifting(random.uniform(0.3, 1), random)), 8)
    return recording.plus_source(size * hum, random)


def clicks(recording: Recording, random: Generator) -> Recording:
    """Clicks of 2 to 6 ms and 30 to 200 µV, at a fixed period of 0.3 to 0.9 s."""
    times_s = recording.ticks(60 / random.uniform(0.3, 0.9), 0, random)
    wave = np.ones(samples(random.uniform(0.002, 0.006), recording.fs))
    source = log_uniform(random, 30, 200) * recording.train(times_s, wave)
    gains = random.standard_normal((len(recording.signal), 1))
    return recording.plus(gains / np.abs(gains).max() * source)


def loud_clicks(recording: Recording, random: Generator) -> Recording:
    """A relay's clicks of 12, which ring for a few milliseconds, 60 to 200 times a minute."""
    wave = recording.ringing(random.uniform(50, 110), random.uniform(0.003, 0.01))
    times_s = recording.ticks(random.uniform(60, 200), log_uniform(random, 1e-4, 0.02), random)
    return recording.plus_source(12 * recording.train(times_s, wave), random)


def pump(recording: Recording, random: Generator) -> Recording:
    """A smooth spike of 3, as wide as a fetal QRS, 120 to 165 times a minute with 0.2 % jitter."""
    wave = _phases(recording.lags(0.06) / random.uniform(0.004, 0.011))[random.integers(3)]
    times_s = recording.ticks(random.uniform(120, 165), 0.002, random)
    return recording.plus_source(3 * recording.train(times_s, wave / wave.max()), random)


def wandering_pulse(recording: Recording, random: Generator) -> Recording:
    """A smooth spike of 3 and of any shape, 50 to 250 times a minute, whose pace wanders by 3 %."""
    drifts = replace(recording, drift=recording.drift or 0.03)
    times_s = drifts.ticks(log_uniform(random, 50, 250), 0.002, random)
    return recording.plus_source(3 * recording.train(times_s, _stroke(recording, random)), random)


def timed_pulse(recording: Recording, random: Generator) -> Recording:
    """A smooth spike of 3 and of any shape, with no jitter, every 250, 300, ... or 800 ms."""
    times_s = recording.ticks(60 / (0.05 * random.integers(5, 17)), 0, random)
    return recording.plus_source(3 * recording.train(times_s, _stroke(recording, random)), random)


def double_stroke(recording: Recording, random: Generator) -> Recording:
    """A valve that opens and shuts: spikes of 3 and of 0.5 to 2.5, 50 to 170 times a minute."""
    times_s = recording.ticks(random.uniform(50, 170), log_uniform(random, 1e-3, 0.01), random)
    wave, delay_s = _stroke(recording, random), random.choice([-1, 1]) * random.uniform(0.06, 0.2)
    second = random.choice([-1, 1]) * random.uniform(0.5, 2.5)
    opening = recording.train(times_s, 3 * wave)
    closing = recording.train(times_s + delay_s, second * wave)
    return recording.plus_source(opening + closing, random)


def _stroke(recording: Recording, random: Generator) -> Floats:
    """One to three phases of unit height, as wide as a fetus's QRS complex or a little wider."""
    waves = _phases(recording.lags(0.08) / log_uniform(random, 0.003, 0.015))
    wave = random.standard_normal(3) ** 3 @ waves
    return wave / np.abs(wave).max()


def _phases(spread: Floats) -> Floats:
    """Smooth waves of one, two and three phases, over lags in units of their width."""
    return np.array([spread**0, spread, 1 - spread**2]) * np.exp(-(spread**2) / 2)


def roller_pump(recording: Recording, random: Generator) -> Recording:
    """Static discharges of 3 from a pump's tubing, which decay, 40 to 240 times a minute."""
    after = recording.lags(0.15)
    wave = np.exp(-np.abs(after) / np.where(after < 0, 0.002, random.uniform(0.008, 0.04)))
    per_minute, jitter = log_uniform(random, 40, 240), log_uniform(random, 1e-4, 4e-3)
    times_s = recording.ticks(per_minute, jitter, random)
    sizes = 3 + 0.4 * random.standard_normal(times_s.size)
    return recording.plus_source(recording.train(times_s, wave, sizes), random)


def stimulator(recording: Recording, random: Generator) -> Recording:
    """A nerve stimulator (TENS): bursts of 2 to 8 pulses of 5, one to four bursts a second."""
    bursts_s = recording.ticks(random.uniform(60, 240), 1e-4, random)
    pulses_s = np.arange(random.integers(2, 9)) / random.uniform(70, 120)
    source = recording.train(np.add.outer(bursts_s, pulses_s).ravel(), np.array([0, 5, -3.0]))
    return recording.plus_source(source, random)


def pacemaker(recording: Recording, random: Generator) -> Recording:
    """Pacing spikes of 10 with a recharge tail, at a fixed 50 to 100 a minute, without capture."""
    after = recording.lags(0.1)
    tail = -np.exp(-np.abs(after) / random.uniform(0.005, 0.03))
    wave = np.select([after == 0, after > 0], [10.0, tail], 0.0)
    times_s = recording.ticks(random.uniform(50, 100), 0, random)
    return recording.plus_source(recording.train(times_s, wave), random)


def phone(recording: Recording, random: Generator) -> Recording:
    """A mobile phone's buzz of 4: frames at 217 Hz, every 26th left out, for seconds at a time."""
    frames = 217 * recording.time
    buzz = (frames % 1 < 0.125) & (frames % 26 >= 1)
    envelope = recording.bouts(random.uniform(2, 10), random.uniform(1, 10), random)
    return recording.plus_source(4 * buzz * envelope, random)


def radio_bursts(recording: Recording, random: Generator) -> Recording:
    """A transmitter's bursts of 10 to 40 ms, rectified to steps of 3, one to five a second."""
    wave = np.full(samples(random.uniform(0.01, 0.04), recording.fs), 3.0)
    times_s = recording.ticks(random.uniform(60, 300), log_uniform(random, 1e-4, 0.01), random)
    return recording.plus_source(recording.train(times_s, wave), random)


def vibration(recording: Recording, random: Generator) -> Recording:
    """An oscillating ventilator or mattress: a sawtooth of 2, at 2 to 12 Hz."""
    phase = 2 * np.pi * log_uniform(random, 2, 12) * recording.time
    harmonics = np.arange(1, random.integers(4, 13))[:, None]
    return recording.plus_source(1.3 * np.sum(np.sin(harmonics * phase) / harmonics, 0), random)
