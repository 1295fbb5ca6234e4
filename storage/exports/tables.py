"""Tidy tables: a row for each beat, episode, contraction, window or edit.

A column that holds a stored variable takes its unit and meaning from the variable's declaration.
"""

import json
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import fields
from typing import Any, NamedTuple, get_args, get_type_hints

import numpy as np
from numpy.typing import NDArray

from nsca.storage.corrections.belonging import Automatic
from nsca.storage.corrections.log import Correction, Event, Log, LogEntry
from nsca.storage.store.catalog import in_released_order
from nsca.storage.store.datasets import Dataset
from nsca.storage.store.reading import labels_of, stored_contractions, stored_episodes, unit_of
from nsca_core.arrays import COUNTS, Variable
from nsca_core.edits import OF_A_STRETCH, Changes, Kind
from nsca_core.measures.delineation import MARKS
from nsca_core.measures.episodes import EpisodeKind
from nsca_core.measures.heart import FetalHeart
from nsca_core.measures.rhythm import LABELS
from nsca_core.stages.measures import Measures, Windows
from nsca_core.uterus.contractions import Uterus

Columns = dict[str, NDArray[Any]]
# The declaration of each stored variable, from the annotations of the results' fields.
VARIABLES: dict[str, Variable] = {
    name: hint.__metadata__[0]
    for result in (FetalHeart, Measures, Uterus, Windows, Changes)
    for name, hint in get_type_hints(result, include_extras=True).items()
    if hasattr(hint, "__metadata__")
}


class Meaning(NamedTuple):
    unit: str
    meaning: str
    source: str

    def one_of(self, values: Iterable[str]) -> "Meaning":
        """The same meaning, followed by the values that the column can hold."""
        return self._replace(meaning=f"{self.meaning}: one of {', '.join(values)}")


class Table(NamedTuple):
    """``values`` gives a record's columns, in the order of their ``meanings``."""

    meanings: Mapping[str, Meaning]
    values: Callable[[Dataset], list[Any]]


def stored(variable: str) -> Meaning:
    """The meaning of a column that holds this stored variable."""
    return Meaning(VARIABLES[variable].units, VARIABLES[variable].long_name, variable)


def _beats(record: Dataset) -> list[Any]:
    fetal, maternal = record.length("fetal_beat_time"), record.length("maternal_beat_time")

    def fetal_only(values: NDArray[Any], otherwise: Any) -> NDArray[Any]:
        own = values if values.size else np.full(fetal, otherwise)
        return np.append(own, np.full(maternal, otherwise))

    return [
        np.repeat(["fetal", "maternal"], [fetal, maternal]),
        np.append(record["fetal_beat_time"], record["maternal_beat_time"]),
        np.append(record["fetal_interval"], record["maternal_interval"]),
        fetal_only(labels_of(record), ""),
        fetal_only(record["fetal_beat_confidence"], np.nan),
        fetal_only(record.get("normal_interval"), False),
        fetal_only(record.get("fetal_beat_edited"), False),
    ]


def _episodes(record: Dataset) -> list[Any]:
    rows = ((*each, each.is_prolonged) for each in stored_episodes(record))
    return list(zip(*rows, strict=True))


def _windows(record: Dataset) -> list[Any]:
    """A result that was made before a measure was declared has NaN for it."""
    unknown = np.full(record.get("window_start").size, np.nan)
    columns = (record.get(f"window_{name}") for name in WINDOW_COLUMNS)
    return [each if each.size else unknown for each in columns]


def _average_beats(record: Dataset) -> list[Any]:
    """The usual average beat with its SD, and the average for each label if there are several."""
    usual, classes = record["average_beat"], record.get("beat_class").tolist()
    if not np.isfinite(usual).any() or not record.length("fetal_beat_time"):
        return []
    others = record["class_average_beat"] if len(classes) > 1 else np.empty((0, *usual.shape))
    labels = ["usual", *classes[: len(others)]]
    grid = np.meshgrid(labels, record["lead"].tolist(), record["lag"], indexing="ij")
    label, lead, lag = (each.ravel() for each in grid)
    mean = np.append(usual, others)
    sd = np.append(record["average_beat_sd"], np.full(others.shape, np.nan))
    blank = np.full(sd.size, np.nan)
    if unit_of(record.attrs) == COUNTS:
        return [label, lead, lag, blank, blank, mean, sd]
    return [label, lead, lag, mean, sd, blank, blank]


def wave_marks(record: Dataset) -> tuple[dict[str, float], Container[str]]:
    """Each mark's time from the R peak, and the names of those that a person has edited."""
    edited = json.loads(record.attrs.get("edited_marks", "{}"))
    return json.loads(record.attrs["wave_marks"]), edited


def _wave_marks(record: Dataset) -> list[Any]:
    marks, edited = wave_marks(record)
    return [list(marks), list(marks.values()), [name in edited for name in marks]]


