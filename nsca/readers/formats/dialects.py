"""Text exports that are recognised by their header, and read by their program's rules.

A dialect takes a table's first lines, and returns its layout, or None if another program wrote it.
"""

import json
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nsca.readers.contents import Channel
from nsca.readers.decoding import LARGEST_SIDECAR, first_bytes
from nsca.readers.formats.axes import CLOCK, named_unit
from nsca.readers.formats.text.layout import NUMBER, SKIPPED, Layout, infer_layout, stated_rate
from nsca.readers.formats.text.notation import DAY_S, Notation, Stamps
from nsca.readers.formats.text.rows import first_rows
from nsca_core.arrays import Floats
from nsca_core.errors import BadRecord

PARSING_ERRORS = (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError)
COUNTER = Channel("sample")
SIDECAR = "The JSON file beside it"
LABCHART_FIELD = re.compile(r'"?([A-Za-z]+)="?[\t,;]?(.*)')
LABCHART_COMMENT = re.compile(r'[\t,; ]"?#.*')
BLOCK_ROUNDING_S = 2.0  # of a LabChart block's time. Blocks that overlap by more have wrong times.
ROUNDED_LENGTH = 12  # characters of a number that a spreadsheet has saved
OPENBCI_LEADS = (16, 8, 4)  # of a Cyton with its Daisy, a Cyton and a Ganglion
BRAINFLOW_LEADS = {32: 16, 24: 8, 25: 4, 15: 4}  # by the columns that those boards write
BRAINFLOW_NARROWEST = 9
PLUX_SPAN_MV = {"bitalino": 3.3 / 1.1, "biosignalsplux": 3.0 / 1.019}  # the ECG's supply over gain
PLUX_VOLTAGES = ("ECG", "EMG", "EEG", "EOG", "EGG", "RAW", "CUSTOM")


def layout_of(
    lines: Sequence[str], later: Iterable[str] = (), decimal: str | None = None
) -> Layout:
    """A table's layout, from the first dialect that recognises it, or else by inference."""
    for dialect in (labchart, openbci, opensignals, shimmer, acqknowledge, brainflow):
        try:
            layout = dialect(lines) if lines else None
            if layout:
                return layout
        except BadRecord:
            raise
        except PARSING_ERRORS:
            raise BadRecord("Its header is malformed or cut short. Export it again.") from None
    return infer_layout(lines, later, decimal)


def _layout_below(lines: Sequence[str], header: int) -> Layout:
    """The layout of the rows below a header of that many lines."""
    return infer_layout([""] * header + list(lines[header:]))


def labchart(lines: Sequence[str]) -> Layout | None:
    """LabChart: each block starts with lines such as ``Interval=``, and its times start again.

    A time and a date may come before the channels, and comments after them.
    """
    first = next((n for n, line in enumerate(lines) if not LABCHART_FIELD.match(line)), 0)
    header = {found[1]: found[2] for found in map(LABCHART_FIELD.match, lines[:first]) if found}
    if not {"Interval", "ChannelTitle"} <= header.keys():
        return None
    plain = ["" if LABCHART_FIELD.match(x) else LABCHART_COMMENT.sub("", x) for x in lines]
    rows = infer_layout(plain)
    blocks = _LabChartBlocks(rows.notation, header)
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


