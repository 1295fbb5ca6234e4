"""The tables of records and the lists of skipped files that `check` and `run` print."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import islice
from posixpath import basename
from statistics import fmean
from typing import TYPE_CHECKING

from nsca.cli.terminal import number, say, show_table
from nsca.storage.store.catalog import FAILED, OK, Row, by_concern
from nsca.storage.subjects import first_few

if TYPE_CHECKING:
    from nsca.flows.summary import Summary

MOST_ROWS, FEWEST_GROUPED, MOST_NAMED = 60, 4, 3


def show_summary(summary: "Summary", verbose: bool) -> None:
    rows = summary.rows
    is_short = verbose or len(rows) <= MOST_ROWS
    shown = rows if is_short else summary.failed + by_concern(summary.new)
    lines: list[Sequence[str]] = [_line(row) for row in shown]
    if not verbose:
        lines = with_failures_grouped(lines)[:MOST_ROWS]
    waiting = islice(summary.waiting.items(), MOST_ROWS)
    lines += [(name, "waiting", *[""] * 6, why) for name, why in waiting]
    if scored := [row for row in rows if number(row.f1)]:
        means = (number(fmean(getattr(row, name) for row in scored), 2) for name in ("f1", "hrm"))
        lines.append((f"mean of {len(scored)}", *[""] * 5, *means, ""))
    numeric = ("beats", "FHR", "MHR", "quality", "F1", "HRm")
    if lines:
        show_table(("record", "status", *numeric, "message"), lines, numeric, prose=("message",))
    if not is_short:
        say(f"The catalogue lists all {len(rows)} records, and so does --verbose.")
    show_passed_over(summary.passed_over, verbose)
    if recovered := list(summary.recovered):
        say(f"No longer failing: {first_few(recovered)}.")
    for remark in summary.remarks:
        say(remark)
    print(f"\n{summary.sentence()}\nResults: {summary.store}/results/{summary.label}")


def show_passed_over(reasons: Mapping[str, str], verbose: bool) -> None:
    if verbose:
        for path, why in sorted(reasons.items()):
            say(f"Passed over {path}: {why}.")
    elif reasons:
        say(f"Passed over {len(reasons)} other files; --verbose lists them.")
        first_path = {why: path for path, why in reversed(list(reasons.items()))}
        for why, count in Counter(reasons.values()).most_common():
            say(f"  {count}, such as {first_path[why]}: {why}.")


def with_failures_grouped(lines: Sequence[Sequence[str]]) -> list[Sequence[str]]:
    """Merge many failures of one cause into one line. A line is (record, status, ..., message)."""
    groups: dict[object, list[Sequence[str]]] = {}
    for position, line in enumerate(lines):
        groups.setdefault(_cause(line) if line[1] == FAILED else position, []).append(line)
    result: list[Sequence[str]] = []
    for first, *others in groups.values():
        if 1 + len(others) < FEWEST_GROUPED:
            result += [first, *others]
        else:
            named = ", ".join(line[0] for line in others[:MOST_NAMED])
            more = " and others" if len(others) > MOST_NAMED else ""
            message = f"{first[-1]} The same for {named}{more}."
            result.append((f"{1 + len(others)} records", *first[1:-1], message))
    return result


def _cause(line: Sequence[str]) -> str:
    """A failure's message without the names and numbers of its record."""
    text = line[-1].removeprefix(line[0]).partition(": ")[2]
    return re.sub(rf"\b{re.escape(basename(line[0]))}\.|\d+", "", text)


def _line(row: Row) -> tuple[str, ...]:
    counts = (number(n, 0) for n in (row.fetal_beat_count, row.fetal_rate, row.maternal_rate))
    scores = (number(n, 2) for n in (row.quality, row.f1, row.hrm))
    message = f"Rhythm: {row.finding()}. {row.message}".strip() if row.finding() else row.message
    if row.status == FAILED and row.outdated:
        message += " Its earlier result is kept, as outdated."
    status = row.outcome() if row.status == OK else row.status
    return (row.record, status, *counts, *scores, message)