BEAT_TIMES = "fetal_beat_time, maternal_beat_time"
AVERAGES = "average_beat, class_average_beat"
INTERVALS = "fetal_interval, maternal_interval"
WITH_END = ("move", *OF_A_STRETCH)  # kinds of edit
WITH_TIME = set(get_args(Kind)) - {"unmark", "reviewed"}
RELEASED_WINDOW_COLUMNS = """
start end fetal_rate signal_loss baseline stv ltv sdnn rmssd sd1 sd2 lf_power mf_power hf_power
sample_entropy acceleration_capacity deceleration_capacity
"""
WINDOW_COLUMNS = in_released_order(
    (each.name.removeprefix("window_") for each in fields(Windows)), RELEASED_WINDOW_COLUMNS
)
TABLES = {
    "beats": Table(
        {
            "heart": Meaning("1", "fetal or maternal", BEAT_TIMES),
            "time_s": Meaning("s", "Time of the R peak in the record", BEAT_TIMES),
            "interval_s": stored("fetal_interval")._replace(source=INTERVALS),
            "label": stored("fetal_beat_label")._replace(meaning=f"One of {', '.join(LABELS)}"),
            "confidence": stored("fetal_beat_confidence"),
            "normal_interval": stored("normal_interval"),
            "edited": stored("fetal_beat_edited"),
        },
        _beats,
    ),
    "episodes": Table(
        {
            "start_s": stored("episode_start"),
            "end_s": stored("episode_end"),
            "kind": stored("episode_kind").one_of(get_args(EpisodeKind)),
            "depth_bpm": stored("episode_depth"),
            "area_beats": stored("episode_area"),
            "timing": stored("episode_timing"),
            "nadir_s": stored("episode_nadir"),
            "lag_s": stored("episode_lag"),
            "prolonged": stored("episode_prolonged"),
        },
        _episodes,
    ),
    "contractions": Table(
        {f"{name}_s": stored(f"contraction_{name}") for name in ("start", "peak", "end")},
        lambda record: list(stored_contractions(record).T),
    ),
    "windows": Table(
        {
            f"{name}_s" if name in ("start", "end") else name: stored(f"window_{name}")
            for name in WINDOW_COLUMNS
        },
        _windows,
    ),
    "average_beats": Table(
        {
            "label": Meaning("1", "usual, or the label of the averaged beats", "beat_class"),
            "lead": Meaning("1", "Name of the abdominal lead", "lead"),
            "lag_s": stored("lag"),
            "mean_uv": stored("average_beat")._replace(source=AVERAGES),
            "sd_uv": stored("average_beat_sd"),
            "mean_counts": Meaning(COUNTS, "In place of mean_uv, if the unit is unknown", AVERAGES),
            "sd_counts": Meaning(COUNTS, "In place of sd_uv, likewise", "average_beat_sd"),
        },
        _average_beats,
    ),
    "wave_marks": Table(
        {
            "mark": Meaning("1", "The start, peak or end of a wave", "wave_marks").one_of(MARKS),
            "lag_s": Meaning("s", "Time from the fetal R peak", "wave_marks"),
            "edited": Meaning("1", "A person set this mark", "edited_marks"),
        },
        _wave_marks,
    ),
}


def titles_of(table: str) -> list[str]:
    return ["record", "subject", *TABLES[table].meanings]


def rows_of(table: str, record: Dataset, subject: Any) -> Columns:
    """One record's part of a table."""
    values = TABLES[table].values(record) or [()] * len(TABLES[table].meanings)
    count = len(values[0])
    origin = [np.full(count, record.attrs["record"], object), np.full(count, subject, object)]
    columns = origin + [np.asarray(each) for each in values]
    return dict(zip(titles_of(table), columns, strict=True))


def edit_table(record: Dataset, log: Log, history: bool = False) -> dict[str, list[Any]]:
    """The edits in force, as columns; with ``history``, every entry. A missing time is NaN."""
    entries = log.entries if history else log.standing
    applied = {edit.id for edit in Automatic(record).applied(log)} if entries else set()

    def value(entry: LogEntry, field: str, kinds: Container[str]) -> float:
        return getattr(entry, field) if entry.kind in kinds else np.nan

    table: dict[str, list[Any]] = {
        "kind": [each.kind for each in entries],
        "time_s": [value(each, "time_s", WITH_TIME) for each in entries],
        "until_s": [value(each, "until_s", WITH_END) for each in entries],
        "author": [each.author for each in entries],
        "made_at": [each.made_at for each in entries],
        "applied": [each.id in applied for each in entries],
        "id": [each.id for each in entries],
    }
    if history:
        table["withdrawn"] = [each.id in log.withdrawals for each in entries]
        table["target"] = [each.target if isinstance(each, Event) else "" for each in entries]
    return table | {"name": [each.name if isinstance(each, Correction) else "" for each in entries]}
