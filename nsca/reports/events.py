"""One example of each kind of event in a record."""

from dataclasses import dataclass

import numpy as np

from nsca.storage.store.datasets import Dataset
from nsca.storage.store.episodes import stored_episodes
from nsca.storage.store.records import labels_of
from nsca_core.measures.rhythm import ARRHYTHMIAS
from nsca_core.pipeline.wording import clock

SINGLE_BEATS = {"premature": "Premature beat", "other_shape": "Beat of another shape"}
TOO_SLOW = ("tachysystole", "sinusoidal", "low_variability")  # to be seen in a few beats


@dataclass(frozen=True)
class Event:
    title: str
    time_s: float


def events_of(record: Dataset) -> list[Event]:
    """The longest episode of each kind, and the most confident beat of each unusual kind."""
    events, episodes = [], [each for each in stored_episodes(record) if each.kind not in TOO_SLOW]
    for description in dict.fromkeys(each.description for each in episodes):
        alike = [each for each in episodes if each.description == description]
        one = max(alike, key=lambda each: each.end_s - each.start_s)
        title = f"Episode: {description}, {clock(one.start_s)} to {clock(one.end_s)}"
        title += f", the longest of {len(alike)}" * (len(alike) > 1)
        # Show an arrhythmia's onset, which is what identifies it.
        middle_s = one.start_s if one.kind in ARRHYTHMIAS else (one.start_s + one.end_s) / 2
        events.append(Event(title, middle_s))
    labels = labels_of(record)
    for label, name in SINGLE_BEATS.items():
        if (alike_at := np.flatnonzero(labels == label)).size:
            best = alike_at[np.argmax(record["fetal_beat_confidence"][alike_at])]
            time_s = float(record["fetal_beat_time"][best])
            others = f", one of {alike_at.size}" * (alike_at.size > 1)
            events.append(Event(f"{name} at {clock(time_s)}{others}", time_s))
    return events
