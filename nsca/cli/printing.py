"""What `run`, `check` and `extract` print: tables on stdout, and remarks beside them."""

import re
import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import islice
from posixpath import basename
from statistics import fmean
from typing import TYPE_CHECKING

import numpy as np

from nsca.cli.terminal import number, say, show_table
from nsca.readers.roles import describe_roles
from nsca.storage.exports.csv_files import RATE_COLUMNS, write_beats_of_each, write_csv
from nsca.storage.store.catalog import Row
from nsca.storage.store.conversion import columns_of
from nsca.storage.subjects import first_few
from nsca_core.errors import as_flag
from nsca_core.findings.summary import finding, outcome, rhythm_sentence, worst_first
from nsca_core.findings.wording import sentences, uterus_sentence
from nsca_core.measures.analysis import Rates, rates_of_beats
from nsca_core.measures.heart import FAILED, OK, FetalHeart
from nsca_core.measures.rhythm import read_rhythm
from nsca_core.pipeline.hearts import fetal_hearts
from nsca_core.pipeline.record import Header
from nsca_core.pipeline.run import Run
from nsca_core.uterus.contractions import Uterus

if TYPE_CHECKING:  # importing the flows would configure Prefect
    from nsca.flows.summary import Summary

MOST_ROWS, FEWEST_GROUPED, MOST_NAMED = 60, 4, 3
NUMERIC = ("beats", "FHR", "MHR", "quality", "F1", "HRm")  # the columns of a run's table


def show_summary(summary: "Summary", verbose: bool) -> None:
    rows = summary.rows
    is_short = verbose or len(rows) <= MOST_ROWS
    shown = rows if is_short else summary.failed + worst_first(summary.new)
    lines: list[Sequence[str]] = [_line(row) for row in shown]
    if not verbose:
        lines = with_failures_grouped(lines)[:MOST_ROWS]
    for name, why in islice(summary.waiting.items(), MOST_ROWS):
        lines.append((name, "waiting", *("" for _ in NUMERIC), why))
    scored = [row for row in rows if number(row.f1)]
    if scored:
        means = {"F1": fmean(row.f1 for row in scored), "HRm": fmean(row.hrm for row in scored)}
        cells = (number(means[title], 2) if title in means else "" for title in NUMERIC)
        lines.append((f"mean of {len(scored)}", "", *cells, ""))
    if lines:
        show_table(("record", "status", *NUMERIC, "message"), lines, NUMERIC, prose=("message",))
    if not is_short:
        say(f"The catalogue lists all {len(rows)} records, and so does --verbose.")
    show_passed_over(summary.passed_over, verbose)
    recovered = list(summary.recovered)
    if recovered:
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
    message = f"Rhythm: {finding(row)}. {row.message}".strip() if finding(row) else row.message
    if row.status == FAILED and row.outdated:
        message += " Its earlier result is kept, as outdated."
    status = outcome(row) if row.status == OK else row.status
    return (row.record, status, *counts, *scores, message)


def print_beats(run: Run) -> None:
    hearts = [heart.beats for heart in fetal_hearts(run)]
    write_beats_of_each(sys.stdout, hearts)
    _say_what_was_read(run.record.header, hearts[0])
    sizes = [heart.fetal_beat_time.size for heart in hearts]
    counts = " and ".join(str(size) for size in sizes if size)
    say(f"{counts} fetal beats." if counts else f"No fetal signal. {hearts[0].reason}")
    rates = [_rates_of(heart) for heart in hearts]
    medians = [("fetal", each.fetal_median) for each in rates]
    medians.append(("maternal", rates[0].maternal_median))
    known = [f"{heart} {bpm:.0f} bpm" for heart, bpm in medians if np.isfinite(bpm)]
    if known:
        say(f"Median heart rate: {', '.join(known)}.")


def _rates_of(heart: FetalHeart) -> Rates:
    """From the beats alone. The full measures would need a second pass over a long recording."""
    beats = heart.fetal_beat_time
    rhythm = read_rhythm(beats, heart.fetal_interval, doubtful=np.zeros(beats.size, bool))
    return rates_of_beats(heart, rhythm)


def print_traces(run: Run) -> None:
    """The columns of an export's heart rates, and any twin's rate after them."""
    first, *others = fetal_hearts(run)
    uterus = run.result(Uterus)
    found = columns_of(first.measures()) | columns_of(uterus)
    table = {title: np.asarray(found[n].values) for title, n in RATE_COLUMNS.items() if n in found}
    if others:
        table["twin_bpm"] = others[0].measures().fetal_heart_rate
    write_csv(sys.stdout, table)
    _say_what_was_read(run.record.header, first.beats)
    if first.beats.reason:
        say(f"No fetal signal. {first.beats.reason}")
    else:
        say(f"A monitor's trace has no beats. {rhythm_sentence(first.measures().numbers)}")
    say(uterus_sentence(uterus))


def _say_what_was_read(header: Header, heart: FetalHeart) -> None:
    roles = "; ".join(describe_roles(header.roles))
    say(f"Read {header.duration_s:g} s at {header.fs:g} Hz; {roles}.")
    for sentence in sentences(header.notes + heart.notes, header.leads, as_flag):
        say(sentence)
