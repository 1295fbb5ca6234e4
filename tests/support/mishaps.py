"""Things that go wrong during a recording, each applied at a random moment and in a random size.

A mishap takes a `Record` and a random generator, and returns the disturbed `Record`. Its reference
holds the beats that are still in the signal.
"""

import zlib

import numpy as np
from scipy.linalg import expm

from nsca_core.measures.scoring import match
from nsca_core.pipeline.noise import excerpts
from nsca_core.signals.filtering import band_pass, bridged
from nsca_core.signals.windows import overlap_add, runs, stack
from tests.support.public_data import recorded_noise

FALSE_TRAIN = 5  # wrong beats in a row


def generator(*names):
    """A random generator whose seed follows from the names of a trial."""
    return np.random.default_rng(zlib.crc32(" ".join(map(str, names)).encode()))


def are_true(beats, reference):
    return np.isin(np.arange(beats.size), match(beats, reference)[0])


def has_a_false_train(true):
    return bool(np.any(np.diff(runs(~true)) >= FALSE_TRAIN))


def _moment(record, random):
    return round(random.uniform(0.08, 0.92) * record.signal.shape[1])


def _factor(random, least, most):
    return np.exp(random.uniform(np.log(least), np.log(most)))


def _mixed_from(record, moment, mixing):
    signal = record.signal.copy()
    lost = (mixing != 0) @ np.isnan(signal[:, moment:])
    signal[:, moment:] = np.where(lost, np.nan, mixing @ np.nan_to_num(signal[:, moment:]))
    return record._replace(signal=signal)


def _identity(record):
    return np.eye(len(record.signal))


def gain_step(record, random):
    gain = _factor(random, 2, 10) ** random.choice([-1, 1])
    return _mixed_from(record, _moment(record, random), gain * _identity(record))


def gain_step_in_one_lead(record, random):
    mixing = _identity(record)
    mixing[random.integers(len(mixing))] *= _factor(random, 2, 10) ** random.choice([-1, 1])
    return _mixed_from(record, _moment(record, random), mixing)


def swapped_leads(record, random):
    mixing = _identity(record)
    pair = random.choice(len(mixing), 2, replace=False)
    mixing[pair] = mixing[pair[::-1]]
    return _mixed_from(record, _moment(record, random), mixing)


def inverted_leads(record, random):
    mixing = _identity(record)
    mixing[random.permutation(len(mixing))[: random.choice([1, 2, len(mixing)])]] *= -1
    return _mixed_from(record, _moment(record, random), mixing)


def movement(record, random):
    """The mixture drifts to another over 1 to 3 s, under recorded electrode motion."""
    leads, length = record.signal.shape
    start, span = _moment(record, random), round(random.uniform(1, 3) * record.fs)
    mixing = expm(random.uniform(0.2, 0.5) * random.standard_normal((leads, leads)))
    progress = np.clip((np.arange(length) - start) / span, 0, 1)
    moved = _mixed_from(record, start, mixing).signal
    motion = excerpts(recorded_noise("EM"), (leads, length), record.fs, random)
    motion *= _factor(random, 20, 100) / motion.std() * np.sin(np.pi * progress)
    return record._replace(signal=record.signal + progress * (moved - record.signal) + motion)


def dead_lead(record, random):
    signal = record.signal.copy()
    signal[random.integers(len(signal)), _moment(record, random) :] = random.choice([0, np.nan])
    return record._replace(signal=signal)


def lead_that_returns(record, random):
    """One lead comes off for 2 to 20 s, and is then flat or picks up loud noise."""
    signal, start = record.signal.copy(), _moment(record, random)
    off = signal[random.integers(len(signal)), start:][: round(random.uniform(2, 20) * record.fs)]
    off[:] = random.choice([0, 200]) * random.standard_normal(off.size)
    return record._replace(signal=signal)


def gap(record, random):
    """Every lead is flat or missing, for a second or up to the end."""
    signal, start = record.signal.copy(), _moment(record, random)
    stop = start + round(_factor(random, 1, 60) * record.fs)
    signal[:, start:stop] = random.choice([0, np.nan])
    at = record.reference * record.fs
    return record._replace(signal=signal, reference=record.reference[(at < start) | (at >= stop)])


def zero_rows(record, random):
    """A large offset, with lost rows written as zeros."""
    signal = record.signal + _factor(random, 2000, 50_000)
    signal[:, random.random(signal.shape[1]) < 1 / _factor(random, 500, 5000)] = 0
    return record._replace(signal=signal)


def huge_sample(record, random):
    signal = record.signal.copy()
    signal[:, _moment(record, random)] = _factor(random, 1e4, 1e30)
    return record._replace(signal=signal)


def with_spikes(record, times_s, wave, pattern):
    spikes = np.broadcast_to(wave, (1, times_s.size, wave.size))
    train = overlap_add(spikes, times_s * record.fs, wave.size // 2, record.signal.shape[1])
    return record._replace(signal=record.signal + pattern[:, None] * train)


def _pattern(record, random):
    pattern = random.standard_normal(len(record.signal))
    return pattern / np.abs(pattern).max()


def clicks(record, random):
    """A machine's clicks: 2 to 6 ms wide, 30 to 200 µV, at a fixed period of 0.3 to 0.9 s."""
    period_s = random.uniform(0.3, 0.9)
    times_s = np.arange(random.uniform(0, period_s), record.signal.shape[1] / record.fs, period_s)
    wave = np.full(max(1, round(random.uniform(0.002, 0.006) * record.fs)), 1.0)
    return with_spikes(record, times_s, _factor(random, 30, 200) * wave, _pattern(record, random))


def muscle_spikes(record, random):
    """Three motor units: biphasic, 20 ms, 15 to 60 µV, 4 to 10 a second with 20 % jitter."""
    duration_s = record.signal.shape[1] / record.fs
    wave = np.sin(np.linspace(0, 2 * np.pi, round(0.02 * record.fs) + 1))
    for _ in range(3):
        intervals = 1 + 0.2 * random.standard_normal(round(12 * duration_s))
        times_s = np.cumsum(intervals / random.uniform(4, 10))
        size = _factor(random, 15, 60)
        record = with_spikes(record, times_s, size * wave, _pattern(record, random))
    return record


def with_a_larger_mother(record, maternal_s, factor):
    """Her average beat, added at each of her beats until she is ``factor`` times as large."""
    signal = band_pass(bridged(record.signal, np.isnan(record.signal)), record.fs, 1)
    at, reach = maternal_s * record.fs, round(0.3 * record.fs)
    beat = np.median(stack(signal, at, reach, reach), axis=1) * np.hanning(2 * reach + 1) ** 0.5
    mother = overlap_add(np.repeat(beat[:, None], at.size, axis=1), at, reach, signal.shape[1])
    return record._replace(signal=record.signal + (factor - 1) * mother)


MISHAPS = {
    mishap.__name__.replace("_", " "): mishap
    for mishap in (
        gain_step,
        gain_step_in_one_lead,
        swapped_leads,
        inverted_leads,
        movement,
        dead_lead,
        lead_that_returns,
        gap,
        zero_rows,
        huge_sample,
        clicks,
        muscle_spikes,
    )
}
