"""What `nsca extract` prints: a table on the standard output, and remarks beside it."""

import sys

import numpy as np

from nsca.cli.terminal import say
from nsca.readers.roles import describe_roles
from nsca.storage.exports.csv_files import RATE_COLUMNS, write_beats_of_each, write_csv
from nsca.storage.store.conversion import columns_of
from nsca_core.errors import as_flag
from nsca_core.findings.summary import rhythm_sentence
from nsca_core.findings.wording import sentences, uterus_sentence
from nsca_core.measures.analysis import Rates, rates_of_beats
from nsca_core.measures.heart import FetalHeart
from nsca_core.measures.rhythm import read_rhythm
from nsca_core.pipeline.hearts import fetal_hearts
from nsca_core.pipeline.record import Header
from nsca_core.pipeline.run import Run
from nsca_core.uterus.contractions import Uterus


def print_beats(run: Run) -> None:
    hearts = [heart.beats for heart in fetal_hearts(run)]
    write_beats_of_each(sys.stdout, hearts)
    _say_what_was_read(run.record.header, hearts[0])
    counts = " and ".join(str(n) for heart in hearts if (n := heart.fetal_beat_time.size))
    say(f"{counts} fetal beats." if counts else f"No fetal signal. {hearts[0].reason}")
    rates = [_rates_of(heart) for heart in hearts]
    medians = [("fetal", each.fetal_median) for each in rates]
    medians.append(("maternal", rates[0].maternal_median))
    if known := [f"{whose} {bpm:.0f} bpm" for whose, bpm in medians if np.isfinite(bpm)]:
        say(f"Median heart rate: {', '.join(known)}.")


def _rates_of(heart: FetalHeart) -> Rates:
    """From the beats alone. The full measures would need a second pass over a long recording."""
    beats = heart.fetal_beat_time
    return rates_of_beats(
        heart, read_rhythm(beats, heart.fetal_interval, np.zeros(beats.size, bool))
    )


def print_traces(run: Run) -> None:
    """The columns of an export's heart rates, and any twin's rate after them."""
    (first, *others), uterus = fetal_hearts(run), run.result(Uterus)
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