class _LabChartBlocks:
    """Prefixes each row with its time from the start of the first block."""

    def __init__(self, notation: Notation, header: dict[str, str]) -> None:
        self.notation, self.header, self.has_seconds = notation, header, False
        self.fs, self.heads = self._rate_and_channels()
        self.first_day, self.next_s = self._day(), 0.0
        self.offset_s: float | None = None  # added to the block's times; None within a header

    def with_time(self, line: str) -> str:
        field = LABCHART_FIELD.match(line)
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
        return stamp + delimiter + (LABCHART_COMMENT.sub("", line) if "#" in line else line)

    def _start_s(self) -> float:
        if not self.next_s:
            return 0.0
        if self._rate_and_channels() != (self.fs, self.heads):
            raise BadRecord("Its blocks differ in rate, channels or units. Export each alone.")
        day = self._day()
        if day is None or self.first_day is None:
            raise BadRecord("Its blocks have no ExcelDateTime. Export each alone.")
        start_s = (day - self.first_day) * DAY_S
        if start_s < self.next_s - BLOCK_ROUNDING_S:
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
        date_s = Stamps().seconds(date) or np.nan
        off_s = (date_s - day * DAY_S + 30) % 60 - 30  # within the minute
        return day + off_s / DAY_S if len(number) <= ROUNDED_LENGTH and abs(off_s) < 1 else day

    def _cells(self, name: str) -> list[str]:
        notation = self.notation if self.notation.delimiter != " " else Notation("\t", ".")
        return notation.split(self.header.get(name, "").rstrip(notation.delimiter))


def openbci(lines: Sequence[str]) -> Layout | None:
    """OpenBCI GUI: a counter, the leads in µV, other inputs, and up to two kinds of time stamp.

    From version 5 the columns have names. The first row may be a placeholder of zeros.
    """
    if not re.match(r"\"?% ?(OpenBCI|OBCI)", lines[0]):
        return None
    first = next((n for n, line in enumerate(lines) if re.match(r"\s*\d", line)), len(lines))
    above = lines[:first]
    is_placeholder = not re.search("[1-9]", lines[first])
    layout = _layout_below(lines, first + 1 if is_placeholder else first)
    width, values = len(layout.kinds), first_rows(layout, lines)
    medians = dict(zip(layout.columns, np.median(np.nan_to_num(values), axis=0), strict=True))
    stamps = [n for n in medians if medians[n] > 1e9 or layout.kinds[n] == CLOCK]
    titles = next((line for line in above if line.strip('"').startswith("Sample Index")), "")
    names = re.split(r"\"?\s*[,;\t]\s*\"?", titles)
    leads = sum(bool(re.match("E[XE]G Channel", name)) for name in names)
    if not leads:
        stated = re.search(r"Number of channels = (\d+)", " ".join(above))
        inputs = min(stamps, default=width) - 1
        leads = int(stated[1]) if stated else max(n for n in OPENBCI_LEADS if n <= inputs)
    names += [""] * width
    heads = [_openbci_counter(values)]
    heads += [_board_input(names[n], n <= leads) for n in range(1, width)]
    # A spreadsheet may have rounded either kind of stamp.
    ticks = dict(zip(layout.columns, np.count_nonzero(np.diff(values.T), axis=1), strict=True))
    for n in stamps:
        is_finest = n == max(stamps, key=lambda column: ticks[column])
        unit = "ms" if medians[n] > 1e11 else "s"
        heads[n] = Channel("time", unit) if is_finest else None
    return layout.described("OpenBCI", heads, stated_rate(above)[0])


def brainflow(lines: Sequence[str]) -> Layout | None:
    """BrainFlow has no header: a counter, the leads in µV, other inputs, Unix time, a marker."""
    row = r"\d{1,3}([.,]0+)?([\t,;])[-+\d.,;\tEe]+\2\d{10}([.,]\d+)?\2\d([.,]0+)?"
    if not all(len(line) < 2000 and re.fullmatch(row, line) for line in lines[:3]):
        return None
    layout = infer_layout(lines)
    width = len(layout.kinds)
    if width < BRAINFLOW_NARROWEST:
        return None
    values = first_rows(layout, lines)
    # For an unknown board, the leads end at the last input that changes in most rows.
    is_held = np.mean(np.diff(values, axis=0, prepend=np.nan) == 0, axis=0) > 0.5
    leads = BRAINFLOW_LEADS.get(width) or max(np.flatnonzero(~is_held[:-2]), default=0)
    inputs = [_board_input("", bool(n < leads)) for n in range(width - 3)]
    ends = Channel("time", "s"), Channel("marker", is_lead=False)
    return layout.described("BrainFlow", [_openbci_counter(values), *inputs, *ends])


