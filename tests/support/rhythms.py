"""Rhythms whose right reading is known, as real beats under a real mother."""

import numpy as np

import nsca
from nsca_core.measures.scoring import match
from nsca_core.settings import NoiseSettings
from nsca_core.simulation.rhythms import Pulse
from nsca_core.stages.inputs import Leads
from nsca_core.stages.noise import add_noise
from tests.support.composed import FS, composed
from tests.support.mishaps import generator

DURATION_S = 200


def beats_of(bpm=lambda time: 140, changed=None, duration_s=DURATION_S, seed=0):
    """Beats at ``bpm(time)``, with a normal variability. ``changed`` scales some intervals."""
    random, beats = np.random.default_rng(seed), [0.3]
    while beats[-1] < duration_s:
        time = beats[-1]
        swing = 1 + 0.015 * np.sin(time / 1.7) + 0.02 * np.sin(time / 6) + random.normal(0, 0.003)
        beats.append(time + 60 / bpm(time) * swing * (changed or {}).get(len(beats), 1))
    return np.array(beats[:-2])


def sudden(bpm, *spans):
    return lambda time: bpm if any(start <= time < end for start, end in spans) else 140


def smooth(bpm):
    return lambda time: 140 + (bpm - 140) * np.exp(-(((time - 100) / 18) ** 4))


RUNS = [(start, start + 7) for start in (30, 70, 110, 150)]
# Each has its beats, and the kinds of its episodes in order.
RHYTHMS = {
    "240 bpm for 35 s": (beats_of(sudden(240, (80, 115))), ["tachyarrhythmia"]),
    "Runs of 7 s at 255 bpm": (beats_of(sudden(255, *RUNS)), ["tachyarrhythmia"] * 4),
    "76 bpm for 35 s": (beats_of(sudden(76, (80, 115))), ["bradyarrhythmia"]),
    "Intervals of 1.8 cycles": (
        beats_of(changed=dict.fromkeys(range(50, 450, 100), 1.8)),
        ["pause"] * 4,
    ),
    "Blocked beats": (beats_of(changed=dict.fromkeys(range(50, 450, 100), 2)), ["pause"] * 4),
    "2.4 s without a beat": (beats_of(changed={200: 5.6}), ["pause"]),
    "A smooth rise to 185 bpm": (beats_of(smooth(185)), ["acceleration"]),
    "A smooth fall to 75 bpm": (beats_of(smooth(75)), ["deceleration"]),
}


def recorded(name, beats, duration_s=DURATION_S):
    """The average beats of the record ``name``, with the fetal one at these times."""
    pulse = Pulse(beats, np.zeros(beats.size, dtype=bool))
    return composed(name, generator(name), fetus=lambda *_: pulse, duration_s=duration_s).signal


def kinds_of(result):
    return result.episode_kind.values.tolist()


def spans_of(result, kind):
    spans = np.column_stack([result.episode_start, result.episode_end])
    return spans[result.episode_kind.values == kind]


def jitter_under_noise(signal, true_beats, snr_db):
    """The result under white noise, and the standard deviation of its beats' errors in ms."""
    if snr_db is not None:
        noise = NoiseSettings(kind="wgn", snr_db=snr_db)
        signal = add_noise(Leads(signal, signal[:0], FS), settings=noise).signal
    found = nsca.extract(signal, fs=FS)
    ours, theirs = match(beats := found.fetal_beat_time.values, true_beats)
    return found, 1000 * np.std(beats[ours] - true_beats[theirs]) if ours.size else np.nan
