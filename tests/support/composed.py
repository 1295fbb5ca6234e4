"""Recordings put together from real parts: average beats, at any rhythm, over recorded noise."""

from functools import cache

import numpy as np
import wfdb
from scipy.signal import windows
from scipy.special import expit

from nsca_core.maternal.mixture import follow_mother
from nsca_core.maternal.subspace import maternal_ecg
from nsca_core.signals.leads import conditioned
from nsca_core.signals.windows import overlap_add, stack
from nsca_core.simulation.rhythms import sinus
from nsca_core.stages.inputs import ingest
from nsca_core.stages.noise import excerpts
from tests.support.public_data import DATA, Record, load, recorded_noise

FS, FINER = 1000.0, 2  # the shapes are averaged at 500 Hz
LONG_ADULTS = sorted(path.stem for path in (DATA / "long-adults").glob("*.hea"))


@cache
def long_adult(name):
    """A minute of two leads with no fetus, in µV."""
    signal, header = wfdb.rdsamp(str(DATA / "long-adults" / name))
    return Record(1000 * signal.T, header["fs"], np.empty(0))


def average_beats(record):
    """The fetal and the maternal beat of a record, at `FS`, each with a height of 1."""
    leads = ingest(record.signal[:, : round(60 * record.fs)], record.signal[:0], record.fs)
    signal, missing = conditioned(leads.signal, record.fs, 1, 150)[:2]
    signal = np.where(missing, 0, signal).astype(np.float32)
    peaks, _ = follow_mother(signal, signal)
    fetal = 500 * record.reference[record.reference < 60]
    left = signal - maternal_ecg(signal, peaks, 3)
    return _average(left, fetal, 90), _average(signal, peaks, 200)


def _average(signal, beats, reach):
    shape = stack(signal, beats, reach, reach).sum(axis=1) * windows.tukey(2 * reach + 1, 0.4)
    fine = np.fft.irfft(np.fft.rfft(shape), FINER * shape.shape[1])[:, :-1]
    return unit_height(fine)


@cache
def beats_of(name):
    return average_beats(load(name))


def unit_height(shape):
    return shape / (np.ptp(shape, axis=1).max() or 1)


def lags_ms(shape):
    return np.arange(shape.shape[1]) - shape.shape[1] // 2


def without_p_wave(shape):
    return shape * expit((lags_ms(shape) + 45) / 5)


def widened_qrs(shape, factor, reach_ms=35):
    """A beat whose QRS complex takes ``factor`` times as long, and pushes the other waves apart."""
    lags, more = lags_ms(shape), round((factor - 1) * reach_ms)
    moved = lags + more * np.clip(lags / reach_ms, -1, 1)
    return np.array([np.interp(np.arange(moved[0], moved[-1] + 1), moved, x) for x in shape])


def paced(shape, random):
    """A beat with a pacemaker's spike before it."""
    spike = np.exp(-(((lags_ms(shape) + random.uniform(25, 50)) / random.uniform(0.7, 2)) ** 2))
    field = random.standard_normal((len(shape), 1))
    return shape + random.uniform(0.3, 2) * field / np.abs(field).max() * spike


def made_steady(record):
    """A real record, with its time stretched between the fetal beats so that they keep one rate.

    The fetus keeps its own noise and its changes from beat to beat, unlike an average beat.
    """
    beats = record.reference
    cycles = np.append(
        0, np.cumsum(np.maximum(np.rint(np.diff(beats) / np.median(np.diff(beats))), 1))
    )
    even = beats[0] + cycles / cycles[-1] * (beats[-1] - beats[0])
    time = np.arange(record.signal.shape[1]) / record.fs
    read_at = time + np.interp(time, even, beats - even)
    signal = np.array([np.interp(read_at, time, lead) for lead in record.signal])
    return record._replace(signal=signal, reference=even)


def beating(shape, beats_s, duration_s, random, fs=FS):
    """A shape at each of the beats. Breathing changes its size, differently in each lead."""
    breath = np.sin(2 * np.pi * (random.uniform(0.2, 0.35) * beats_s + random.random()))
    sizes = 1 + random.normal(0, 0.05, (len(shape), 1)) * breath
    shape = shape[:, (shape.shape[1] // 2) % round(FS / fs) :: round(FS / fs)]
    late = (fs * beats_s - np.rint(fs * beats_s))[:, None]
    copies = (shape[:, None] - late * np.gradient(shape, axis=1)[:, None]) * sizes[:, :, None]
    return overlap_add(copies, fs * beats_s, shape.shape[1] // 2, round(fs * duration_s))


def background(shape, random, noise_uv=3.0):
    """Recorded wander, electrode motion and muscle noise."""
    total = np.zeros(shape)
    for kind, level_uv in (("BW", 20), ("EM", noise_uv), ("MA", noise_uv)):
        noise = excerpts(recorded_noise(kind), shape, FS, random)
        total += level_uv * noise / noise.std(axis=1, keepdims=True)
    return total


def composed(name, random, mother=None, fetus=None, duration_s=60):
    """A record's mother at 100 µV, and its fetus at 20 µV if that is given a rhythm."""
    fetal, maternal = beats_of(name)
    hers = (mother or sinus(65, 105))(duration_s, random).times
    beats = fetus(duration_s, random).times if fetus else np.empty(0)
    signal = 100 * beating(maternal, hers, duration_s, random)
    signal += 20 * beating(fetal, beats, duration_s, random)
    return Record(signal + background(signal.shape, random), FS, beats)
