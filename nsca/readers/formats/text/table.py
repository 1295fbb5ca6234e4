"""From the bytes of a text table to its layout and its rows, for files and streams alike."""

import codecs
import io
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

from nsca.readers.contents import Contents
from nsca.readers.decoding import decoded, encoding_of, is_binary, whole_characters
from nsca.readers.formats.dialects import layout_of
from nsca.readers.formats.text.cells import PADDING
from nsca.readers.formats.text.layout import NUMBER, TEXT, Layout
from nsca.readers.formats.text.rows import Report, RowParser
from nsca.readers.formats.text.transposed import is_transposed, open_transposed
from nsca.readers.formats.timeline import table_contents
from nsca_core.arrays import Floats
from nsca_core.errors import BadRecord
from nsca_core.pipeline.notes import Note, joined

HEAD_BYTES, HEAD_LINES, LONGEST_HEAD = 2**16, 400, 20_000  # LONGEST_HEAD counts lines
LONGEST_LINE = READ_BYTES = 2**20

LayoutOf = Callable[[Sequence[str]], Layout]


def open_text(path: Path, encoding: str | None = None, layout_of: LayoutOf = layout_of) -> Contents:
    notes: dict[str, Note] = {}

    def report(note: Note) -> None:
        notes.setdefault(note.code, note)

    with open(path, "rb") as file:
        head = whole_characters(file.read(HEAD_BYTES))
        start = decoded(head, encoding)
        if is_binary(start):
            raise BadRecord(
                "This is not a text table or another known format. A WFDB signal file needs its "
                ".hea beside it; else convert it to WFDB, EDF, MAT or CSV."
            )
        if is_transposed(start):
            with open(path, encoding=encoding_of(head, encoding), errors="replace") as text:
                return open_transposed(text)
        file.seek(0)
        batches = lines_in(iter(partial(file.read, READ_BYTES), b""), encoding)
        layout, chunks = read_table(batches, report, layout_of=layout_of)
        contents = table_contents(layout.format, chunks, layout.channels, layout.fs)
    all_notes = joined([*layout.notes, *contents.notes, *notes.values()])
    return replace(contents, notes=all_notes, mentions_scalp=layout.mentions_scalp)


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
    is_text, rest = not is_binary(head[:HEAD_BYTES].decode(encoding, "replace")), ""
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
    batches: Iterator[list[str]],
    report: Report,
    lenient: bool = False,
    layout_of: LayoutOf = layout_of,
) -> tuple[Layout, Iterator[Floats]]:
    """The layout, inferred from a fixed number of first lines, and the rows from a `RowParser`."""
    lines, count = list[str](), HEAD_LINES
    while True:
        while len(lines) < count and (batch := next(batches, None)):
            lines += batch
        with_digits = sum(bool(re.search(r"\d", line)) for line in lines[:count])
        if len(lines) < count or count > LONGEST_HEAD or with_digits >= HEAD_LINES / 2:
            break
        count *= 2
    layout = layout_of(lines[:count])
    body = chain([lines[layout.first_line :]], batches)
    return layout, RowParser(layout, report, lenient).chunks(body)


def why_no_samples(head: bytes) -> str:
    """Why a file with these first bytes is not a recording; empty if it may be one."""
    text = decoded(whole_characters(head))
    lines = [line.rstrip(f"\n{PADDING}") for line in io.StringIO(text, newline=None)]
    if not text.strip() or is_binary(text) or is_transposed(text):
        return ""
    try:
        layout = layout_of(lines[:HEAD_LINES])
    except BadRecord:
        has_many_digits = len(re.findall(r"\d", text)) > len(text) / 3
        return "" if has_many_digits else "it holds no table of numbers"
    if TEXT in layout.kinds and len(lines) <= HEAD_LINES and len(head) < HEAD_BYTES:
        return "it is a short table with words"
    body = lines[layout.first_line :][:HEAD_LINES]
    values = [layout.notation.number(line.strip()) for line in body]
    numbers = np.array([v for v in values[:-1] if v is not None and math.isfinite(v)])
    is_list = layout.kinds == (NUMBER,) and numbers.size > 3 and np.all(np.diff(numbers) > 0)
    return "it is a list of times" if is_list else ""
