"""Pinned measures and findings, by which a change of structure shows that it moved none.

A change that is meant to move them pins them again: python -m tests.support.pinned_measures
"""

import json
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np

import nsca
from nsca_core.simulation.recording import simulate
from tests.support.public_data import DATA

FILE = Path(__file__).with_suffix(".json")
SETTINGS = {"measures": {"window_s": 60}}


def _summary(result):
    """Every number, the mean of each over the windows, the reasons for the rest, and the counts."""
    numbers = {name: value for name, value in result.attrs.items() if isinstance(value, float)}
    for name, values in result.items():
        if name.startswith("window_") and np.isfinite(values).any():
            numbers[name] = float(values.mean())
    return {
        "numbers": {name: float(f"{value:.6g}") for name, value in numbers.items()},
        "missing": json.loads(result.missing_measures),
        "notes": result.note_codes,
        "episodes": Counter(result.episode_kind.values.tolist()),
        "labels": Counter(result.fetal_beat_label.values.tolist()),
    }


def _simulated(scenario):
    signal = simulate(scenario, duration_s=65, fs=250, seed=7).signal
    return _summary(nsca.extract(signal, 250, settings=SETTINGS))


def _recorded(name):
    return _summary(nsca.extract(DATA / name, settings=SETTINGS))


SIMULATED = {name: partial(_simulated, name) for name in ("ectopic", "pause", "mother-alone")}
RECORDED = {
    name: partial(_recorded, name)
    for name in ("traces/1049", "labours/1198", "labours/1186", "adfecgdb/r01.edf")
}


def pinned(case):
    return json.loads(FILE.read_text())[case]


if __name__ == "__main__":
    cases = SIMULATED | RECORDED
    lines = (f'"{case}": {json.dumps(find(), sort_keys=True)}' for case, find in cases.items())
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
