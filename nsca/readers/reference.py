"""Reading lists of beats: WFDB or EDF+ annotations, a list in text, or a vector."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import chain, compress, islice, zip_longest
from pathlib import Path

import numpy as np

from nsca.readers.contents import Channel, Report
from nsca.readers.decoding import decoded, encoding_of, first_bytes, is_binary, suffix_of
from nsca.readers.formats.axes import CLOCK
from nsca.readers.formats.edf import EdfFile
from nsca.readers.formats.matrices import beats_among, load_variables
from nsca.readers.formats.packed import workbook_sheets
from nsca.readers.formats.text.layout import TEXT, Layout, infer_layout, stated_rate
from nsca.readers.formats.text.rows import RowParser
from nsca.readers.formats.text.table import HEAD_LINES, PADDING, transposed
from nsca.readers.formats.wfdb import read_header
from nsca.readers.roles import ONLY_INTERVALS, first_match, is_interval
from nsca.storage.names import TWIN, WORKBOOK_SUFFIXES
from nsca_core.arrays import Floats, Mask
from nsca_core.errors import Argument, BadRecord
from nsca_core.notes import Note
from nsca_core.signals.limits import MAX_DURATION_S

BEAT_SYMBOLS = set("NLRBAaJSVrFejnE/fQ?")  # WFDB's beats
OTHER_SYMBOLS = set('+~|"x()ptu[]!^=*DTs@`')  # its marks of rhythms, noise and waves
LAST_CODE = 49  # the highest valid code of a WFDB annotation
RATE_NOTE = re.compile(rb"\0X.\xfc", re.DOTALL)  # how WFDB annotations that state their rate begin
ANNOTATORS = (".fqrs", ".qrs", ".mqrs", ".atr", ".fetal", TWIN)  # usual suffixes of annotations
LARGEST_FILE = 2**27
# A list may be longer than its record, which may have been cropped, but not by this much.
SPARE_BEATS, MOST_BEATS_PER_S = 100_000, 10
LEAST_NUMERIC = 0.02  # the share of characters in numbers; low, as beats may have long labels
# A median interval above this is too long to be in seconds, so the values are sample numbers.
SAMPLES_ABOVE = 10
UNIT_IN_TITLE = {  # the title of a list may be a sentence, and may run its words together
    "ms": r"(?i:(\b|_)ms(ec)?\b|milli)|Ms\b",
    "us": r"(?i)(\b|_)[uµμ]s(ec)?\b|micro",
    "s": r"(?i)((?<!')\b|_)s\b|sec(s|onds)?\b|sekunden",
    "samples": r"(?i)sample|index",
}
MOST_ROWS_ACROSS = 8  # of a list that runs across the page, with its titles
# Even a premature beat is not as early as this share of the usual step. Many of two hearts' are.
CROWDED, MOST_CROWDED = 0.3, 0.05
MOST_OUT_OF_ORDER = 0.25  # of the entries, as where beats are added at the end
FEWEST_JUDGED, SHORTEST_INTERVAL_S = 5, 0.1
RATE = r"(?i)(\b|_)[fm]?hr\b|rate|bpm"
MATERNAL = r"(?i)matern|mother|(\b|_)m_?(qrs|ecg)"
LATEST_START_S = 600.0  # of beats in clock time: later ones are times of day
NO_BEATS = "This is not a list of beats"
LIST_REMEDY = "Give one time or sample number for each beat."
# A number with a slip, a time after a word, or a spreadsheet's error.
BAD_ENTRY = re.compile(
    r"^[-+]?\d+[.,]?\d*\S{1,3}$|^([a-z.]+ |[~<>])0[.,]\d+\b|^[Oo][.,]\d|#[A-Z/0]+[!?]|^Err:\d"
)
NO_ANNOTATIONS = "These are not WFDB annotations, or they are cut short. Copy them again."


def read_beats(
    path: Path,
    fs: float | None,
    *,
    frame_hz: float | None = None,
    ask_header: bool = False,
    duration_s: float = MAX_DURATION_S,
    decimal: str | None = None,
    report: Report = lambda _: None,
) -> Floats:
    """The sorted beat times in a file, in seconds. Raises `BadRecord` if it is no list of beats.

    Args:
        fs: The rate of sample numbers, if the file states none.
        frame_hz: The rate of the frames that WFDB annotations count, if that is not ``fs``.
        ask_header: Take the rate of WFDB annotations from their record's header, before either.
        duration_s: The record's length, which limits the number of beats.
        decimal: The decimal mark of a list that can be read with either.
        report: Called with a note on any rows of a text list that are left out.
    """
    suffix = suffix_of(path.name, first_bytes(path))
    if suffix in (".edf", ".bdf"):
        return np.unique(EdfFile(path).beats())
    if path.stat().st_size > LARGEST_FILE:
        raise BadRecord("The file is too large to be a list of beats. Check that it is right.")
    data, unit = path.read_bytes(), ""
    text = decoded(data)
    has_end_marker = data.endswith(b"\0\0")  # as a WFDB annotation file does
    is_wfdb = RATE_NOTE.match(data) or (has_end_marker and encoding_of(data) != "utf_32")
    if suffix in (".mat", ".npy", ".npz", ".zip"):
        values, own_fs = beats_among(load_variables(path, suffix))
    elif suffix in WORKBOOK_SUFFIXES:
        with workbook_sheets(path) as sheets:
            lines = max((list(map("\t".join, rows)) for rows in sheets.values()), key=len)
        values, unit, own_fs = _parse_list(lines, duration_s, decimal, report)
    elif is_binary(text) or is_wfdb:
        if not has_end_marker:
            raise BadRecord(NO_ANNOTATIONS)
        _check_count(len(data) // 4, duration_s)  # a mark takes two bytes, or a few more
        values, own_fs = _parse_annotations(data)
        if ask_header and not own_fs:
            with suppress(FileNotFoundError, BadRecord):
                own_fs = read_header(path.with_suffix(".hea")).fs
        unit, own_fs = "samples", own_fs or frame_hz
    else:
        lines = text.rstrip(f"\r\n {PADDING}").splitlines()
        values, unit, own_fs = _parse_list(lines, duration_s, decimal, report)
        # An annotation file that is cut after a few bytes can pass for text.
        is_fragment = len(data) < 2 or not (values.size or text.endswith("\n"))
        if is_fragment and suffix in ANNOTATORS:
            raise BadRecord(NO_ANNOTATIONS)
    values = values[np.isfinite(values)]
    _check_count(values.size, duration_s)
    return _in_seconds(values, unit, own_fs or fs) if values.size else values


def _in_seconds(values: Floats, unit: str, fs: float | None) -> Floats:
    """The distinct values as times. Where no title names their unit, their steps tell it."""
    distinct = np.unique(values)
    if not unit:
        if distinct.size > 1:
            are_samples = np.median(np.diff(distinct)) > SAMPLES_ABOVE
        else:
            are_samples = distinct[0] > SAMPLES_ABOVE and distinct[0] % 1 == 0
        unit = "samples" if are_samples else "s"
        if unit == "samples" and values.size < FEWEST_JUDGED and np.any(values % 1):
            cause = "Its few numbers are neither whole nor close enough to be seconds."
            raise BadRecord(f"{cause} Give a line for each beat, below a header such as time_s.")
    per_second = {"s": 1, "ms": 1e3, "us": 1e6, "samples": fs}[unit]
    if not per_second:
        cause = "The beats are sample numbers, and no rate is known."
        raise BadRecord(f"{cause} Give it with ", Argument("fs"), ".")
    if distinct.size >= FEWEST_JUDGED:  # reject a signal, or a list of intervals
        interval_s = np.median(np.diff(distinct)) / per_second
        starts_near_zero = -1 <= distinct[0] / per_second < MAX_DURATION_S
        if not starts_near_zero or np.mean(np.diff(values) <= 0) > MOST_OUT_OF_ORDER:
            raise BadRecord(f"{NO_BEATS}: its numbers don't rise from zero. {LIST_REMEDY}")
        if interval_s < SHORTEST_INTERVAL_S:
            raise BadRecord(f"{NO_BEATS}: its entries are {interval_s:.2g} s apart. {LIST_REMEDY}")
    return distinct / per_second


def _check_count(count: int, duration_s: float) -> None:
    most = SPARE_BEATS + round(MOST_BEATS_PER_S * min(duration_s, MAX_DURATION_S))
    if count > most:
        cause = f"It lists more than the limit of {most:,} beats for a record of this length."
        raise BadRecord(f"{cause} Check that it belongs to this record.")


def _parse_annotations(data: bytes) -> tuple[Floats, float | None]:
    """The beats' sample numbers, and their rate if the file states it.

    This calls the decoder inside `wfdb.rdann` directly, because `rdann` assumes 250 Hz where a
    header has no rate, and hangs if the first note starts with ``##``.
    """
    from wfdb.io.annotation import ann_labels, proc_ann_bytes, rx_fs

    try:
        pairs = np.frombuffer(data, np.uint8).reshape(-1, 2)
        positions, codes, *_, notes = proc_ann_bytes(pairs, None)
    except (ValueError, IndexError):
        raise BadRecord(NO_ANNOTATIONS) from None
    if np.mean(np.array([0, *codes]) > LAST_CODE) > 0.05 or np.any(np.diff(positions) < 0):
        raise BadRecord(NO_ANNOTATIONS)
    beat_codes = [label.label_store for label in ann_labels if label.symbol in BEAT_SYMBOLS]
    rate = next((float(found["fs"]) for found in map(rx_fs.match, notes) if found), None)
    return np.array(positions, float)[np.isin(codes, beat_codes)], rate


def _parse_list(
    lines: list[str], duration_s: float, decimal: str | None, report: Report
) -> tuple[Floats, str, float | None]:
    """The column of beats, with its unit and its rate if the header names them."""
    lines = _as_columns(lines)
    _check_count(len(lines) // 2, duration_s)  # half the lines may be maternal beats
    if len(lines) <= 1 and not any(re.match(r"\s*[\d.]", line) for line in lines):
        return np.empty(0), "s", None
    try:
        layout = infer_layout(lines[: 10 * HEAD_LINES], lines, decimal, LEAST_NUMERIC)
    except BadRecord as error:
        raise BadRecord(error, " A list of beats has one time or sample number a line.") from None
    above = lines[: layout.first_line]
    numbers, word_columns = _numbers_and_words(lines[layout.first_line :], layout, report)
    _check_titles(above, layout, set(chain(*word_columns)) - {""})
    header = next((line for line in reversed(above) if line.strip()), "")
    if numbers.shape[1] >= FEWEST_JUDGED and not _is_crowded(numbers.ravel()):
        # There are several beats on each line.
        return numbers.ravel(), first_match(UNIT_IN_TITLE, header), layout.fs
    head, times = _column_of_times(numbers, layout)
    is_kept = np.isfinite(times)
    for words in word_columns:
        is_kept &= _is_fetal(words, times)
    times = times[is_kept]
    if times.size < len(numbers):
        report(Note("other_marks", {"count": len(numbers) - times.size}))
    title = f"{head.label} {head.unit}"
    if len(layout.columns) == 1:  # its header may be a sentence
        title += f" {header}"
    return times, "s" if CLOCK in head.unit else first_match(UNIT_IN_TITLE, title), layout.fs


def _as_columns(lines: list[str]) -> list[str]:
    """The lines, transposed if the list runs across the page."""
    if not 0 < len(lines) < MOST_ROWS_ACROSS or re.fullmatch(r"\d+,\d+", lines[0]):
        return lines
    counts = [len(re.findall(r"(?<![\w.])\d[\d.]*", line)) for line in lines]
    if max(counts) <= 10 * (len(lines) - 1) + 1:
        return lines
    first = next(n for n, count in enumerate(counts) if count > max(counts) / 2)
    without_brackets = [line.strip("[] ") for line in lines]
    return list(islice(transposed(without_brackets, first), LARGEST_FILE // 32))


def _numbers_and_words(
    body: Sequence[str], layout: Layout, report: Report
) -> tuple[Floats, list[Sequence[str]]]:
    """A list's numbers as ``(row, column)``, and its columns of words."""
    parser = RowParser(layout, report)
    rows = [parser.row(line) for line in body]
    if not any(rows):
        raise BadRecord(f"{NO_BEATS}: every row starts with #, as a comment. {LIST_REMEDY}")
    cells = map(layout.notation.split, compress(body, rows))
    columns = zip_longest(*cells, fillvalue="")
    word_columns: list[Sequence[str]] = []
    for head, kind, column in zip(layout.heads, layout.kinds, columns, strict=False):
        if head.label.lower() == "record" and 1 < len(set(column)) < len(column) / 2:
            raise BadRecord("It lists the beats of several records. Give a file for each record.")
        if kind == TEXT:
            word_columns.append(column)
    return np.array([row for row in rows if row]), word_columns


