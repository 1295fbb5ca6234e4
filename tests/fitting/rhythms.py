"""Random rhythms of both hearts, with the rare and dangerous ones far above their natural share."""

import numpy as np

from nsca_core.simulation.disturbances.parts import log_uniform
from nsca_core.simulation.rhythms import (
    Pulse,
    agonal,
    dissociated,
    flutter,
    following,
    irregular,
    premature,
    silent,
    sinus,
    steady,
    wander,
    wide,
)


def varying(bpm, depth):
    """A rate that wanders by the relative ``depth``, on every time scale."""

    def rhythm(duration_s, random):
        count = round(1.5 * duration_s * bpm / 60) + 8
        logs = depth * wander(count, random)
        if random.random() < 0.3:  # breathing moves the rate from one beat to the next
            breaths = random.uniform(0.1, 0.45) * np.arange(count) + random.random()
            logs += random.uniform(0, 0.02) * np.sin(2 * np.pi * breaths)
        times = np.cumsum(np.exp(logs)) * 60 / bpm
        times -= random.uniform(0, 60 / bpm)
        times = times[(times > 0.05) & (times < duration_s - 0.05)]
        return Pulse(times, np.zeros(times.size, dtype=bool))

    return rhythm


def dropping(base, share):
    """Beats go missing, as in second-degree block or with blocked premature beats."""

    def rhythm(duration_s, random):
        pulse = base(duration_s, random)
        kept = random.random(pulse.times.size) > share
        return Pulse(pulse.times[kept], pulse.ventricular[kept])

    return rhythm


def _one_of(options, random):
    """The name and value of one of the options, each of which is a weight and a value."""
    weights = np.array([weight for weight, _ in options.values()])
    name = list(options)[random.choice(weights.size, p=weights / weights.sum())]
    return name, options[name][1]


def fetal_rhythm(random):
    """A name, and the rhythm."""
    bpm, uniform = random.uniform(110, 170), random.uniform
    usual = varying(bpm, log_uniform(random, 0.01, 0.06))
    middle, width = uniform(0.2, 0.8), uniform(0.05, 0.35)
    depth, sudden = uniform(30, 75), random.choice([uniform(55, 90), uniform(200, 300)])
    any_bpm, jitter_s = log_uniform(random, 35, 320), uniform(0, 0.0015)
    options = {
        "steady": (8, steady(any_bpm, any_bpm, jitter_s)),
        "no variability": (3, steady(100, 190, jitter_s)),
        "flutter": (2, flutter(*random.choice([2, 3, 4], random.integers(1, 3)))),
        "agonal": (1, agonal),
        "sinus": (3, usual),
        "smooth": (2, sinus(110, 170)),
        "low variability": (2, varying(uniform(110, 190), log_uniform(random, 0.004, 0.01))),
        "bradycardia": (1, varying(uniform(70, 110), log_uniform(random, 0.008, 0.05))),
        "heart block": (3, varying(uniform(34, 70), log_uniform(random, 0.003, 0.03))),
        "tachycardia": (3, varying(uniform(170, 325), log_uniform(random, 0.003, 0.025))),
        "paroxysm": (2, following(lambda t: np.where(np.abs(t - middle) < width, sudden, bpm))),
        "deceleration": (
            2,
            following(lambda t: bpm - depth * np.exp(-(((t - middle) / width) ** 2))),
        ),
        "premature beats": (2, premature(usual, uniform(0.03, 0.4), random.random() < 0.3)),
        "bigeminy": (2, premature(usual, 0.5, random.random() < 0.2)),
        "irregular": (2, irregular(uniform(0.22, 0.35), uniform(0.5, 0.8))),
        "dropped beats": (1, dropping(usual, uniform(0.02, 0.25))),
        "pause": (1, silent(usual, log_uniform(random, 1.5, 30))),
    }
    return _one_of(options, random)


def of_any_origin(rhythm, random):
    """For the simulator's own heart: the beats may lose their P waves, and be wide or paced."""
    options = {
        "conducted": (6, rhythm),
        "junctional": (1, dissociated(rhythm)),
        "ventricular": (2, wide(dissociated(rhythm))),
        "paced": (1, wide(dissociated(rhythm), is_paced=True)),
    }
    return _one_of(options, random)[1]


def maternal_rhythm(random):
    usual = varying(random.uniform(55, 115), log_uniform(random, 0.01, 0.06))
    options = {
        "sinus": (12, usual),
        "tachycardia": (7, varying(random.uniform(110, 160), log_uniform(random, 0.005, 0.03))),
        "premature beats": (2, premature(usual, random.uniform(0.05, 0.5), random.random() < 0.7)),
        "fibrillation": (1, irregular(random.uniform(0.33, 0.5), random.uniform(0.7, 1.2))),
    }
    return _one_of(options, random)[1]
