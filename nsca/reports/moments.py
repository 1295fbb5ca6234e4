"""The moments of a record that its page shows as strips: doubts, events and examples."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from nsca.storage.store.datasets import Dataset
from nsca.storage.store.reading import labels_of, stored_episodes
from nsca_core.arrays import RATE_HZ
from nsca_core.findings.doubts import Doubt, doubts_of
from nsca_core.findings.summary import is_unchecked
from nsca_core.findings.wording import Remark
from nsca_core.measures.heart import OK
from nsca_core.measures.rhythm import ARRHYTHMIAS
from nsca_core.signals.windows import moving_mean
from nsca_core.words import clock

SINGLE_BEATS = {"premature": "Premature beat", "other_shape": "Beat of another shape"}
TOO_SLOW = ("tachysystole", "sinusoidal", "low_variability")  # to be seen in a few beats
STRIP_S = 6.0
MOST_STRIPS = 4  # for doubts
LEAD_IN_S = 1.0  # shown before a time that a note names


@dataclass(frozen=True)
class Event:
    title: str
    time_s: float


def events_of(record: Dataset) -> list[Event]:
    """The longest episode of each kind, and the most confident beat of each unusual kind."""
    events = []
    episodes = [each for each in stored_episodes(record) if each.kind not in TOO_SLOW]
    for description in dict.fromkeys(each.description for each in episodes):
        alike = [each for each in episodes if each.description == description]
        one = max(alike, key=lambda each: each.end_s - each.start_s)
        title = f"Episode: {description}, {clock(one.start_s)} to {clock(one.end_s)}"
        if len(alike) > 1:
            title += f", the longest of {len(alike)}"
        # Show an arrhythmia's onset, which is what identifies it.
        middle_s = one.start_s if one.kind in ARRHYTHMIAS else (one.start_s + one.end_s) / 2
        events.append(Event(title, middle_s))
    labels = labels_of(record)
    for label, name in SINGLE_BEATS.items():
        alike_at = np.flatnonzero(labels == label)
        if alike_at.size:
            best = alike_at[np.argmax(record["fetal_beat_confidence"][alike_at])]
            time_s = float(record["fetal_beat_time"][best])
            others = f", one of {alike_at.size}" if alike_at.size > 1 else ""
            events.append(Event(f"{name} at {clock(time_s)}{others}", time_s))
    return events


@dataclass
class Moment:
    """One strip, perhaps of a given ``lead``, with its ``notes`` and the ``times`` linked to it."""

    title: str
    start_s: float
    lead: int | None = None
    notes: list[str] = field(default_factory=list)
    times: list[str] = field(default_factory=list)

    @property
    def anchor(self) -> str:
        return f"strip-{self.start_s:.2f}" + ("" if self.lead is None else f"-{self.lead + 1}")

    def holds(self, time_s: float) -> bool:
        return self.start_s <= time_s < self.start_s + STRIP_S


def strip_start(record: Dataset, wanted_s: float) -> float:
    """Clip ``wanted_s`` so that a strip that starts there lies within the record."""
    return float(max(min(wanted_s, record.attrs["duration"] - STRIP_S), 0.0))


def middle_of(doubt: Doubt) -> float:
    """Where to centre a strip. A long doubtful stretch is shown from its start."""
    return doubt.start_s + min(doubt.end_s - doubt.start_s, STRIP_S - 1) / 2


def moments_of(record: Dataset, remarks: Sequence[Remark]) -> list[Moment]:
    """Choose the strips of a record's page, in time order.

    They show the most doubtful stretches, each kind of event, the least confident beat, the times
    in the notes, and the best stretch. Only an event gets a new strip if another already shows it.
    Beats with no confidence have no least or best, so a plain example is shown.
    """
    chosen: list[Moment] = []

    def add(title: str, start_s: float, lead: int | None = None) -> Moment:
        chosen.append(Moment(title, strip_start(record, start_s), lead))
        return chosen[-1]

    def choose(candidates: Iterable[tuple[str, float]], most: int) -> None:
        limit = len(chosen) + most
        for title, middle_s in candidates:
            if len(chosen) < limit and not any(each.holds(middle_s) for each in chosen):
                add(title, middle_s - STRIP_S / 2)

    doubts = sorted(doubts_of(record), key=lambda each: -each.weight)
    choose(((f"Doubtful: {', '.join(d.reasons)}", middle_of(d)) for d in doubts), MOST_STRIPS)
    for event in events_of(record):
        start_s = strip_start(record, event.time_s - STRIP_S / 2)
        anchor = Moment(event.title, start_s).anchor
        same = next((each for each in chosen if each.anchor == anchor), None)
        if same:
            same.title += f". {event.title}"
        else:
            add(event.title, start_s)
    has_beats, has_confidence = record.attrs["status"] == OK, not is_unchecked(record.attrs)
    if has_beats and has_confidence:
        confidence = record["fetal_beat_confidence"].copy()
        confidence[[0, -1]] = np.inf  # low only because these beats lack a neighbour
        choose([("The least sure beat", record["fetal_beat_time"][np.argmin(confidence)])], 1)
    for remark in remarks:
        for place in remark.places:
            time_s, lead = place.time_s, place.lead
            showing = (m for m in chosen if m.holds(time_s) and lead in (None, m.lead))
            moment = next(showing, None) or add("Noted", time_s - LEAD_IN_S, lead)
            if remark.text not in moment.notes:
                moment.notes.append(remark.text)
            if all(clock(time_s) not in each.times for each in chosen):
                moment.times.append(clock(time_s))
    if has_beats and has_confidence:
        quality = moving_mean(record["signal_quality"], round(2 * STRIP_S * RATE_HZ))
        choose([("The most confident beats", float(np.argmax(quality)) / RATE_HZ)], 1)
    elif has_beats:
        beats = record["fetal_beat_time"]
        choose([("An example of the beats", float(beats[beats.size // 2]))], 1)
    return sorted(chosen, key=lambda each: each.start_s)