def _board_input(name: str, is_lead: bool) -> Channel:
    return Channel(name, "uV" if is_lead else "", is_lead=is_lead)


def _openbci_counter(rows: Floats) -> Channel | None:
    """None for a Ganglion, whose counter repeats each value: only its times show its losses."""
    return COUNTER if np.mean(np.diff(rows[:, 0], prepend=np.nan) == 0) < 0.25 else None


def opensignals(lines: Sequence[str]) -> Layout | None:
    """OpenSignals: a line of JSON lists each device's counter, digital pins and sensors."""
    if not lines[0].startswith("# OpenSignals Text File Format"):
        return None
    cell = lines[1].replace('""', '"') if lines[1][0] == '"' else lines[1]  # from a spreadsheet
    listed = json.loads(cell.strip('#" \t,;')).values()
    devices = sorted(listed, key=lambda each: each.get("position", 0))
    heads: list[Channel | None] = []
    for device in devices:
        sensors = [_plux_sensor(device, n) for n in range(-len(device["sensor"]), 0)]
        pins = [Channel(str(name), is_lead=False) for name in device["column"][1 : -len(sensors)]]
        heads += [None if heads else COUNTER, *pins, *sensors]
    fs = float(devices[0]["sampling rate"])
    return _layout_below(lines, 2).described("OpenSignals", heads, fs)


def _plux_sensor(device: dict[str, Any], from_end: int) -> Channel:
    sensor, label = str(device["sensor"][from_end]).upper(), str(device["label"][from_end])
    if not sensor.startswith("ECG"):  # other sensors can be leads only if there is no ECG sensor
        has_ecg = any(str(each).upper().startswith("ECG") for each in device["sensor"])
        may_be_lead = sensor.startswith(PLUX_VOLTAGES) and not has_ecg
        return Channel(label, is_lead=None if may_be_lead else False)
    if device.get("convertedValues"):
        return Channel(label, "mV", is_lead=True)
    spans_mv = [mv for name, mv in PLUX_SPAN_MV.items() if name in device.get("device", "")]
    if not spans_mv or "resolution" not in device:
        return Channel(label, is_lead=True)
    bits = np.resize(device["resolution"][::-1], -from_end)[-1]  # repeated, if the list is short
    levels = 2.0**bits
    return Channel(label, "mV", is_lead=True, zero=levels / 2, gain=spans_mv[0] / levels)


def shimmer(lines: Sequence[str]) -> Layout | None:
    """Consensys writes rows of names and units; ShimmerCapture of devices, names, kinds and units.

    The battery and the respiration are in mV too. Raw columns may stand beside calibrated ones.
    """
    at = 1 if lines[0].strip('"').startswith("sep=") else 0
    is_consensys = re.search(r"(?i)_Timestamp\w*_(UN)?CAL\b", "".join(lines[at : at + 1]))
    is_capture = len(lines) > 4 and re.fullmatch(r"((RAW|CAL|UNCAL)[\t,; ]*){2,}", lines[2])
    if not (is_consensys or is_capture):
        return None
    layout = _layout_below(lines, 4 if is_capture else at + 2)
    header = lines[1:4] if is_capture else [lines[at], *lines[at : at + 2]]
    names, kinds, units = map(layout.notation.split, header)
    # Each name starts with that of the device, which may have been named after the patient.
    stamps = (re.match("(?i)(.*_)time ?stamp", name) for name in names)
    device = next((found[1] for found in stamps if found), "")
    names = [name.removeprefix(device) for name in names]
    heads: list[Channel | None] = []
    has_calibrated = any(re.search(r"(\b|_)CAL$", kind) for kind in kinds)
    for name, kind, unit in zip(filter(None, names), kinds, units, strict=False):
        is_used = bool(re.search(r"(\b|_)CAL$", kind)) or not has_calibrated
        if re.search("(?i)time ?stamp", name):
            is_first = not any(each and each.label == "time" for each in heads)
            heads.append(Channel("time", "ms") if is_used and is_first and has_calibrated else None)
        else:
            found = re.search(r"(?i)(ECG|EMG|ExG\d?)[_ ](?:[LRV][ALx]-[LR][AL]|CH\d)", name)
            is_lead = bool(found) and is_used and not re.search("IBI|toHR", name)
            unit = re.sub(r"(?i)^mVolts?\*?$", "mV", unit)
            heads.append(Channel(found[0] if found and is_lead else name, unit, is_lead=is_lead))
    return layout.described("Shimmer", heads)


