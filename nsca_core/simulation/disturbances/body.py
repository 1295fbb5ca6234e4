"""Movement, muscle and other hearts. Sizes are in units of `Recording.level`, unless in µV."""

from dataclasses import replace

import numpy as np
import scipy
from numpy.random import Generator

from nsca_core.arrays import Floats
from nsca_core.simulation.disturbances.parts import Recording, log_uniform
from nsca_core.simulation.recording import dipole
from nsca_core.simulation.rhythms import sinus


def walking(recording: Recording, random: Generator) -> Recording:
    """A damped thud of 3 at each step, 95 to 125 times a minute with 2.5 % jitter."""
    return _thuds(recording, recording.ticks(random.uniform(95, 125), 0.025, random), random)


def running(recording: Recording, random: Generator) -> Recording:
    """Like `walking`, at 135 to 180 steps a minute with 1.5 % jitter."""
    return _thuds(recording, recording.ticks(random.uniform(135, 180), 0.015, random), random)


def tapping(recording: Recording, random: Generator) -> Recording:
    """Bouts of patting near an electrode: thuds of 3, 100 to 280 a minute with 7 % jitter."""
    times_s = recording.ticks(random.uniform(100, 280), 0.07, random)
    return _thuds(recording, times_s[(times_s + random.uniform(0, 20)) % 20 < 12], random)


def swinging_cables(recording: Recording, random: Generator) -> Recording:
    """Thuds of 3, 60 to 180 a minute with 1.5 % jitter, to which each cable rings differently."""
    leads = len(recording.signal)
    times_s = recording.ticks(random.uniform(60, 180), 0.015, random)
    hz, decay_s = log_uniform(random, 8, 30), log_uniform(random, 0.02, 0.07)
    waves = (recording.ringing(hz * log_uniform(random, 0.8, 1.25), decay_s) for _ in range(leads))
    sizes = 3 * (1 + random.uniform(0, 0.25) * random.standard_normal(times_s.size))
    thuds = np.array([recording.train(times_s, wave, sizes) for wave in waves])
    return recording.plus(recording.level * random.standard_normal((leads, 1)) * thuds)


def _thuds(recording: Recording, times_s: Floats, random: Generator) -> Recording:
    wave = recording.ringing(log_uniform(random, 8, 35), log_uniform(random, 0.015, 0.07))
    sizes = 3 * (1 + random.uniform(0, 0.25) * random.standard_normal(times_s.size))
    return recording.plus_source(recording.train(times_s, wave, sizes), random)


def hiccups(recording: Recording, random: Generator) -> Recording:
    """A jolt of 6 with a burst of muscle noise, 15 to 45 times a minute."""
    times_s = recording.ticks(random.uniform(15, 45), 0.15, random)
    envelope = recording.train(times_s, np.hanning(recording.lags(0.08).size))
    jolts = 6 * recording.train(times_s, recording.ringing(random.uniform(4, 15), 0.08))
    bursts = 1.5 * envelope * recording.noise(20, 150, random)
    return recording.plus_source(jolts, random).plus(bursts)


def tremor(recording: Recording, random: Generator) -> Recording:
    """A wave of 2 at 3.5 to 7 Hz, with a burst of muscle noise in each cycle."""
    hz = random.uniform(3.5, 7) * (1 + 0.04 * recording.drifting(1, random))
    wave = np.sin(2 * np.pi * np.cumsum(hz) / recording.fs)
    bursts = 0.7 * np.maximum(wave, 0) ** 4 * recording.noise(20, 150, random)
    return recording.plus_source(2 * wave, random).plus(bursts)


def shivering(recording: Recording, random: Generator) -> Recording:
    """Muscle noise of 0.7 that pulses 8 to 12 times a second, and waxes and wanes."""
    pulses = 1 + np.sin(2 * np.pi * random.uniform(8, 12) * recording.time)
    envelope = 0.6 * pulses * np.abs(recording.drifting(3, random))
    return recording.plus(envelope * recording.noise(15, 150, random))


def pushing(recording: Recording, random: Generator) -> Recording:
    """Muscle noise of 2 in every lead, for 5 to 10 s at a time, as in labour."""
    envelope = recording.bouts(random.uniform(5, 10), random.uniform(10, 25), random)
    return recording.plus(2 * envelope * recording.noise(15, 150, random))


def heavy_breathing(recording: Recording, random: Generator) -> Recording:
    """Wander of 10, with the diaphragm's noise of 0.5 at each breath."""
    breath = np.sin(2 * np.pi * (random.uniform(0.25, 0.8) * recording.time + random.random()))
    diaphragm = 0.5 * np.maximum(breath, 0) * recording.noise(20, 150, random)
    return recording.plus_source(10 * breath, random).plus(diaphragm)


def muscle_spikes(recording: Recording, random: Generator) -> Recording:
    """Three motor units: biphasic, 20 ms, 15 to 60 µV, 4 to 10 a second with 20 % jitter."""
    wave = np.sin(np.linspace(0, 2 * np.pi, max(round(0.02 * recording.fs), 3) + 1))
    for _ in range(3):
        intervals = 1 + 0.2 * random.standard_normal(round(12 * recording.duration_s))
        source = recording.train(np.cumsum(intervals / random.uniform(4, 10)), wave)
        size, gains = log_uniform(random, 15, 60), random.standard_normal(len(recording.signal))
        recording = recording.plus(size * np.outer(gains / np.abs(gains).max(), source))
    return recording


def twitching(recording: Recording, random: Generator) -> Recording:
    """One slow motor unit: a spike of 3 and some 12 ms, 2 to 5 a second with 20 % jitter."""
    spread = recording.lags(0.02) / random.uniform(0.002, 0.004)
    times_s = recording.ticks(random.uniform(120, 300), 0.2, random)
    wave = 5 * spread * np.exp(-(spread**2) / 2)
    return recording.plus_source(recording.train(times_s, wave), random)


def movement(recording: Recording, random: Generator) -> Recording:
    """The mixture drifts to another over 1 to 3 s, under electrode motion of 3."""
    leads, start = len(recording.signal), recording.moment(random)
    progress = np.clip((recording.time - start / recording.fs) / random.uniform(1, 3), 0, 1)
    turn = scipy.linalg.expm(random.uniform(0.2, 0.5) * random.standard_normal((leads, leads)))
    change = (turn - np.eye(leads)) @ np.nan_to_num(recording.signal)
    motion = 3 * np.sin(np.pi * progress) * recording.noise(0.5, 12, random)
    return replace(recording, signal=recording.signal + progress * change).plus(motion)


def second_adult(recording: Recording, random: Generator) -> Recording:
    """The ECG of someone touching the mother, at a third of the level and 55 to 100 bpm."""
    pulse = sinus(55, 100)(recording.duration_s, random)
    heart = dipole(pulse, recording.signal.shape[1], recording.fs, random.uniform(0.8, 1.15))
    leads = random.standard_normal((len(recording.signal), 3)) @ heart
    touched = replace(recording, hearts=(*recording.hearts, pulse.times))
    return touched.plus(recording.level / 3 * leads / (leads.std() or 1.0))
