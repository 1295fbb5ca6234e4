"""Notes on a recording, as data. `findings.wording` has each code's severity and its sentence."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from nsca_core.signals.segments import Segment

# Two notes that a reader also gives as the cause, if it can tell no sampling rate.
WHY_NO_RATE = {
    "ambiguous_rate": "Its titles state {rates} Hz, and not which is that of the leads.",
    "text_column": "Column {column} holds words, and is left out.",
}


@dataclass(frozen=True)
class Note:
    """``values`` fill in the code's sentence, and ``lead`` counts from 0.

    ``span_s`` is the start and end in seconds. None stands for the whole segment or record.
    """

    code: str
    values: Mapping[str, Any] = field(default_factory=dict)
    span_s: tuple[float, float] | None = None
    lead: int | None = None


Notes = tuple[Note, ...]


def in_record(notes: Iterable[Note], segment: Segment) -> list[Note]:
    """A segment's notes, with their spans counted from the start of the record."""

    def span_s(note: Note) -> tuple[float, float]:
        if note.span_s is None:
            return segment.own_start_s, segment.own_stop_s
        return segment.start_s + note.span_s[0], segment.start_s + note.span_s[1]

    return [replace(note, span_s=span_s(note)) for note in notes]


def joined(notes: Iterable[Note]) -> Notes:
    """Merge the notes that are equal apart from their spans, where those overlap or touch."""
    result: list[Note] = []
    latest: dict[str, int] = {}
    for note in notes:
        kind = repr(replace(note, span_s=None))
        before = result[latest[kind]].span_s if kind in latest else None
        if before and note.span_s and note.span_s[0] <= before[1] and before[0] <= note.span_s[1]:
            span_s = min(before[0], note.span_s[0]), max(before[1], note.span_s[1])
            result[latest[kind]] = replace(note, span_s=span_s)
        elif note.span_s or kind not in latest:
            latest[kind] = len(result)
            result.append(note)
    return tuple(result)
