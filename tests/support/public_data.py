"""The public recordings, which lie beside the checkout and are not part of it."""

import csv
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import wfdb
from scipy.io import loadmat
from scipy.signal import windows

from nsca.config import Config
from nsca.readers.inputs import opened_file, read_reference
from nsca_core import extract
from nsca_core.measures.scoring import score
from nsca_core.signals.filtering import band_pass
from nsca_core.signals.segments import Segment
from nsca_core.signals.windows import overlap_add, stack
from nsca_core.simulation.recording import simulate
from nsca_core.simulation.rhythms import SCENARIOS
from nsca_core.stages.inputs import Leads
from nsca_core.stages.noise import excerpts

SHARED = Path(__file__).resolve().parents[3] / "shared"
DATA = SHARED / "data"
ADFECGDB = [f"adfecgdb/r{number:02}.edf" for number in (1, 4, 7, 8, 10)]
CINC = [f"cinc2013/a{number:02}" for number in range(1, 51)]
TRUSTED = [name for name in CINC if name[-3:] not in ("a33", "a38", "a47")]
# A third of the records with a reference. The method was not tuned on their disturbed copies.
HELD_OUT = [name for name in TRUSTED if int(name[-2:]) % 3 == 0] + [ADFECGDB[2]]


class Record(NamedTuple):
    signal: np.ndarray
    fs: float
    reference: np.ndarray
    chest: np.ndarray | None = None


@cache
def load(name):
    with opened_file(str(DATA / name), Config().ingest_of) as file:
        whole = file.recording.duration_s
        signal, chest = file.recording.read(Segment(0, whole, 0, whole))
        return Record(
            signal, file.recording.fs, read_reference(file).beats, chest if len(chest) else None
        )


@cache
def adult(number):
    """Twelve leads of an adult with no fetus, in µV."""
    signal, header = wfdb.rdsamp(str(DATA / "adults" / str(number)))
    return Record(1000 * signal.T, header["fs"], np.empty(0))


def mother_alone(seed, leads=4):
    """A minute with no fetus: simulated for an even seed, from real shapes for an odd one."""
    signal = (transplanted if seed % 2 else simulate)("mother-alone", seed=seed).signal
    return Record(signal[:leads], 1000.0, np.empty(0))


@cache
def recorded_noise(kind):
    signal = loadmat(DATA / "noise" / f"{kind}.mat")[kind].T
    return Leads(signal, signal[:0], 360.0)


def scored(record, **options):
    return score(extract(record.signal, record.fs, **options).fetal_beats, record.reference)


def has_a_reference(name, beats):
    """Which beats lie outside the stretch in which the scalp lead of r10 drops out."""
    return ("r10" not in name) | (beats < 186) | (beats > 212)


def reference_table(name):
    with open(SHARED / "reference" / name) as file:
        return list(csv.DictReader(file))


@cache
def _real_beats(name):
    """A record's average fetal and maternal beats, the first a fifth of the second."""
    record = load(name)
    signal, shapes = band_pass(record.signal, 1000, 1, 150), []
    for beats, reach in ((record.reference, 180), (extract(signal, 1000).maternal_beats, 400)):
        shape = stack(signal, 1000 * beats, reach, reach).mean(axis=1)
        shapes.append(shape * windows.tukey(2 * reach + 1, 0.4) / np.ptp(shape, axis=1).max())
    return 20 * shapes[0], 100 * shapes[1]


def transplanted(scenario, seed, duration_s=60):
    """Real beat shapes at a scenario's rhythms, over recorded wander, motion and muscle noise."""
    random, play = np.random.default_rng(seed), SCENARIOS[scenario]
    length = 1000 * duration_s
    fetal, maternal = _real_beats(ADFECGDB[seed % len(ADFECGDB)])
    fetus, mother = (rhythm(duration_s, random).times for rhythm in (play.fetus, play.mother))
    signal = np.zeros((4, length))
    for shape, beats in ((fetal * play.fetal_size / 0.2, fetus), (maternal, mother)):
        sizes = 1 + 0.05 * np.sin(2 * np.pi * 0.25 * beats)
        signal += overlap_add(
            shape[:, None] * sizes[:, None], 1000 * beats, shape.shape[1] // 2, length
        )
    for kind, level_uv in (("BW", 20), ("EM", 3), ("MA", 3)):
        noise = excerpts(recorded_noise(kind), signal.shape, 1000, random)
        signal += level_uv * noise / noise.std(axis=1, keepdims=True)
    return Record(signal, 1000.0, fetus)
