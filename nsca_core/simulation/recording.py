"""An abdominal recording: each heart as a rotating dipole, breathing, wander, mains and noise."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from math import ceil
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation
from scipy.special import expit

from nsca_core.arrays import Floats
from nsca_core.errors import BadSettings
from nsca_core.signals.filtering import band_pass
from nsca_core.simulation.rhythms import SCENARIOS, Pulse, Scenario
from nsca_core.validation import suggestion

MATERNAL_UV = 100.0
FETAL_TEMPO = 0.5  # a fetal QRS lasts half as long as an adult's
BREATH_HZ, BREATH_DEG, BREATH_GAIN = 0.27, 4.0, 0.06
WANDER_UV, MAINS_UV, MAINS_HZ = 60.0, 8.0, 50.0
TURN_S = 2.0
# One row for each wave of an adult beat: delay from R (s), width (s), and the dipole's x, y and z.
NORMAL_BEAT = np.array(
    [
        [-0.160, 0.022, 0.06, 0.08, 0.02],  # P
        [-0.026, 0.009, -0.12, 0.05, 0.22],  # Q
        [0.000, 0.011, 1.00, 0.45, 0.10],  # R
        [0.026, 0.011, -0.25, 0.15, -0.45],  # S
        [0.260, 0.045, 0.20, 0.12, 0.08],  # T
    ]
)
VENTRICULAR_BEAT = np.array(
    [
        [0.000, 0.020, 0.80, -0.30, 0.70],
        [0.050, 0.024, -0.35, 0.30, -0.10],
        [0.280, 0.055, -0.22, 0.10, -0.20],
    ]
)
PACING_SPIKE = np.array([[-0.060, 0.002, -0.50, 1.20, 0.60]])
# In values. A larger recording is made in pieces, in which the dipoles count as eight more leads.
MOST_AT_ONCE, PIECE = 2**24, 2**22
BEAT_START_S, BEAT_END_S = -0.25, 0.45  # from the R peak


@dataclass(frozen=True)
class Simulation:
    """``signal`` is ``(lead, time)`` in µV, and ``fetal_ecg`` is the fetus's part of it."""

    signal: Floats
    fs: float
    fetal_beats: Floats
    maternal_beats: Floats
    fetal_ecg: Floats
    twin_beats: Floats


class _Heart(NamedTuple):
    pulse: Pulse
    axis: Floats  # about which its dipole turns
    field: Floats  # from the dipole to the leads


def scenario_named(name: str) -> Scenario:
    if name not in SCENARIOS:
        raise BadSettings(f"There is no scenario {name!r}. {suggestion(name, SCENARIOS)}")
    return SCENARIOS[name]


def simulate(
    scenario: str | Scenario = "normal",
    *,
    duration_s: float = 60.0,
    leads: int = 4,
    fs: float = 1000.0,
    noise_uv: float = 3.0,
    seed: int = 0,
) -> Simulation:
    """An abdominal recording whose beats are known, of a name in `SCENARIOS` or your own scenario.

    ``noise_uv`` is the standard deviation of the muscle noise. The ``seed`` also places the
    electrodes and picks the two rates.
    """
    return next(simulated_pieces(scenario, duration_s, leads, fs, noise_uv, seed, is_whole=True))


