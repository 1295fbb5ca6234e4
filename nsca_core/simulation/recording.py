"""An abdominal recording: each heart as a rotating dipole, breathing, wander, mains and noise."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation
from scipy.special import expit

from nsca_core.arrays import Floats
from nsca_core.errors import BadSettings
from nsca_core.signals.filtering import band_pass
from nsca_core.simulation.rhythms import Pulse
from nsca_core.simulation.scenarios import SCENARIOS, Scenario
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
BEAT_SPAN_S = (-0.25, 0.45)


@dataclass(frozen=True)
class Simulation:
    """``signal`` is ``(lead, time)`` in µV, and ``fetal_ecg`` is the fetus's part of it."""

    signal: Floats
    fs: float
    fetal_beats: Floats
    maternal_beats: Floats
    fetal_ecg: Floats
    twin_beats: Floats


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
    """One recording. The seed also places the electrodes and picks the two rates."""
    if isinstance(scenario, str):
        scenario = scenario_named(scenario)
    random = np.random.default_rng(seed)
    time = np.arange(round(duration_s * fs)) / fs
    breath = np.sin(2 * np.pi * (BREATH_HZ * time + random.random()))

    mother = scenario.mother(duration_s, random)
    moment = _turned(dipole(mother, time.size, fs, 1.0), BREATH_DEG * breath, random)
    maternal = MATERNAL_UV * _lead_field(leads, random) @ (moment * (1 + BREATH_GAIN * breath))

    fetus = scenario.fetus(duration_s, random)
    turn = scenario.turn_deg * expit((time - duration_s / 2) / TURN_S)
    moment = _turned(dipole(fetus, time.size, fs, FETAL_TEMPO), turn, random)
    fetal = scenario.fetal_size * MATERNAL_UV * _lead_field(leads, random) @ moment

    signal = maternal + fetal + _disturbance(leads, time, fs, noise_uv, breath, random)
    twin_beats: Floats = np.empty(0)
    if scenario.twin:
        twin = scenario.twin(duration_s, random)
        moment = dipole(twin, time.size, fs, FETAL_TEMPO)
        signal += scenario.twin_size * MATERNAL_UV * _lead_field(leads, random) @ moment
        twin_beats = twin.times
    return Simulation(signal, fs, fetus.times, mother.times, fetal, twin_beats)


def _disturbance(
    leads: int, time: Floats, fs: float, noise_uv: float, breath: Floats, random: Generator
) -> Floats:
    gains = random.standard_normal((3, leads, 1))
    drift = np.sin(2 * np.pi * (0.05 * time + random.random((leads, 1))))
    wander = WANDER_UV * (gains[0] * breath + gains[1] * drift)
    mains = MAINS_UV * gains[2] * np.sin(2 * np.pi * MAINS_HZ * time)
    # Muscle noise has a fixed band, so that the fetal SNR doesn't depend on the sampling rate.
    muscle = band_pass(random.standard_normal((leads, time.size)), fs, 1.0, 110.0)
    return wander + mains + noise_uv * muscle / muscle.std()


def dipole(pulse: Pulse, length: int, fs: float, tempo: float) -> Floats:
    """The ``(3, time)`` dipole of a heart whose waves last ``tempo`` times an adult's."""
    moment = np.zeros((3, length))
    lags = np.arange(*(round(edge * tempo * fs) for edge in BEAT_SPAN_S))
    normal = NORMAL_BEAT if pulse.atria is None else NORMAL_BEAT[1:]
    wide = np.vstack([VENTRICULAR_BEAT, PACING_SPIKE]) if pulse.is_paced else VENTRICULAR_BEAT
    beats = zip(pulse.times, pulse.ventricular, strict=True)
    events = [(time, wide if is_ventricular else normal) for time, is_ventricular in beats]
    if pulse.atria is not None:
        events += [(time - tempo * NORMAL_BEAT[0, 0], NORMAL_BEAT[:1]) for time in pulse.atria]
    for time, waves in events:
        span = round(time * fs) + lags
        span = span[(span >= 0) & (span < length)]
        distance = ((span / fs - time) / tempo - waves[:, :1]) / waves[:, 1:2]
        moment[:, span] += waves[:, 2:].T @ np.exp(-(distance**2) / 2)
    return moment


def _turned(moment: Floats, degrees: Floats, random: Generator) -> Floats:
    """Rotate the dipole about a random axis, by an angle for each sample (Rodrigues' formula)."""
    axis = Rotation.random(rng=random).apply([1.0, 0, 0])
    along = np.outer(axis, axis @ moment)
    angle = np.radians(degrees)
    return along + (moment - along) * np.cos(angle) + np.cross(axis, moment, axis=0) * np.sin(angle)


def _lead_field(leads: int, random: Generator) -> Floats:
    """A random ``(lead, 3)`` lead field, scaled so that the R wave's RMS over the leads is 1."""
    field = random.standard_normal((leads, 3))
    return field / np.sqrt(np.mean((field @ NORMAL_BEAT[2, 2:]) ** 2))
