"""From the bytes of a text table to its layout and its rows, for files and streams alike."""

import codecs
import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

from nsca.readers.contents import Contents, Report, check_read_whole
from nsca.readers.decoding import decoded, encoding_of, first_bytes, is_binary, whole_characters
from nsca.readers.formats.dialects import bids, layout_of
from nsca.readers.formats.text.layout import NUMBER, TEXT, Layout, count_with_digits, is_title
from nsca.readers.formats.text.notation import BLANKS, best_delimiters
from nsca.readers.formats.text.rows import LINES_AT_ONCE, BadRow, RowParser, first_rows, in_lists
from nsca.readers.formats.timeline import table_contents
from nsca.readers.settings import IngestSettings
from nsca_core.arrays import Floats
from nsca_core.errors import BadRecord
from nsca_core.notes import Note, joined
from nsca_core.signals.limits import MAX_LEADS

HEAD_BYTES, HEAD_LINES, LONGEST_HEAD = 2**16, 400, 20_000  # LONGEST_HEAD counts lines
LONGEST_LINE = READ_BYTES = 2**20
MOST_COLUMNS = 3 * MAX_LEADS
PADDING = "\x1a\x00"  # that some programs write at the end of a file

LayoutOf = Callable[[Sequence[str]], Layout]


def open_text(path: Path, settings: IngestSettings, sidecars: Sequence[Path]) -> Contents:
    """A table with a channel in each column or in each row. BIDS ``sidecars`` may describe it."""
    start = decoded(whole_characters(first_bytes(path, HEAD_BYTES)), settings.encoding)
    if is_binary(start):
        raise BadRecord(
            "This is not a text table or another known format. A WFDB signal file needs its "
            ".hea beside it; else convert it to WFDB, EDF, MAT or CSV."
        )
    is_transposed = any(map(_is_wide, start.splitlines()[:50]))
    if is_transposed:
        check_read_whole(path.stat().st_size)
        wide = decoded(path.read_bytes(), settings.encoding).rstrip(PADDING).splitlines()

    def batches() -> Iterator[list[str]]:
        if is_transposed:
            lines = transposed(wide, next(n for n, line in enumerate(wide) if _is_wide(line)))
            yield from in_lists(lines, LINES_AT_ONCE)
            return
        with open(path, "rb") as file:
            yield from lines_in(iter(partial(file.read, READ_BYTES), b""), settings.encoding)

    notes: dict[str, Note] = {}  # the first of each kind
    later = chain.from_iterable(batches())
    inferred = partial(layout_of, later=later, decimal=settings.decimal)
    choose = partial(bids, sidecars) if sidecars else inferred
    try:
        layout, chunks = read_table(batches(), lambda n: notes.setdefault(n.code, n), choose)
        contents = table_contents(layout.format, chunks, layout.channels, layout.fs)
    except BadRow as fault:
        if not is_transposed:
            raise
        swapped = " Its rows count as columns here, and its columns as lines."
        raise BadRecord(fault, swapped) from None
    all_notes = joined([*layout.notes, *contents.notes, *notes.values()])
    return replace(contents, notes=all_notes, mentions_scalp=layout.mentions_scalp)


def _is_wide(line: str) -> bool:
    """Whether a line holds more numbers than a recording has channels."""
    return len(re.findall(r"\d[\d.]*", line[:HEAD_BYTES])) > MOST_COLUMNS


def transposed(lines: Sequence[str], first: int = 0) -> Iterator[str]:
    """The titles above line ``first``, and then a line for each column of the rows from there."""
    # A channel that is missing throughout has no digit, but is as long as any other.
    rows = [x for x in lines[first:] if re.search(r"\d" if len(x) < MOST_COLUMNS else r"\w", x)]
    if len(rows) > 4 * MAX_LEADS:
        cause = f"It seems to have a channel in each row, and over {4 * MAX_LEADS} rows"
        raise BadRecord(f"{cause}, past the limit of {MAX_LEADS} leads. Save fewer.")
    delimiter = best_delimiters(rows, is_title)[0]
    mark = re.escape(delimiter)
    cell = r'("[^"]*"|[^ \t]+)' if delimiter == BLANKS else rf'(?:^|{mark}) *("[^"]*"|[^{mark}]*)'
    yield from lines[:first]
    try:
        for cells in zip(*(re.finditer(cell, row) for row in rows), strict=True):
            yield "\t".join(found[1] for found in cells)
    except ValueError:
        raise BadRecord("The rows differ in length, as if cut short. Copy it again.") from None


def lines_in(
    pieces: Iterator[bytes], encoding: str | None, ends_whole: Callable[[], bool] = lambda: True
) -> Iterator[list[str]]:
    """Yield the complete lines of each piece of bytes.

    A last line without a line break is kept only if ``ends_whole()`` is true.
    """
    head = b""
    for piece in pieces:
        head += piece
        if len(head) >= HEAD_BYTES or max(map(head.count, b"\r\n")) >= HEAD_LINES:
            break
    encoding = encoding_of(whole_characters(head[:HEAD_BYTES]), encoding)
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)("replace"), True)
    is_text = not is_binary(head[:HEAD_BYTES].decode(encoding, "replace"))
    rest = ""
    for piece in chain([head], pieces):
        *lines, rest = (rest + decoder.decode(piece)).split("\n")
        rest = rest.rstrip(PADDING) if len(rest) > LONGEST_LINE else rest
        if not is_text or len(rest) > LONGEST_LINE:
            raise BadRecord("These are not rows of text. Give one row of numbers for each sample.")
        if lines:
            yield [line.rstrip(PADDING) for line in lines]
    if ends_whole() and rest.strip(PADDING):
        yield [rest.rstrip(PADDING)]


def read_table(
    batches: Iterator[list[str]], report: Report, layout_of: LayoutOf, lenient: bool = False
) -> tuple[Layout, Iterator[Floats]]:
    """The layout, inferred from a fixed number of first lines, and the rows from a `RowParser`."""
    lines, count = list[str](), HEAD_LINES
    while True:
        while len(lines) < count and (batch := next(batches, None)):
            lines += batch
        with_digits = count_with_digits(lines[:count])
        if len(lines) < count or count > LONGEST_HEAD or with_digits >= HEAD_LINES / 2:
            break
        count *= 2
    layout = layout_of(lines[:count])
    body = chain([lines[layout.first_line :]], batches)
    return layout, RowParser(layout, report, lenient).chunks(body)


def why_no_samples(head: bytes) -> str:
    """Why a file with these first bytes is not a recording; empty if it may be one."""
    text = decoded(whole_characters(head))
    lines = text.rstrip(PADDING).splitlines()
    if not text.strip() or is_binary(text) or any(map(_is_wide, lines[:50])):
        return ""
    try:
        layout = layout_of(lines[:HEAD_LINES])
    except BadRecord as error:
        has_many_digits = len(re.findall(r"\d", text)) > len(text) / 3
        return "" if has_many_digits or error.arguments else "it holds no table of numbers"
    if TEXT in layout.kinds and len(lines) <= HEAD_LINES and len(head) < HEAD_BYTES:
        return "it is a short table with words"
    if list(layout.kinds) != [NUMBER]:
        return ""
    numbers = first_rows(layout, lines[:-1][:HEAD_LINES])
    steps = np.diff(numbers[np.isfinite(numbers)])
    return "it is a list of times" if steps.size > 2 and np.all(steps > 0) else ""
