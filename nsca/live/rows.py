"""Rows of text as they arrive, on standard input or in a file that grows."""

import codecs
import math
import os
import re
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from nsca.live.source import LiveInput, Warn, leads_of, open_ended, with_gaps
from nsca.readers.contents import Channel, Contents
from nsca.readers.decoding import encoding_of, is_binary, whole_characters
from nsca.readers.formats.clock import fit_clock
from nsca.readers.formats.columns import Axis, axis_of, table_contents
from nsca.readers.formats.text.cells import BadRow
from nsca.readers.formats.text.layout import TEXT, Layout, infer_layout
from nsca.readers.formats.text.table import HEAD_LINES, LONGEST_LINE, parse_row
from nsca.readers.settings import IngestSettings
from nsca_core.arrays import Floats
from nsca_core.errors import BadRecord
from nsca_core.pipeline.notes import Note
from nsca_core.signals.limits import MIN_HZ

POLL_S = 0.02
RATE_FROM_S = 3.0  # of time stamps to estimate the rate from; the first beat takes longer anyway
MOST_BAD_ROWS = 10_000  # consecutive ones


def open_rows(descriptor: int, grows: bool, settings: IngestSettings, warn: Warn) -> LiveInput:
    """Wait for enough rows to infer the layout and the rate. A file that ``grows`` never ends."""
    batches, head = _batches(descriptor, grows, settings.encoding), list[str]()

    def gather(count: float) -> None:
        while len(head) < count and (batch := next(batches, None)):
            head.extend(batch)

    def table() -> tuple[Floats, Contents]:
        rows = next(_numbers([head[layout.first_line :]], layout, warn))
        return rows, table_contents("text", [rows.copy()], heads, layout.fs)

    gather(HEAD_LINES)
    if not head:
        raise BadRecord("No rows arrived. Send one row of numbers for each sample.")
    layout = infer_layout(head[: 10 * HEAD_LINES])
    heads = [each for each, kind in zip(layout.heads, layout.kinds, strict=True) if kind != TEXT]
    rows, contents = table()
    if contents.fs and not layout.fs:
        # With so few rows, time stamps in ms can be mistaken for seconds: the rate is then too low.
        gather(RATE_FROM_S * contents.fs * (1000 if contents.fs < MIN_HZ / 2 else 1))
        rows, contents = table()
    recording = open_ended(replace(contents, mentions_scalp=layout.mentions_scalp), settings)
    chunks = chain([rows], _numbers(batches, layout, warn, len(head)))
    blocks = leads_of(recording, _channels(chunks, rows, heads, recording.fs, warn))
    return LiveInput(recording.fs, recording.leads, blocks, layout.notes + recording.notes)


def _batches(descriptor: int, grows: bool, encoding: str | None) -> Iterator[list[str]]:
    """The whole lines that each read brings."""
    decoder, rest, read = None, "", 0
    while (data := os.read(descriptor, 2**16)) or grows:
        if not data:
            if os.fstat(descriptor).st_size < read:
                raise BadRecord("The file has been emptied or rewritten. Start again.")
            time.sleep(POLL_S)
            continue
        if decoder is None:
            encoding = encoding_of(whole_characters(data), encoding)
            decoder = codecs.getincrementaldecoder(encoding)("replace")
        text, read = rest + decoder.decode(data), read + len(data)
        if (read == len(data) and is_binary(text)) or len(rest) > LONGEST_LINE:
            raise BadRecord("These are not rows of text. Send one row of numbers for each sample.")
        *lines, rest = re.split(r"\r\n|\n|\r(?=.)", text)
        if lines:
            yield lines
    if rest.endswith("\r"):  # any other last line may have been cut short
        yield [rest[:-1]]


def _numbers(
    batches: Iterable[list[str]], layout: Layout, warn: Warn, number: int | None = None
) -> Iterator[Floats]:
    """Each batch as ``(row, column)``. A bad row becomes NaN, so that later times stay right."""
    width, bad = sum(kind != TEXT for kind in layout.kinds), 0
    number = layout.first_line if number is None else number
    for lines in batches:
        rows = []
        for at, line in enumerate(lines, number):
            if line.strip() and not line.startswith("#"):
                try:
                    rows.append(parse_row(line, at, layout))
                    bad = 0
                except BadRow as error:
                    if (bad := bad + 1) > MOST_BAD_ROWS:
                        message = "The rows no longer fit the first ones. Start again."
                        raise BadRecord(message) from None
                    if any(map(layout.dialect.is_value, layout.dialect.split(line))):
                        warn(error.note)
                        rows.append([math.nan] * width)
                    else:
                        warn(Note("text_line", {"line": at + 1}))
        number += len(lines)
        yield np.reshape(rows, (-1, width))


def _channels(
    chunks: Iterable[Floats], first: Floats, heads: list[Channel], fs: float, warn: Warn
) -> Iterator[Floats]:
    """The signal columns, with NaN inserted where a time or counter column skips samples."""
    axes = [axis for n, head in enumerate(heads) if (axis := axis_of(n, first[:, n], head))]
    kept = [n for n in range(len(heads)) if all(axis.column != n for axis in axes)]
    steps = [(step, axis) for axis in axes if (step := _step(axis, first))]
    if not steps:
        return (chunk.T[kept] for chunk in chunks)
    step, axis = min(steps, key=lambda each: abs(each[0] - 1))  # prefer a sample counter

    def stamped(chunk: Floats) -> tuple[Floats, Floats]:
        axis.unwrap(chunk)
        return chunk.T[kept], chunk[:, axis.column] / step

    return with_gaps(map(stamped, chunks), fs, warn)


def _step(axis: Axis, rows: Floats) -> float | None:
    """By how much the axis advances with each sample."""
    replace(axis).unwrap(rows := rows.copy())
    clock = fit_clock(lambda start, stop: rows[start:stop, axis.column], len(rows))
    return clock.step if clock else None
