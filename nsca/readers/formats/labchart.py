"""LabChart's exports, as text and as MAT. Both hold blocks, with a pause between any two."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nsca.readers.contents import Channel, Contents
from nsca.readers.formats.text.layout import NUMBER, SKIPPED, Layout, infer_layout, stated_rate
from nsca.readers.formats.text.notation import DAY_S, Notation, Stamps
from nsca_core.arrays import Floats
from nsca_core.errors import BadRecord
from nsca_core.pipeline.notes import Note, Notes

UNKNOWN_GAP_S = 2.0  # longer than any interval between beats
ROUNDING_S = 2.0  # of a block's time, at most. Blocks that overlap by more have wrong times.
ROUNDED_LENGTH = 12  # characters of a number that a spreadsheet has saved
FIELD = re.compile(r'"?([A-Za-z]+)="?[\t,;]?(.*)')
COMMENT = re.compile(r'[\t,; ]"?#.*')


def labchart(lines: Sequence[str]) -> Layout | None:
    """Each block starts with lines such as ``Interval=``, and its times start again.

    A time and a date may come before the channels, and comments after them.
    """
    first = next((n for n, line in enumerate(lines) if not FIELD.match(line)), 0)
    header = {found[1]: found[2] for found in map(FIELD.match, lines[:first]) if found}
    if not {"Interval", "ChannelTitle"} <= header.keys():
        return None
    rows = infer_layout(["" if FIELD.match(line) else COMMENT.sub("", line) for line in lines])
    blocks = _Blocks(rows.notation, header)
    before = max(len(rows.kinds) - len(blocks.heads), 0)
    blocks.has_seconds = before > 0 and rows.kinds[0] == NUMBER
    return replace(
        rows,
        first_line=0,
        kinds=[NUMBER] + [SKIPPED] * before + [NUMBER] * len(blocks.heads),
        heads=[Channel("time", "s")] + [Channel("")] * before + blocks.heads,
        fs=blocks.fs,
        notes=(),
        format="text (LabChart)",
        rewrite=blocks.with_time,
    )


class _Blocks:
    """Prefixes each row with its time from the start of the first block."""

    def __init__(self, notation: Notation, header: dict[str, str]) -> None:
        self.notation, self.header, self.has_seconds = notation, header, False
        self.fs, self.heads = self._rate_and_channels()
        self.first_day, self.next_s = self._day(), 0.0
        self.offset_s: float | None = None  # added to the block's times; None within a header

    def with_time(self, line: str) -> str:
        field = FIELD.match(line)
        if field:
            self.header[field[1]] = field[2]
            self.offset_s = None
            return "#"
        if not line.strip():
            return line
        delimiter, own_s = self.notation.delimiter, None
        if self.has_seconds:
            own_s = self.notation.number(line.partition(delimiter)[0].strip())
        if self.offset_s is None:
            self.next_s = self._start_s()
            self.offset_s = self.next_s - (own_s or 0)
        time_s = self.next_s if own_s is None else self.offset_s + own_s
        self.next_s = time_s + 1 / self.fs
        stamp = f"{time_s:.6f}".replace(".", self.notation.decimal)
        return stamp + delimiter + (COMMENT.sub("", line) if "#" in line else line)

    def _start_s(self) -> float:
        if not self.next_s:
            return 0.0
        if self._rate_and_channels() != (self.fs, self.heads):
            raise BadRecord("Its blocks differ in rate, channels or units. Export each alone.")
        day = self._day()
        if day is None or self.first_day is None:
            raise BadRecord("Its blocks have no ExcelDateTime. Export each alone.")
        start_s = (day - self.first_day) * DAY_S
        if start_s < self.next_s - ROUNDING_S:
            cause = "A block starts before the one above it ends, as when the clock is set back."
            raise BadRecord(f"{cause} Export each block alone.")
        return max(start_s, self.next_s)

    def _rate_and_channels(self) -> tuple[float, list[Channel]]:
        """The rate and the channels. A unit of ``*`` is that of the range, as in ``2.000 mV``."""
        fs, _ = stated_rate([f"Interval={self.header['Interval']}"])
        if not fs:
            raise BadRecord("Its Interval is not a valid duration. Export it again.")
        titles = self._cells("ChannelTitle")
        units, ranges = (self._cells(name) + [""] * len(titles) for name in ("UnitName", "Range"))
        return fs, [
            Channel(title, unit.strip("*") or span.rpartition(" ")[2])
            for title, unit, span in zip(titles, units, ranges, strict=False)
        ]

    def _day(self) -> float | None:
        """The block's start in days, from ExcelDateTime.

        If a spreadsheet has rounded that to about a second, the date beside it gives the fraction.
        """
        number, date = [*self._cells("ExcelDateTime"), ""][:2]
        day = self.notation.number(number) if number else None
        if day is None:
            return None
        off_s = ((Stamps().seconds(date) or np.nan) - day * DAY_S + 30) % 60 - 30
        return day + off_s / DAY_S if len(number) <= ROUNDED_LENGTH and abs(off_s) < 1 else day

    def _cells(self, name: str) -> list[str]:
        notation = self.notation if self.notation.delimiter != " " else Notation("\t", ".")
        return notation.split(self.header.get(name, "").rstrip(notation.delimiter))


def from_labchart(found: Mapping[str, Any], labels_of: Callable[[int], list[str]]) -> Contents:
    """LabChart's MAT export: one vector, with a start and an end for each channel of each block.

    ``labels_of`` takes the number of channels and returns their labels.
    """
    try:
        data = np.asarray(found["data"], dtype=float).ravel()
        starts, ends = (np.array(found[n], int, ndmin=1) for n in ("datastart", "dataend"))
        count = np.size(found.get("titles", starts)) if starts.ndim == 1 else len(starts)
        starts, ends = starts.reshape(count, -1) - 1, ends.reshape(count, -1)
        rates = np.resize(np.asarray(found.get("samplerate", 0.0), dtype=float), starts.shape)
    except (ValueError, TypeError):
        raise BadRecord("datastart and dataend don't describe its data. Export it again.") from None
    present = starts >= 0  # by channel and block
    fs = float(rates.max(initial=0))
    if not present.any() or ends.max() > data.size or np.any(present & (ends <= starts)):
        raise BadRecord("datastart and dataend reach beyond its data. Export it again.")
    relative_rates = rates.max(axis=1) / fs if fs > 0 else np.ones(count)
    if np.any(present & (rates != rates.max(axis=1, keepdims=True))):
        raise BadRecord("A channel changes its rate between blocks. Export each block alone.")
    sizes = np.where(present, ends - starts, 0)
    lengths = np.max(sizes / np.where(relative_rates > 0, relative_rates, 1)[:, None], axis=0)
    offsets, notes = _block_offsets(lengths, np.ravel(found.get("blocktimes", ())), fs)

    def read(chosen: Sequence[int], start: int, stop: int) -> Floats:
        result = np.full((len(chosen), stop - start), np.nan)
        for row, number in zip(result, chosen, strict=True):
            for block in np.flatnonzero(present[number]):
                at = round(offsets[block] * relative_rates[number]) - start
                values = data[starts[number, block] : ends[number, block]][max(-at, 0) :]
                place = row[max(at, 0) :][: values.size]
                place[:] = values[: place.size]
        return result

    texts = [str(unit).strip() for unit in np.ravel(found.get("unittext", []))]
    numbers = np.ravel(found.get("unittextmap", [])).astype(int)
    units = [""] * count
    if numbers.size == starts.size:
        numbers = numbers.reshape(count, -1).max(axis=1)
        units = [texts[n - 1] if 0 < n <= len(texts) else "" for n in numbers]
    channels = [
        Channel(label, unit, rate or 1, "" if any(has) else "it is empty")
        for label, unit, rate, has in zip(
            labels_of(count), units, relative_rates, present, strict=True
        )
    ]
    length = round(offsets[-1] + lengths[-1])
    return Contents("MAT (LabChart)", channels, fs or None, length, read, notes)


def _block_offsets(lengths: Floats, days: Floats, fs: float) -> tuple[Floats, Notes]:
    """Each block's first sample in the recording, from its length and its start in ``days``."""
    if lengths.size == 1:
        return np.zeros(1), ()
    gaps = np.diff(days) * DAY_S * fs - lengths[:-1] if days.size == lengths.size else None
    notes: Notes = ()
    if gaps is None or gaps.min() < -ROUNDING_S * fs:
        gaps = np.full(lengths.size - 1, UNKNOWN_GAP_S * fs)
        notes = (Note("untimed_blocks", {"count": lengths.size, "gap_s": UNKNOWN_GAP_S}),)
    return np.append(0, np.cumsum(lengths[:-1] + np.maximum(gaps, 0))), notes
