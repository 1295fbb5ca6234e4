"""Heart rhythms, and the scenarios made of them.

A rhythm takes a duration and a random generator, and gives its beats.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from nsca_core.arrays import Floats, Mask


@dataclass(frozen=True)
class Pulse:
    times: Floats
    ventricular: Mask  # beats that start in the ventricle, and so have another shape
    atria: Floats | None = None  # the P waves, where they don't belong to the beats
    is_paced: bool = False


Rhythm = Callable[[float, Generator], Pulse]


def following(rate: Callable[[Floats], Floats]) -> Rhythm:
    """Beats at ``rate(t)`` bpm, with normal variability. t runs from 0 to 1 over the record."""

    def rhythm(duration_s: float, random: Generator) -> Pulse:
        time = np.arange(0, duration_s, 0.01)
        periods_s = np.array([[4.0], [11.0], [37.0]])
        swings = np.sin(2 * np.pi * (time / periods_s + random.random((3, 1))))
        bpm = rate(time / duration_s) * (1 + np.array([0.008, 0.012, 0.02]) @ swings)
        count = np.cumsum(bpm) * 0.01 / 60
        times = np.interp(np.arange(random.uniform(0.3, 1), count[-1], 1), count, time)
        times += random.normal(0, 0.001, times.size)
        return _pulse(times, duration_s)

    return rhythm


def sinus(low_bpm: float, high_bpm: float) -> Rhythm:
    """A level rate with normal variability, drawn from a range."""

    def rhythm(duration_s: float, random: Generator) -> Pulse:
        bpm = random.uniform(low_bpm, high_bpm)
        return following(lambda share: np.full_like(share, bpm))(duration_s, random)

    return rhythm


def steady(low_bpm: float, high_bpm: float, jitter_s: float = 0.0005) -> Rhythm:
    """A rate with no variability at all, as in flutter, complete block or deep hypoxia."""

    def rhythm(duration_s: float, random: Generator) -> Pulse:
        interval_s = 60 / random.uniform(low_bpm, high_bpm)
        times = np.arange(random.uniform(0, interval_s), duration_s, interval_s)
        return _pulse(times + random.normal(0, jitter_s, times.size), duration_s)

    return rhythm


def wander(count: int, random: Generator) -> Floats:
    """Values of unit spread that vary on every time scale, as a heart's intervals do."""
    slope = np.arange(1, count // 2 + 2) ** -random.uniform(0.5, 1.1)
    swings = np.fft.irfft(slope * np.fft.rfft(random.standard_normal(count)), count)
    return (swings - swings.mean()) / swings.std()


def flutter(*ratios: int) -> Rhythm:
    """The atria beat 380 to 480 times a minute. Every nth beat is conducted, n among ``ratios``."""

    def rhythm(duration_s: float, random: Generator) -> Pulse:
        atria = steady(380, 480)(duration_s, random).times
        conducted = np.cumsum(random.choice(ratios, atria.size))
        ventricles = atria[conducted[conducted < atria.size]] + 0.1
        return replace(_pulse(ventricles, duration_s), atria=atria)

    return rhythm


def dissociated(ventricles: Rhythm) -> Rhythm:
    """Complete block: the atria keep their own, usual rate."""

    def rhythm(duration_s: float, random: Generator) -> Pulse:
        pulse = ventricles(duration_s, random)
        return replace(pulse, atria=sinus(125, 155)(duration_s, random).times)

    return rhythm


def wide(base: Rhythm, is_paced: bool = False) -> Rhythm:
    """``base`` with every beat starting in the ventricle, by itself or from a pacemaker."""

    def rhythm(duration_s: float, random: Generator) -> Pulse:
        pulse = base(duration_s, random)
        return replace(pulse, ventricular=np.ones_like(pulse.ventricular), is_paced=is_paced)

    return rhythm


def agonal(duration_s: float, random: Generator) -> Pulse:
    """A dying heart, which slows unevenly from some 75 to 40 beats a minute."""
    times = following(lambda t: 75 - 35 * t)(duration_s, random).times
    return _pulse(times + random.normal(0, 0.05, times.size), duration_s)


def swinging(sign: int) -> Rhythm:
    """A rate that passes through 140 bpm once a minute."""

    def rhythm(duration_s: float, random: Generator) -> Pulse:
        swings = np.pi * duration_s / 60
        return following(lambda t: 140 + sign * 12 * np.cos(swings * t))(duration_s, random)

    return rhythm


def irregular(shortest_s: float, longest_s: float) -> Rhythm:
    """Each interval is drawn anew, as in atrial fibrillation."""

    def rhythm(duration_s: float, random: Generator) -> Pulse:
        intervals = random.uniform(shortest_s, longest_s, int(duration_s / shortest_s))
        return _pulse(np.cumsum(intervals), duration_s)

    return rhythm


def premature(base: Rhythm, share: float, ventricular: bool) -> Rhythm:
    """``base`` with a ``share`` of early beats, each with a compensatory pause. 0.5 is bigeminy."""

    def rhythm(duration_s: float, random: Generator) -> Pulse:
        times = base(duration_s, random).times.copy()
        early = np.zeros(times.size, dtype=bool)
        early[1::2] = random.random(times.size // 2) < 2 * share
        times[early] -= (random.uniform(0.3, 0.4) * np.diff(times, prepend=0))[early]
        return Pulse(times, early & ventricular)

    return rhythm


def silent(base: Rhythm, length_s: float) -> Rhythm:
    """``base`` without its beats for a while, in the middle of the record."""

    def rhythm(duration_s: float, random: Generator) -> Pulse:
        times = base(duration_s, random).times
        return _pulse(times[np.abs(times - duration_s / 2) > length_s / 2], duration_s)

    return rhythm


def _pulse(times: Floats, duration_s: float) -> Pulse:
    inside = times[(times > 0.05) & (times < duration_s - 0.05)]
    return Pulse(inside, np.zeros(inside.size, dtype=bool))


FETUS, MOTHER = sinus(125, 155), sinus(68, 95)


@dataclass(frozen=True)
class Scenario:
    fetus: Rhythm = FETUS
    mother: Rhythm = MOTHER
    fetal_size: float = 0.2  # of the maternal QRS, over all leads
    turn_deg: float = 0.0  # how far the fetus turns, in the middle of the record
    twin: Rhythm | None = None
    twin_size: float = 0.2


SCENARIOS = {
    "normal": Scenario(),
    "bigeminy": Scenario(premature(FETUS, 0.5, ventricular=False)),
    "ectopic": Scenario(premature(FETUS, 0.1, ventricular=False)),
    "ventricular-ectopic": Scenario(premature(FETUS, 0.1, ventricular=True)),
    "tachycardia": Scenario(following(lambda t: np.where(np.abs(t - 0.5) < 0.2, 250.0, 140.0))),
    "heart-block": Scenario(sinus(58, 58)),
    "no-variability": Scenario(steady(140, 160)),
    "flutter": Scenario(flutter(2)),
    "flutter-varying-block": Scenario(flutter(2, 3, 4)),
    "complete-block": Scenario(dissociated(steady(50, 65))),
    "ventricular-escape": Scenario(wide(dissociated(steady(40, 55)))),
    "ventricular-tachycardia": Scenario(wide(dissociated(steady(190, 230)))),
    "paced": Scenario(wide(dissociated(steady(100, 120, 0)), is_paced=True)),
    "agonal": Scenario(wide(agonal)),
    "small-complexes": Scenario(steady(110, 170), fetal_size=0.07),
    "irregular": Scenario(irregular(0.26, 0.7)),
    "deceleration": Scenario(following(lambda t: 140 - 70 * np.exp(-(((t - 0.5) / 0.15) ** 2)))),
    "pause": Scenario(silent(FETUS, 2.0)),
    "irregular-mother": Scenario(mother=irregular(0.42, 1.1)),
    "fast-mother": Scenario(sinus(130, 134), sinus(122, 126)),
    "turning": Scenario(turn_deg=120),
    "large-fetus": Scenario(fetal_size=0.9),
    "vanishing": Scenario(silent(FETUS, 30.0)),
    "twins": Scenario(sinus(125, 138), twin=sinus(144, 158)),
    "twins-crossing": Scenario(swinging(1), twin=swinging(-1)),
    "faint-twin": Scenario(sinus(125, 138), twin=sinus(144, 158), twin_size=0.08),
    "mother-alone": Scenario(silent(FETUS, np.inf)),
    "ectopic-mother-alone": Scenario(silent(FETUS, np.inf), premature(MOTHER, 0.15, True)),
}
