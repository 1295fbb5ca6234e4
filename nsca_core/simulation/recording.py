"""An abdominal recording: two hearts, breathing, wander, mains and noise."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from nsca_core.arrays import Floats
from nsca_core.errors import BadSettings
from nsca_core.signals.filtering import band_pass
from nsca_core.simulation.hearts import dipole, lead_field, turned
from nsca_core.simulation.scenarios import SCENARIOS, Scenario
from nsca_core.validation import suggestion

MATERNAL_UV = 100.0
FETAL_TEMPO = 0.5  # a fetal QRS lasts half as long as an adult's
BREATH_HZ, BREATH_DEG, BREATH_GAIN = 0.27, 4.0, 0.06
WANDER_UV, MAINS_UV, MAINS_HZ = 60.0, 8.0, 50.0
TURN_S = 2.0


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
    moment = turned(dipole(mother, time.size, fs, 1.0), BREATH_DEG * breath, random)
    maternal = MATERNAL_UV * lead_field(leads, random) @ (moment * (1 + BREATH_GAIN * breath))

    fetus = scenario.fetus(duration_s, random)
    turn = scenario.turn_deg * expit((time - duration_s / 2) / TURN_S)
    moment = turned(dipole(fetus, time.size, fs, FETAL_TEMPO), turn, random)
    fetal = scenario.fetal_size * MATERNAL_UV * lead_field(leads, random) @ moment

    signal = maternal + fetal + _disturbance(leads, time, fs, noise_uv, breath, random)
    twin_beats: Floats = np.empty(0)
    if scenario.twin:
        twin = scenario.twin(duration_s, random)
        moment = dipole(twin, time.size, fs, FETAL_TEMPO)
        signal += scenario.twin_size * MATERNAL_UV * lead_field(leads, random) @ moment
        twin_beats = twin.times
    return Simulation(signal, fs, fetus.times, mother.times, fetal, twin_beats)


def _disturbance(
    leads: int,
    time: Floats,
    fs: float,
    noise_uv: float,
    breath: Floats,
    random: np.random.Generator,
) -> Floats:
    gains = random.standard_normal((3, leads, 1))
    drift = np.sin(2 * np.pi * (0.05 * time + random.random((leads, 1))))
    wander = WANDER_UV * (gains[0] * breath + gains[1] * drift)
    mains = MAINS_UV * gains[2] * np.sin(2 * np.pi * MAINS_HZ * time)
    # Muscle noise has one band, so the fetus is as clear at one sampling rate as at another.
    muscle = band_pass(random.standard_normal((leads, time.size)), fs, 1.0, 110.0)
    return wander + mains + noise_uv * muscle / muscle.std()
