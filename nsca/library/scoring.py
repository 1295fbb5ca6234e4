"""Scoring files of beats, one at a time or over a whole database."""

import glob
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from nsca.errors import about, explain
from nsca.library.recording import ingest_settings
from nsca.readers.discovery import REFERENCE_SUFFIXES, InputScan
from nsca.readers.inputs import opened, read_reference
from nsca.readers.reference import read_beats
from nsca.storage.names import STUDY_TABLES
from nsca.storage.store.layout import MARKER
from nsca_core.arrays import Floats
from nsca_core.errors import BadRecord, BadSettings
from nsca_core.findings.wording import sentences
from nsca_core.measures.scoring import score
from nsca_core.notes import Note
from nsca_core.settings import ScoreSettings
from nsca_core.validation import validated

# A file of beats is named after its record, with one of these endings. Earlier ones are preferred.
ENDINGS = (".beats.csv", ".fetal", *REFERENCE_SUFFIXES, ".csv", ".txt", ".npy", ".mat", ".npz")
# Signals, and the other files that an export writes for a record.
IGNORED = (
    *(".hea", ".dat", ".edf", ".bdf"),
    *(".heart_rate.csv", ".corrections.csv", ".automatic_beats.csv", ".episodes"),
)
AGREEMENT = ("success_rate", "ppa")


def checked_tolerance(tolerance_s: float) -> float:
    given = {"tolerance_s": tolerance_s}
    return validated(ScoreSettings, given, arguments={"tolerance_s": "tolerance_s"}).tolerance_s


@dataclass
class Lists:
    """How files of beats are read, and remarks on the rows that were left out of them."""

    fs: float | None
    decimal: str | None = None
    remarks: list[str] = field(default_factory=list)

    def read(self, path: Path, own_fs: float | None = None) -> Floats:
        notes: list[Note] = []
        with about(path):
            fs = self.fs or own_fs
            beats = read_beats(path, fs, ask_header=True, decimal=self.decimal, report=notes.append)
        self.remark(path, notes)
        return beats

    def remark(self, path: Path, notes: Sequence[Note]) -> None:
        self.remarks += [f"{path}: {sentence}" for sentence in sentences(notes)]


def score_file(beats: Path, reference: Path, lists: Lists, tolerance_s: float) -> dict[str, float]:
    """The scores of one file of beats against another, by column title."""
    found, true = lists.read(beats), lists.read(reference)
    if true.size == 0:
        with about(reference):
            raise BadRecord("It holds no beats. Give the reference second.")
    return _scores(found, true, tolerance_s)


def score_folder(
    beats: Path, reference: Path, lists: Lists, tolerance_s: float
) -> tuple[dict[str, list[Any]], list[str]]:
    """A table with a row for each record that has a reference and for their mean; and problems.

    A record whose beats are absent or unreadable counts as 0.
    """
    if not (beats.is_dir() and reference.is_dir()):
        remedy = "Give two files, or two folders."
        raise BadSettings(f"{beats} and {reference} are not both folders. {remedy}")
    if (beats / MARKER).exists():
        raise BadSettings(f"{beats} is a store. Give the folder that `nsca export` writes from it.")
    rows = {}
    problems: list[str] = []
    for name, true, own_fs, path in _references(reference, lists, problems):
        found: Floats = np.empty(0)
        try:
            file = _file_of_beats(beats, name, path)
            if file is None:
                raise BadRecord(f"There is no file of beats for {name} in {beats}.")
            found = lists.read(file, own_fs)
        except (BadRecord, OSError) as error:
            problems.append(f"{explain(error)} It counts as 0.")
        rows[name] = _scores(found, true, tolerance_s)
    if not rows:
        message = f"{reference} holds no reference beats to score. Give the database second."
        raise BadRecord(" ".join([*problems[:1], message]))
    table: dict[str, list[Any]] = {"record": [*rows, "mean"]}
    for column in next(iter(rows.values())):
        values = [row[column] for row in rows.values()]
        known = [value for value in values if np.isfinite(value)]
        table[column] = [*values, float(np.mean(known)) if known else np.nan]
    return table, problems


def _scores(found: Floats, true: Floats, tolerance_s: float) -> dict[str, float]:
    scores = vars(score(found, true, tolerance_s)).copy()
    last = {name: scores.pop(name) for name in AGREEMENT}
    scores["timing_error_ms"] = scores.pop("timing_error")
    return scores | {"beats": found.size, "reference_beats": true.size} | last


def _references(
    folder: Path, lists: Lists, problems: list[str]
) -> Iterator[tuple[str, Floats, float | None, Path]]:
    """Each record's name, reference beats, sampling rate and reference file.

    If no recording in the folder has a reference, its files are read as plain lists of beats.
    """
    settings = ingest_settings(fs_hz=lists.fs, decimal=lists.decimal)
    has_references = False
    for source in InputScan(str(folder)).sources(lambda _: settings):
        path = folder / (source.reference or source.files[0]).path
        try:
            with about(source.files[0].path), opened(source, settings) as file:
                given = read_reference(file)
                if given.problem:
                    raise BadRecord(given.problem)
        except (BadRecord, OSError) as error:
            if source.reference:
                problems.append(explain(error))
            continue
        if given.beats.size:
            has_references = True
            lists.remark(path, given.notes)
            yield source.name, given.beats, file.recording.fs, path
    if has_references:
        return
    for path in sorted(folder.rglob("[!.]*")):
        name = path.relative_to(folder).as_posix()
        ending = max((each for each in ENDINGS if name.endswith(each)), key=len, default="")
        if ending and not name.endswith(IGNORED) and path.name not in STUDY_TABLES:
            try:
                true = lists.read(path)
                yield name.removesuffix(ending).removesuffix(".edf"), true, None, path
            except BadRecord as error:
                problems.append(explain(error))


def _file_of_beats(folder: Path, name: str, reference: Path) -> Path | None:
    """The file of a record's beats, in its own subfolder or else at the top."""
    for stem in (folder / name, folder / Path(name).name):
        beside = sorted(stem.parent.glob(f"{glob.escape(stem.name)}.*"))
        endings = {
            path.name.removeprefix(stem.name): path
            for path in beside
            if not (path.name.endswith(IGNORED) or path.samefile(reference))
        }
        for ending in ENDINGS:
            if ending in endings:
                return endings[ending]
        if len(endings) == 1:
            return next(iter(endings.values()))
    return None