def simulated_pieces(
    scenario: str | Scenario,
    duration_s: float,
    leads: int,
    fs: float,
    noise_uv: float = 3.0,
    seed: int = 0,
    is_whole: bool = False,
) -> Iterator[Simulation]:
    """A recording in pieces that fit in memory. Each one's beats count from its own start."""
    if isinstance(scenario, str):
        scenario = scenario_named(scenario)
    random, length = np.random.default_rng(seed), round(duration_s * fs)
    count = 1 if is_whole or leads * length <= MOST_AT_ONCE else ceil((leads + 8) * length / PIECE)
    breath_phase = random.random()
    mother = _Heart(scenario.mother(duration_s, random), _axis(random), _lead_field(leads, random))
    fetus = _Heart(scenario.fetus(duration_s, random), _axis(random), _lead_field(leads, random))
    gains, drift_phases = random.standard_normal((3, leads, 1)), random.random((leads, 1))
    twin = None
    for first, stop in pairwise(length * n // count for n in range(count + 1)):
        time = np.arange(first, stop) / fs
        breath = np.sin(2 * np.pi * (BREATH_HZ * time + breath_phase))
        moment = dipole(mother.pulse, time.size, fs, 1.0, first)
        moment = _turned(moment, BREATH_DEG * breath, mother.axis)
        maternal = MATERNAL_UV * mother.field @ (moment * (1 + BREATH_GAIN * breath))
        turn = scenario.turn_deg * expit((time - duration_s / 2) / TURN_S)
        moment = _turned(dipole(fetus.pulse, time.size, fs, FETAL_TEMPO, first), turn, fetus.axis)
        fetal = scenario.fetal_size * MATERNAL_UV * fetus.field @ moment

        drift = np.sin(2 * np.pi * (0.05 * time + drift_phases))
        wander = WANDER_UV * (gains[0] * breath + gains[1] * drift)
        mains = MAINS_UV * gains[2] * np.sin(2 * np.pi * MAINS_HZ * time)
        # Muscle noise has a fixed band, so that the fetal SNR doesn't depend on the sampling rate.
        muscle = band_pass(random.standard_normal((leads, time.size)), fs, 1.0, 110.0)
        signal = maternal + fetal + (wander + mains + noise_uv * muscle / muscle.std())
        twin_beats: Floats = np.empty(0)
        if scenario.twin:
            if twin is None:
                twin = scenario.twin(duration_s, random), _lead_field(leads, random)
            twin_pulse, twin_field = twin
            moment = dipole(twin_pulse, time.size, fs, FETAL_TEMPO, first)
            signal += scenario.twin_size * MATERNAL_UV * twin_field @ moment
            twin_beats = twin_pulse.times
        start_s = first / fs
        stop_s = stop / fs if stop < length else np.inf
        yield Simulation(
            signal=signal,
            fs=fs,
            fetal_beats=_between(fetus.pulse.times, start_s, stop_s),
            maternal_beats=_between(mother.pulse.times, start_s, stop_s),
            fetal_ecg=fetal,
            twin_beats=_between(twin_beats, start_s, stop_s),
        )


def _between(times: Floats, start_s: float, stop_s: float) -> Floats:
    first, stop = np.searchsorted(times, [start_s, stop_s])
    return times[first:stop] - start_s


def dipole(pulse: Pulse, length: int, fs: float, tempo: float, first: int = 0) -> Floats:
    """The ``(3, time)`` dipole from sample ``first``. Its waves last ``tempo`` times an adult's."""
    moment = np.zeros((3, length))
    start_s, stop_s = first / fs - 1, (first + length) / fs + 1
    lags = np.arange(round(BEAT_START_S * tempo * fs), round(BEAT_END_S * tempo * fs))
    normal = NORMAL_BEAT if pulse.atria is None else NORMAL_BEAT[1:]
    wide = np.vstack([VENTRICULAR_BEAT, PACING_SPIKE]) if pulse.is_paced else VENTRICULAR_BEAT
    beats = zip(pulse.times, pulse.ventricular, strict=True)
    events = [(time, wide if is_ventricular else normal) for time, is_ventricular in beats]
    if pulse.atria is not None:
        events += [(time - tempo * NORMAL_BEAT[0, 0], NORMAL_BEAT[:1]) for time in pulse.atria]
    for time, waves in events:
        if not start_s < time < stop_s:
            continue
        span = round(time * fs) + lags
        span = span[(span >= first) & (span < first + length)]
        distance = ((span / fs - time) / tempo - waves[:, :1]) / waves[:, 1:2]
        moment[:, span - first] += waves[:, 2:].T @ np.exp(-(distance**2) / 2)
    return moment


def _turned(moment: Floats, degrees: Floats, axis: Floats) -> Floats:
    """Rotate the dipole about the axis, by an angle for each sample (Rodrigues' formula)."""
    along = np.outer(axis, axis @ moment)
    angle = np.radians(degrees)
    return along + (moment - along) * np.cos(angle) + np.cross(axis, moment, axis=0) * np.sin(angle)


def _axis(random: Generator) -> Floats:
    return np.asarray(Rotation.random(rng=random).apply([1.0, 0, 0]))


def _lead_field(leads: int, random: Generator) -> Floats:
    """A random ``(lead, 3)`` lead field, scaled so that the R wave's RMS over the leads is 1."""
    field = random.standard_normal((leads, 3))
    return field / np.sqrt(np.mean((field @ NORMAL_BEAT[2, 2:]) ** 2))
