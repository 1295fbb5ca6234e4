"""Faults of the electrodes, the amplifier and the recorder."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from nsca_core.arrays import Floats, Mask, samples
from nsca_core.signals.filtering import band_pass, bridged
from nsca_core.signals.windows import covering
from nsca_core.simulation.disturbances.parts import Recording, log_uniform

PACKET_S, LOST_PACKETS = 0.04, 0.03


def gain_step(recording: Recording, random: Generator) -> Recording:
    """The gain of all leads rises or falls by a factor of 2 to 10."""
    gain = log_uniform(random, 2, 10) ** random.choice([-1, 1])
    return recording.mixed_from(recording.moment(random), gain * np.eye(len(recording.signal)))


def gain_step_in_one_lead(recording: Recording, random: Generator) -> Recording:
    """The gain of one lead rises or falls by a factor of 2 to 10."""
    mixing = np.eye(len(recording.signal))
    mixing[random.integers(len(mixing))] *= log_uniform(random, 2, 10) ** random.choice([-1, 1])
    return recording.mixed_from(recording.moment(random), mixing)


def swapped_leads(recording: Recording, random: Generator) -> Recording:
    """Two cables change places."""
    mixing = np.eye(len(recording.signal))
    pair = random.choice(len(mixing), min(2, len(mixing)), replace=False)
    mixing[pair] = mixing[pair[::-1]]
    return recording.mixed_from(recording.moment(random), mixing)


def inverted_leads(recording: Recording, random: Generator) -> Recording:
    """One lead, two or all change their sign."""
    mixing = np.eye(len(recording.signal))
    order = random.permutation(len(mixing))
    count = random.choice([1, 2, len(mixing)])
    mixing[order[:count]] *= -1
    return recording.mixed_from(recording.moment(random), mixing)


def dead_lead(recording: Recording, random: Generator) -> Recording:
    """One lead goes flat or missing for the rest of the recording."""
    signal = recording.signal.copy()
    signal[random.integers(len(signal)), recording.moment(random) :] = random.choice([0, np.nan])
    return replace(recording, signal=signal)


def lead_that_returns(recording: Recording, random: Generator) -> Recording:
    """One lead comes off for 2 to 20 s, and is flat or picks up noise of 200 µV meanwhile."""
    signal, start = recording.signal.copy(), recording.moment(random)
    off = signal[random.integers(len(signal)), start:]
    off = off[: samples(random.uniform(2, 20), recording.fs)]
    off[:] = random.choice([0, 200]) * random.standard_normal(off.size)
    return replace(recording, signal=signal)


def electrode_pops(recording: Recording, random: Generator) -> Recording:
    """Steps of about 8 that die away, at random moments, 10 to 120 times a minute."""
    after = recording.lags(1.0)
    wave = np.where(after < 0, 0.0, np.exp(-np.abs(after) / log_uniform(random, 0.02, 0.2)))
    count = random.poisson(log_uniform(random, 10, 120) * recording.duration_s / 60)
    times_s, sizes = random.uniform(0, recording.duration_s, count), random.lognormal(2, 0.5, count)
    return recording.plus_source(recording.train(times_s, wave, sizes), random)


def shared_noise(recording: Recording, random: Generator) -> Recording:
    """A loose common electrode: the same muscle noise of 2 to 10 in every lead, which swells."""
    envelope = log_uniform(random, 2, 10) * np.exp(0.4 * recording.drifting(2, random))
    common = recording.noise(5, 150, random).sum(axis=0)
    return recording.plus(envelope * common / len(recording.signal) ** 0.5)


def saturation(recording: Recording, random: Generator) -> Recording:
    """An AC-coupled amplifier clips at 2 to 4 times the level, cutting off maternal R waves."""
    missing = np.isnan(recording.signal)
    coupled = band_pass(bridged(recording.signal, missing), recording.fs, 1.0)
    limit = random.uniform(2, 4) * recording.level
    return replace(recording, signal=np.where(missing, np.nan, np.clip(coupled, -limit, limit)))


def coarse_steps(recording: Recording, random: Generator) -> Recording:
    """The converter's step is 0.2 to 0.6 of the level."""
    step = random.uniform(0.2, 0.6) * recording.level + 1e-30
    return replace(recording, signal=step * np.rint(recording.signal / step))