def _check_titles(above: Sequence[str], layout: Layout, marks: set[str]) -> None:
    """Refuse a line above the beats that looks like one of them, or has one of their marks."""
    for number, line in enumerate(above, 1):
        is_marked = number > 1 and marks.intersection(layout.notation.split(line)[1:])
        if (is_marked or BAD_ENTRY.search(line.strip())) and not stated_rate([line])[0]:
            raise BadRecord(f"Line {number} is neither a title nor a beat. Correct or delete it.")


def _is_fetal(marks: Sequence[str], times: Floats) -> Mask:
    """Which rows a column of words doesn't mark as maternal, or as an event other than a beat.

    M may as well stand for a manual beat, unless it stands against F, or crowds the other beats.
    """
    lower = np.char.lower(marks)
    if set(lower) == {"m", "f"} or _is_crowded(np.sort(times)):
        is_maternal = np.char.startswith(lower, "m")
    else:
        is_maternal = np.isin(lower, ("maternal", "mother", "mqrs"))
    is_total = np.isin(np.char.rstrip(lower, ":"), ("total", "count", "sum", "mean"))
    is_other_event = np.isin(marks, list(OTHER_SYMBOLS) if "N" in marks else [])
    return ~(is_maternal | is_total | is_other_event)


def _is_crowded(times: Floats) -> bool:
    """Whether many steps are too short, or backward, for the beats of one heart."""
    steps = np.diff(times[np.isfinite(times)])
    return bool(steps.size and np.mean(steps <= CROWDED * abs(np.median(steps))) > MOST_CROWDED)


