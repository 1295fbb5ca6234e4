"""Things that go wrong during a recording, each applied at a random moment and in a random size.

A mishap takes a `Record` and a random generator, and returns the disturbed `Record`. Its reference
holds the beats that are still in the signal.
"""

import zlib

import numpy as np
from scipy.linalg import expm

from nsca_core.measures.scoring import match
from nsca_core.signals.filtering import band_pass, bridged
from nsca_core.signals.windows import overlap_add, runs, stack
from nsca_core.simulation.disturbances import DISTURBANCES
from nsca_core.simulation.disturbances.parts import Recording, log_uniform
from nsca_core.stages.noise import excerpts
from tests.support.public_data import recorded_noise

FALSE_TRAIN = 5  # wrong beats in a row


def generator(*names):
    """A random generator whose seed follows from the names of a trial."""
    return np.random.default_rng(zlib.crc32(" ".join(map(str, names)).encode()))


def are_true(beats, reference):
    return np.isin(np.arange(beats.size), match(beats, reference)[0])


def has_a_false_train(true):
    return bool(np.any(np.diff(runs(~true)) >= FALSE_TRAIN))


def disturbed(record, kind, random, strength=1.0):
    """A record under one of the simulator's disturbances."""
    before = Recording(record.signal, record.fs, (record.reference,), strength)
    after = DISTURBANCES[kind](before, random)
    return record._replace(signal=after.signal, reference=after.hearts[0])


def movement(record, random):
    """As the simulator's, but under recorded electrode motion."""
    (leads, length), before = record.signal.shape, Recording(record.signal, record.fs)
    start, span = before.moment(random), round(random.uniform(1, 3) * record.fs)
    mixing = expm(random.uniform(0.2, 0.5) * random.standard_normal((leads, leads)))
    progress = np.clip((np.arange(length) - start) / span, 0, 1)
    moved = before.mixed_from(start, mixing).signal
    motion = excerpts(recorded_noise("EM"), (leads, length), record.fs, random)
    motion *= log_uniform(random, 20, 100) / motion.std() * np.sin(np.pi * progress)
    return record._replace(signal=record.signal + progress * (moved - record.signal) + motion)


def with_spikes(record, times_s, wave, pattern):
    spikes = Recording(record.signal, record.fs).train(times_s, wave)
    return record._replace(signal=record.signal + pattern[:, None] * spikes)


def with_a_larger_mother(record, maternal_s, factor):
    """Her average beat, added at each of her beats until she is ``factor`` times as large."""
    signal = band_pass(bridged(record.signal, np.isnan(record.signal)), record.fs, 1)
    at, reach = maternal_s * record.fs, round(0.3 * record.fs)
    beat = np.median(stack(signal, at, reach, reach), axis=1) * np.hanning(2 * reach + 1) ** 0.5
    mother = overlap_add(np.repeat(beat[:, None], at.size, axis=1), at, reach, signal.shape[1])
    return record._replace(signal=record.signal + (factor - 1) * mother)


def _simulated(name):
    return lambda record, random: disturbed(record, name.replace(" ", "-"), random)


# The everyday ones, which should cost next to nothing.
MISHAPS = {
    name: movement if name == "movement" else _simulated(name)
    for name in (
        "gain step",
        "gain step in one lead",
        "swapped leads",
        "inverted leads",
        "movement",
        "dead lead",
        "lead that returns",
        "gap",
        "zero rows",
        "huge sample",
        "clicks",
        "muscle spikes",
    )
}