def gap(recording: Recording, random: Generator) -> Recording:
    """Every lead is flat or missing, for 1 to 60 s."""
    start = recording.moment(random)
    stop = start + samples(log_uniform(random, 1, 60), recording.fs)
    return _replaced(recording, slice(start, stop), random.choice([0, np.nan]))


def square_wave(recording: Recording, random: Generator) -> Recording:
    """A test wave of 2 Hz takes the place of the leads, for 10 to 60 s."""
    start = recording.moment(random)
    span = slice(start, start + samples(log_uniform(random, 10, 60), recording.fs))
    square = np.tanh(np.sin(4 * np.pi * recording.time[span]) / log_uniform(random, 0.005, 0.1))
    hiss = log_uniform(random, 0.001, 0.1) * random.standard_normal(recording.signal[:, span].shape)
    return _replaced(recording, span, recording.level * (5 * square + hiss))


def _replaced(recording: Recording, span: slice, values: Floats | float) -> Recording:
    signal = recording.signal.copy()
    start_s, stop_s = span.start / recording.fs, span.stop / recording.fs
    signal[:, span] = values
    hearts = tuple(beats[(beats < start_s) | (beats >= stop_s)] for beats in recording.hearts)
    return replace(recording, signal=signal, hearts=hearts)


def zero_rows(recording: Recording, random: Generator) -> Recording:
    """An offset of 2 to 50 mV, with single lost samples written as zeros."""
    signal = recording.signal + log_uniform(random, 2000, 50_000)
    signal[:, random.random(signal.shape[1]) < 1 / log_uniform(random, 500, 5000)] = 0
    return replace(recording, signal=signal)


def zero_packets(recording: Recording, random: Generator) -> Recording:
    """3 % of the packets of 40 ms are written as zeros, on leads with an offset of 1 to 100."""
    signs = random.choice([-1, 1], (len(recording.signal), 1))
    offset = signs * log_uniform(random, 1, 100) * recording.level
    lost = _lost_packets(recording, random)
    return replace(recording, signal=np.where(lost, 0, recording.signal + offset))


def held_packets(recording: Recording, random: Generator) -> Recording:
    """3 % of the packets of 40 ms repeat the last sample that arrived."""
    arrived = np.where(_lost_packets(recording, random), 0, np.arange(recording.signal.shape[1]))
    return replace(recording, signal=recording.signal[:, np.maximum.accumulate(arrived)])


def _lost_packets(recording: Recording, random: Generator) -> Mask:
    packet = np.arange(recording.signal.shape[1]) // samples(PACKET_S, recording.fs)
    return (random.random(packet[-1] + 1) < LOST_PACKETS)[packet]


def huge_sample(recording: Recording, random: Generator) -> Recording:
    """One corrupt sample, of 10 mV or far more."""
    signal = recording.signal.copy()
    signal[:, recording.moment(random)] = log_uniform(random, 1e4, 1e30)
    return replace(recording, signal=signal)


def splices(recording: Recording, random: Generator) -> Recording:
    """Once a minute 0.1 to 0.6 s are cut out, and nothing marks the place."""
    first_s = random.uniform(0.2, 0.8) * min(recording.duration_s, 60)
    starts_s = np.arange(first_s, recording.duration_s, 60)
    spans_s = np.column_stack([starts_s, starts_s + random.uniform(0.1, 0.6, starts_s.size)])
    cut = covering(np.rint(spans_s * recording.fs).astype(int), recording.signal.shape[1])
    removed_s = np.cumsum(cut) / recording.fs  # up to each sample
    hearts = []
    for beats in recording.hearts:
        at = np.minimum(beats * recording.fs, cut.size - 1).astype(int)
        hearts.append((beats - removed_s[at])[~cut[at]])
    return replace(recording, signal=recording.signal[:, ~cut], hearts=tuple(hearts))
