"""A record's labels and episodes in the vocabularies of WFDB and EDF+."""

from collections.abc import Iterator

import numpy as np

from nsca.storage.exports.edf_file import Annotation
from nsca.storage.store.datasets import Dataset
from nsca.storage.store.reading import labels_of, stored_contractions, stored_episodes
from nsca.storage.store.upgrade import UNLABELLED
from nsca_core.arrays import Floats

PLAIN = ("normal", UNLABELLED)


def wfdb_beats(record: Dataset) -> tuple[list[str], list[str]]:
    """Each beat's symbol, and its label as a note unless that is ``normal``.

    An ectopic beat is S or V by its shape alone, and Q is a beat that can't be classified.
    """
    labels = labels_of(record)
    is_ectopic = np.isin(np.arange(labels.size), np.flatnonzero(record.get("fetal_beat_ectopic")))
    is_odd = labels == "other_shape"
    kinds = labels == "premature", is_odd & is_ectopic, is_odd | (labels == "doubtful")
    symbols = np.select(kinds, ["S", "V", "Q"], "N")
    return symbols.tolist(), np.where(np.isin(labels, PLAIN), "", labels).tolist()


def wfdb_episodes(record: Dataset) -> tuple[Floats, list[str], list[str]]:
    """Times, symbols and notes. Episodes overlap, so each has its own ``(kind`` and ``kind)``."""
    marks = []
    for kind, start_s, end_s in _episodes(record):
        marks += [(start_s, 1, f"({kind}"), (end_s, 0, f"{kind})")]
    marks += [(at, 2, note) for at, note in _moments(record)]
    marks.sort()
    return np.array([at for at, *_ in marks]), ["+"] * len(marks), [note for *_, note in marks]


def edf_annotations(record: Dataset) -> Iterator[Annotation]:
    """``QRS`` for every beat, its label too unless that is ``normal``, and the episodes."""
    for time_s, label in zip(record["fetal_beat_time"].tolist(), labels_of(record), strict=True):
        yield Annotation(time_s, "QRS")
        if label not in PLAIN:
            yield Annotation(time_s, f"Beat: {label}")
    for kind, start_s, end_s in _episodes(record):
        yield Annotation(start_s, kind, end_s - start_s)
    yield from (Annotation(*each) for each in _moments(record))


def _episodes(record: Dataset) -> Iterator[tuple[str, float, float]]:
    """Episodes, spells and contractions."""
    yield from ((each.kind, each.start_s, each.end_s) for each in stored_episodes(record))
    yield from (("contraction", a, b) for a, _, b in stored_contractions(record).tolist())


def _moments(record: Dataset) -> Iterator[tuple[float, str]]:
    """The peak of each contraction, and the nadir of each deceleration that has a timing."""
    yield from ((at, "Contraction peak") for at in record.get("contraction_peak").tolist())
    yield from ((e.nadir_s, f"Nadir: {e.timing}") for e in stored_episodes(record) if e.timing)