def acqknowledge(lines: Sequence[str]) -> Layout | None:
    """AcqKnowledge: the interval, each channel's label and unit, a row of titles, one of counts."""
    plain = [line.strip(' \t,;"') for line in lines]
    at = next((n for n, line in enumerate(plain[:6]) if re.fullmatch(r"\d+ channels?", line)), 0)
    if not at or not re.search(r"sec ?/ ?sample", plain[at - 1]):
        return None
    end = at + 1 + 2 * int(plain[at].split()[0])
    labels, units = plain[at + 1 : end : 2], plain[at + 2 : end : 2]
    if re.search(r"CH\d", plain[end]):
        end += 1
    cells = re.findall(r"[^\s,;]+", plain[end].replace("samples", ""))
    has_counts = len(cells) == len(labels) and all(c.isdigit() and int(c) > 99 for c in cells)
    has_counts &= "CH" in plain[end - 1]
    counts = list(map(int, cells)) if has_counts else [0] * len(labels)
    layout = _layout_below(lines, end + 1 if has_counts else end)
    heads = [
        Channel(label, unit, is_lead=False if count < 0.9 * max(counts) else None)
        for label, unit, count in zip(labels, units, counts, strict=True)
    ]
    fs, _ = stated_rate([plain[at - 1]])
    unit_s = named_unit(Channel(plain[end - 1][:9]))
    if not (fs and unit_s):  # any column of times is skipped
        has_times = len(layout.kinds) > len(heads)
        return layout.described("AcqKnowledge", [None, *heads] if has_times else heads, fs)
    layout = replace(layout, rewrite=_numbering(layout.notation, fs * unit_s))
    return layout.described("AcqKnowledge", [COUNTER, *heads], fs)


def _numbering(notation: Notation, samples_per_unit: float) -> Callable[[str], str]:
    """A function that replaces each row's time by its sample number.

    The times have only six digits, so rows count as consecutive unless a jump exceeds the rounding.
    """
    number = -1.0

    def numbered(line: str) -> str:
        nonlocal number
        time, delimiter, rest = line.lstrip(" ").partition(notation.delimiter)
        value = notation.number(time)
        if value is None or not abs(value) < 1e12:
            return line
        number += 1
        stated = value * samples_per_unit
        if abs(stated - number) > 0.5 + 2e-5 * abs(stated):
            number = round(stated)
        return f"{number:.0f}{delimiter}{rest}"

    return numbered


def bids(sidecars: Sequence[Path], lines: Sequence[str]) -> Layout:
    """A BIDS physiological recording has no header: its JSON sidecars give the rate and columns.

    They are in the order of the standard's inheritance, so a later one overrides an earlier one.
    """
    facts: dict[str, Any] = {}
    try:
        for sidecar in sidecars:
            facts |= json.loads(first_bytes(sidecar, LARGEST_SIDECAR))
        units = [str(facts.get(name, {}).get("Units", "")) for name in facts["Columns"]]
        heads = list(map(Channel, map(str, facts["Columns"]), units))
        fs = float(facts["SamplingFrequency"])
    except json.JSONDecodeError as error:
        raise BadRecord(f"{SIDECAR} is malformed in line {error.lineno}. Correct it.") from None
    except PARSING_ERRORS:
        raise BadRecord(f"{SIDECAR} lacks SamplingFrequency or Columns. Add them.") from None
    layout = infer_layout(lines)
    if len(layout.kinds) > len(heads):
        cause = f"{SIDECAR} names {len(heads)} columns, and the table has {len(layout.kinds)}."
        raise BadRecord(f"{cause} Correct one of them.")
    return layout.described("BIDS", heads, fs)
