"""Pinned beats, by which a change of structure shows that it moved none.

A change that is meant to move beats pins them again: python -m tests.support.pins
"""

from functools import partial
from pathlib import Path

import numpy as np

from nsca_core import extract
from nsca_core.methods import METHODS
from nsca_core.simulation.recording import simulate
from nsca_core.simulation.rhythms import SCENARIOS
from tests.support.live import follow
from tests.support.public_data import ADFECGDB, TRUSTED, load

FILE = Path(__file__).with_name("pins.npz")
TICK_S = 1e-4


def _extracted(signal, fs, **options):
    found = extract(signal, fs, **options)
    return [found.maternal_beats, *(fetus.beats for fetus in found.fetuses)]


def _followed(signal, fs):
    found = follow(signal, fs)
    return [found.maternal, found.beats]


def _simulated(scenario, find=_extracted, duration_s=40, fs=500, **options):
    return find(simulate(scenario, duration_s=duration_s, fs=fs, seed=7).signal, fs, **options)


def _recorded(name, find=_extracted, **options):
    return find(load(name).signal, load(name).fs, **options)


TWO = {"beats": {"fetuses": 2}}
# Each case gives the mother's beats, and then those of each fetus.
SIMULATED = {
    **{name: partial(_simulated, name) for name in SCENARIOS},
    **{name: partial(_simulated, "normal", duration_s=12, method=name) for name in METHODS},
    "both twins": partial(_simulated, "twins", settings=TWO),
    "two segments": partial(_simulated, "twins-crossing", duration_s=460, fs=250, settings=TWO),
    "live": partial(_simulated, "deceleration", _followed, duration_s=20),
}
RECORDED = {
    **{name: partial(_recorded, name) for name in (*ADFECGDB, *TRUSTED)},
    **{f"{name} gevd": partial(_recorded, name, method="gevd-union") for name in ADFECGDB[:2]},
    **{f"{name} live": partial(_recorded, name, _followed) for name in TRUSTED[:4]},
}


def pinned(case):
    """The beats of each heart, in seconds."""
    with np.load(FILE) as pins:
        names = sorted(name for name in pins if name.startswith(f"{case}#"))
        return [TICK_S * np.cumsum(pins[name]) for name in names]


if __name__ == "__main__":
    intervals = {
        f"{case}#{number}": np.diff(np.rint(beats / TICK_S), prepend=0).astype(np.int32)
        for case, find in (SIMULATED | RECORDED).items()
        for number, beats in enumerate(find())
    }
    np.savez_compressed(FILE, **intervals)
