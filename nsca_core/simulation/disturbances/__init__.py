"""The catalogue of disturbances, and their application to a recording.

Every public function of `machines.py`, `body.py` and `equipment.py` is a kind, which draws its
moment, size and shape at random. After adding one, fit the classifier again: `make classifier`.
"""

from collections.abc import Sequence
from dataclasses import replace
from inspect import isfunction
from numbers import Integral, Real
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike

from nsca_core.arrays import Floats
from nsca_core.errors import BadRecord, BadSettings
from nsca_core.signals.limits import as_leads, check_limits
from nsca_core.simulation.disturbances import body, equipment, machines
from nsca_core.simulation.disturbances.parts import Disturbance, Recording
from nsca_core.simulation.recording import Simulation
from nsca_core.validation import suggestion


def _disturbances_in(module: ModuleType) -> dict[str, Disturbance]:
    """A module's own public functions, in the order of their definition."""
    return {
        name.replace("_", "-"): value
        for name, value in vars(module).items()
        if isfunction(value) and value.__module__ == module.__name__ and not name.startswith("_")
    }


MACHINES = _disturbances_in(machines)
BODY = _disturbances_in(body)
EQUIPMENT = _disturbances_in(equipment)
DISTURBANCES = MACHINES | BODY | EQUIPMENT


def disturbance_named(name: str) -> Disturbance:
    if name not in DISTURBANCES:
        raise BadSettings(f"There is no disturbance {name!r}. {suggestion(name, DISTURBANCES)}")
    return DISTURBANCES[name]


def disturb(
    signal: ArrayLike,
    fs: float,
    kind: str,
    *,
    beats: ArrayLike = (),
    strength: float = 1.0,
    drift: float = 0.0,
    seed: int = 0,
) -> tuple[Floats, Floats]:
    """Apply one of the simulator's disturbances to a copy of any recording.

    Args:
        signal: The leads as ``(channel, time)`` in µV, with NaN for a missing sample.
        fs: The sampling rate, in Hz.
        kind: A name from the catalogue, such as ``"walking"``.
        beats: One heart's reference beats, in seconds. A gap removes some, and a splice moves them.
        strength: A factor on whatever the disturbance adds. Faults that add nothing, such as a gap
            or a step of the gain, ignore it.
        drift: The relative spread, up to 0.5, by which the pace of repeated spikes wanders. With
            0.03 it is like a heart's.
        seed: Another number gives another moment, size and shape.

    Returns:
        The disturbed leads, and the beats that are still in them.

    Raises:
        BadRecord: The signal or the beats can't be used.
        BadSettings: There is no such kind, or the strength, the drift or the seed is wrong.

    Example:
        >>> walking, _ = nsca_core.disturb(leads, 1000, "walking")
        >>> walking.shape == leads.shape
        True
    """
    disturbance = disturbance_named(str(kind))
    leads = as_leads(signal, "signal").astype(float)
    if not (all(isinstance(x, Real) for x in (fs, strength, drift)) and isinstance(seed, Integral)):
        raise BadSettings("Give numbers for fs, strength and drift, and a whole number for seed.")
    check_limits(len(leads), fs, leads.shape[1] / fs if fs else 0.0)
    times_s, duration_s = np.ravel(beats).astype(float), leads.shape[1] / fs
    if not np.all((times_s >= 0) & (times_s <= duration_s)):
        raise BadRecord(f"Some beats lie outside the {duration_s:g} s. Give them in seconds.")
    if not (0 <= strength < np.inf and seed >= 0):
        raise BadSettings("Give a strength and a seed of 0 or more.")
    if not 0 <= drift <= 0.5:
        raise BadSettings("Give a drift from 0 to 0.5, such as 0.03 for 3 %.")
    before = Recording(leads, fs, (times_s,), strength, drift)
    after = disturbance(before, np.random.default_rng(seed))
    return after.signal, after.hearts[0]


def with_disturbances(truth: Simulation, kinds: Sequence[str], seed: int) -> Simulation:
    """A simulation under each of the kinds in turn. Its ``fetal_ecg`` stays undisturbed."""
    hearts = truth.fetal_beats, truth.maternal_beats, truth.twin_beats
    recording, random = Recording(truth.signal, truth.fs, hearts), np.random.default_rng([seed, 1])
    for kind in kinds:
        recording = disturbance_named(kind)(recording, random)
    fetal, maternal, twin = recording.hearts[:3]
    return replace(
        truth, signal=recording.signal, fetal_beats=fetal, maternal_beats=maternal, twin_beats=twin
    )
