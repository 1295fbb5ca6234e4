"""The labelled trains of all cases. They are kept on disk, for the held-out benchmark."""

import pickle
from concurrent.futures import ProcessPoolExecutor

from tests.fitting.cases import CASES
from tests.fitting.labelling import examples_of
from tests.fitting.subjects import mother_of, pregnancies, shapes_of, subject_of
from tests.support.commands import ROOT

KEPT = ROOT / "build/trains.pickle"


def collect():
    for name in pregnancies():  # the workers inherit these, and the kernels
        shapes_of(name)
        mother_of(name)
        subject_of(name)
    with ProcessPoolExecutor() as pool:
        found = pool.map(examples_of, CASES, chunksize=20)
        examples = [example for some in found for example in some]
    KEPT.parent.mkdir(exist_ok=True)
    KEPT.write_bytes(pickle.dumps(examples))
    return examples


def collected():
    """The trains of the last fit."""
    return pickle.loads(KEPT.read_bytes()) if KEPT.exists() else collect()