def _column_of_times(rows: Floats, layout: Layout) -> tuple[Channel, Floats]:
    """The column that holds the fetal beats, and not their numbers, rates or intervals."""
    columns = list(zip(layout.channels, rows.T, strict=True))

    def counts_rows(values: Floats) -> bool:
        steps = np.diff(values)
        return bool(np.sum(steps == 1) > 0.7 * steps.size) and not np.any(values % 1)

    def rank(column: tuple[Channel, Floats]) -> tuple[bool, ...]:
        head, values = column
        is_other = is_interval(head) or re.search(MATERNAL, head.label)
        is_number = CLOCK not in head.unit
        is_named = is_number and bool(re.search("(?i)time|sample", head.label))
        rises = bool(np.all(np.diff(values) > 0))
        return not counts_rows(values), not is_other, is_named, rises, is_number

    head, times = max(columns, key=rank)
    if len(layout.kinds) > 1 and times.size >= FEWEST_JUDGED and counts_rows(times):
        raise BadRecord(f"{NO_BEATS}: its only numbers count its rows. {LIST_REMEDY}")
    if CLOCK in head.unit and times[0] > LATEST_START_S:
        raise BadRecord("Its beats have times of day. Give seconds from the recording's start.")
    if _is_crowded(np.sort(times)) and any(np.unique(each).size == 2 for each in rows.T):
        cause = "A column of two codes may tell two hearts apart."
        raise BadRecord(f"{cause} Write F for fetal and M for maternal, or delete that column.")
    is_regular = times.size > FEWEST_JUDGED and np.ptp(np.diff(times)) < 1e-6
    rates = (bpm[1:] for each, bpm in columns if each is not head and re.search(RATE, each.label))
    if is_regular and any(np.ptp(np.nan_to_num(bpm)) > 1e-6 for bpm in rates):
        raise BadRecord(f"{NO_BEATS}, but a heart rate at fixed times. {LIST_REMEDY}")
    if is_interval(head) and np.any(np.diff(times) < 0):
        raise BadRecord(ONLY_INTERVALS)
    return head, times
