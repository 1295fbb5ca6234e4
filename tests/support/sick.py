"""Sick hearts made from real beats, and sources that imitate a heart."""

import numpy as np
from scipy.signal import resample_poly

from nsca_core.simulation.disturbances import DISTURBANCES
from nsca_core.simulation.disturbances.parts import Recording, log_uniform
from nsca_core.simulation.rhythms import agonal, flutter, sinus, steady
from tests.support.composed import (
    beating,
    beats_of,
    composed,
    lags_ms,
    made_steady,
    paced,
    unit_height,
    widened_qrs,
    without_p_wave,
)
from tests.support.mishaps import generator
from tests.support.public_data import Record, load


def _under_her(name, shape, rhythm, random, size_uv=20):
    mother, beats = composed(name, random), rhythm(60, random).times
    signal = mother.signal + size_uv * beating(shape, beats, 60, random)
    return mother._replace(signal=signal, reference=beats)


def steady_heart(name, random):
    bpm = log_uniform(random, 55, 220)
    return _under_her(name, beats_of(name)[0], steady(bpm, bpm, random.uniform(0, 0.001)), random)


def steadied_record(name, _):
    return made_steady(load(name))


def wide_heart(name, random):
    bpm = random.choice([55, 70, 200])
    shape = resample_poly(beats_of(name)[0], random.integers(15, 18), 10, axis=1)
    return _under_her(name, shape, sinus(bpm, bpm), random)


def fluttering_heart(name, random):
    return _under_her(name, without_p_wave(beats_of(name)[0]), flutter(2), random)


def escaping_heart(name, random):
    shape = widened_qrs(without_p_wave(beats_of(name)[0]), 1.6)
    return _under_her(name, shape, steady(40, 70), random)


def paced_heart(name, random):
    shape = paced(widened_qrs(without_p_wave(beats_of(name)[0]), 1.6), random)
    return _under_her(name, shape, steady(90, 130, 0), random)


def dying_heart(name, random):
    return _under_her(name, widened_qrs(beats_of(name)[0], 1.4), agonal, random)


def small_heart(name, random):
    return _under_her(name, beats_of(name)[0], steady(110, 170), random, size_uv=8)


SICK = {
    "Steady, at 55 to 220 bpm": steady_heart,
    "The real record, made steady": steadied_record,
    "1.5 to 1.7 times as wide, at 55, 70 or 200 bpm": wide_heart,
    "Flutter, with no P wave": fluttering_heart,
    "A wide, steady escape rhythm at 40 to 70 bpm": escaping_heart,
    "Paced": paced_heart,
    "Wide and agonal": dying_heart,
    "Steady, and 8 % of her size": small_heart,
}


def sick(kind, name, trial=0):
    return kind(name, generator(kind.__name__, name, trial))


def impostor(kind, name, strength=1.0, trial=0, drift=0.03, mother=None):
    """A mother with no fetus, and a disturbance whose pace wanders."""
    random = generator("impostor", kind, name, trial)
    alone = composed(name, random, mother)
    before = Recording(alone.signal, alone.fs, (np.empty(0),), strength, drift=drift)
    return alone._replace(signal=DISTURBANCES[kind](before, random).signal)


def machine_takes_over(name, random):
    """The fetus is lost for the last third, and a pump starts at about its rate."""
    mother, beat = composed(name, random), beats_of(name)[0]
    beats = sinus(120, 160)(40, random).times
    strokes = 41 + steady(120, 160, 0)(19, random).times
    pulse = unit_height(random.standard_normal((4, 1)) * np.exp(-((lags_ms(beat) / 8) ** 2)))
    pump = random.uniform(20, 60) * beating(pulse, strokes, 60, random)
    return Record(mother.signal + 20 * beating(beat, beats, 60, random) + pump, mother.fs, beats)
