"""What a record shows, in words: its measures, its episodes and the stretches worth a look."""

import json
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from nsca.storage.store.catalog import FIELDS, OK
from nsca.storage.store.datasets import Dataset
from nsca.storage.store.studies import METRICS
from nsca_core.measures.doubts import Doubt, find_doubts
from nsca_core.measures.heart_rate import RATE_HZ
from nsca_core.signals.windows import moving_mean

STRIP_S = 6.0
MOST_STRIPS = 4  # for doubts, and as many for episodes
MEASURES = [
    name
    for name, hint in FIELDS.items()
    if hint.__origin__ is float and name not in (*METRICS, "fetuses") and not name.endswith("_sd")
]


@dataclass(frozen=True)
class Measure:
    """``value`` is empty where the measure is missing, and ``why`` then gives the cause."""

    name: str
    title: str
    value: str
    units: str
    why: str


@dataclass(frozen=True)
class EpisodeRow:
    kind: str
    start_s: float
    end_s: float
    depth: float
    area: float


@dataclass(frozen=True)
class Strip:
    title: str
    start_s: float


def measures_of(record: Dataset, names: Iterable[str] = MEASURES) -> list[Measure]:
    attrs, found = record.attrs, []
    causes = json.loads(attrs.get("missing_measures", "{}"))
    unexplained = "the release that made this result did not give it"
    for name in names:
        units, title = FIELDS[name].__metadata__
        decimals = 2 if name in ("quality", "t_qrs_ratio") else int(units not in ("1", "s"))
        value = f"{attrs[name]:.{decimals}f}" if name in attrs else ""
        if f"{name}_sd" in attrs:
            value += f" ± {attrs[f'{name}_sd']:.{decimals}f}"
        why = "" if value else causes.get(name, unexplained)
        found.append(Measure(name, title, value, units.strip("1"), why))
    return found


def scores_of(record: Dataset) -> list[Measure]:
    return measures_of(record, (name for name in METRICS if name in record.attrs))


def episodes_of(record: Dataset) -> list[EpisodeRow]:
    kinds = [kind.replace("_", " ") for kind in record["episode_kind"]]
    for number in np.flatnonzero(record.get("episode_prolonged")):
        kinds[number] = f"prolonged {kinds[number]}"
    numbers = (
        record[name].tolist() if name in record else [math.nan] * len(kinds)
        for name in ("episode_start", "episode_end", "episode_depth", "episode_area")
    )
    return [EpisodeRow(*each) for each in zip(kinds, *numbers, strict=True)]


def doubts_of(record: Dataset) -> list[Doubt]:
    beats = record["fetal_beat_time"], record["fetal_beat_confidence"], record["fetal_interval"]
    rates = record["fetal_heart_rate"], record["maternal_heart_rate"]
    unusable = np.column_stack([record.get("unusable_start"), record.get("unusable_end")])
    return find_doubts(*beats, *rates, record.get("reference_beat_time"), unusable)


def stretches_of(record: Dataset) -> list[Strip]:
    """The most doubtful places, the longest episodes, and the best stretch. No two overlap."""
    chosen: list[Strip] = []

    def choose(candidates: Iterable[tuple[str, float]], most: int) -> None:
        limit = len(chosen) + most
        for title, middle_s in candidates:
            start_s = max(min(middle_s - STRIP_S / 2, record.attrs["duration"] - STRIP_S), 0.0)
            if len(chosen) < limit and all(abs(start_s - s.start_s) >= STRIP_S for s in chosen):
                chosen.append(Strip(title, start_s))

    doubts = sorted(doubts_of(record), key=lambda each: -each.weight)
    choose(((f"Doubtful: {', '.join(d.reasons)}", middle_of(d)) for d in doubts), MOST_STRIPS)
    episodes = sorted(episodes_of(record), key=lambda each: each.start_s - each.end_s)
    choose(((f"Episode: {e.kind}", (e.start_s + e.end_s) / 2) for e in episodes), MOST_STRIPS)
    if record.attrs["status"] == OK:
        quality = moving_mean(record["signal_quality"], round(2 * STRIP_S * RATE_HZ))
        choose([("The most confident beats", float(np.argmax(quality)) / RATE_HZ)], 1)
    return sorted(chosen, key=lambda each: each.start_s)


def middle_of(doubt: Doubt) -> float:
    """Where to centre a strip. A long doubt is shown from where it begins."""
    return doubt.start_s + min(doubt.end_s - doubt.start_s, STRIP_S - 1) / 2


def clock(time_s: float) -> str:
    """Elapsed time as m:ss, or h:mm:ss."""
    minutes, seconds = divmod(round(time_s), 60)
    hours = f"{minutes // 60}:" if minutes >= 60 else ""
    return f"{hours}{minutes % 60:0{1 + bool(hours)}}:{seconds:02}"
