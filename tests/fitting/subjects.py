"""The real recordings that the classifier learns from, and whose they are."""

from functools import cache
from unittest.mock import patch

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from nsca_core import extract
from nsca_core.arrays import WORKING_HZ
from nsca_core.methods.auto import trains
from nsca_core.methods.auto.classifier import Identity, Origin
from nsca_core.methods.paper.step1_maternal_peaks import find_peaks
from nsca_core.settings import PeakSettings
from nsca_core.stages.inputs import ingest
from tests.support.composed import average_beats, beats_of
from tests.support.public_data import ADFECGDB, DATA, TRUSTED, load

LABELLED = TRUSTED + ADFECGDB
SAME_MOTHER = 0.2  # one less the correlation of two records' average maternal beats
LONGEST_S = 300


@cache
def _by_their_mothers():
    """CinC names no subjects, and holds several excerpts of some. Their mothers' beats show it."""
    beats = [beats_of(name)[1][:, 300:500].ravel() for name in LABELLED]
    clusters = fcluster(linkage(beats, "single", "cosine"), SAME_MOTHER, "distance")
    return {name: f"pregnancy {n}" for name, n in zip(LABELLED, clusters, strict=True)}


def subject_of(name):
    """Records that may be of one woman share a subject."""
    if name in LABELLED:
        return _by_their_mothers()[name]
    return "NIFECGDB" if "ecgca" in name else "set B" if "/b" in name else name


@cache
def pregnancies():
    """By name, the records with reference beats, and those whose beats are model-labelled."""
    folders = DATA / "pregnancies", DATA / "unlabelled"
    paths = sorted(p for f in folders for p in f.iterdir() if p.suffix in (".edf", ".hea", ".mat"))
    others = {
        name: _model_labelled(load(name)) for name in (f"{p.parent.name}/{p.name}" for p in paths)
    }
    clear = {name: record for name, record in others.items() if record}
    return {name: load(name) for name in LABELLED} | clear


@cache
def shapes_of(name):
    return average_beats(pregnancies()[name])


@cache
def mother_of(name):
    return adult_beats(pregnancies()[name])


def adult_beats(record):
    """The beats of the mother, or of an adult alone, model-labelled from all leads."""
    leads = ingest(record.signal, record.signal[:0], record.fs)
    return find_peaks(leads, PeakSettings()).maternal_peaks / WORKING_HZ


def _model_labelled(record):
    """The record with the strongest train of all its leads, if that is unmistakably a fetus.

    No classifier takes part, so the fit doesn't depend on an earlier one.
    """
    signal = record.signal[:, : round(LONGEST_S * record.fs)]
    with patch.object(trains, "identify", lambda *_: Identity(Origin.FETUS, 1.0, 1.0)):
        beats = extract(signal, record.fs, settings={"beats": {"abstain": False}}).fetal_beats
    intervals = np.diff(beats)
    steady = np.abs(np.diff(np.log(intervals))) < 0.05
    if steady.sum() < 0.9 * signal.shape[1] / record.fs / np.median(intervals) - 2:
        return None
    is_fetal = 120 < 60 / np.median(intervals) < 180
    return record._replace(signal=signal, reference=beats) if is_fetal else None
