"""The same rows give the same signal in a file and in a stream, however they are cut into reads."""

from itertools import pairwise
from threading import Event

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nsca
from nsca.live.sources import open_rows
from nsca.readers.contents import Channel
from nsca.readers.formats.timeline import timeline
from nsca.readers.settings import IngestSettings

FS, ROWS = 250, 4000
SIGNAL = np.random.default_rng(0).normal(0, 20, (2, ROWS)).round(1)
STAMPS = {
    "time (s)": lambda places: (places / FS).round(3),
    "time (ms)": lambda places: 1_700_000_000_000 + (places // 10 + 1) * 10_000 // FS,
    "sample": lambda places: places % 256,
    "": None,
}


def lines_of(stamps, kept=slice(None), title="time (s)"):
    columns = [*[stamps] * bool(title), *SIGNAL[:, kept]]
    titles = ",".join(filter(None, [title, "Abd ä (uV)", "Abd 2 (uV)"]))
    return [titles, *(",".join(map(str, row)) for row in zip(*columns, strict=True))]


def streamed(content, cuts, fs=None):
    """The signal, and the codes of the notes."""
    edges, notes = [0, *sorted(set(cuts) - {0}), len(content)], []
    pieces = (content[start:stop] for start, stop in pairwise(edges) if start < stop)
    source = open_rows(pieces, Event(), IngestSettings(fs_hz=fs), notes.append)
    return np.hstack(list(source.blocks)), {note.code for note in notes}


def line_by_line(lines, fs=None):
    content = "".join(f"{line}\n" for line in lines).encode()
    return streamed(content, np.flatnonzero(np.frombuffer(content, "u1") == 10)[::25] + 1, fs)


def places_of(lines, fs=None):
    """The numbers of the samples at which the streamed rows land."""
    return np.flatnonzero(np.isfinite(line_by_line(lines, fs)[0][0])).tolist()


@settings(max_examples=40)
@given(
    title=st.sampled_from(list(STAMPS)),
    losses=st.lists(st.tuples(st.integers(1, ROWS - 200), st.integers(1, 120)), max_size=3),
    wrong=st.lists(st.tuples(st.integers(500, 3500), st.sampled_from([-90, 90])), max_size=2),
    empty=st.lists(st.tuples(st.integers(2, 3500), st.integers(1, 40)), max_size=2),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-16"]),
    cuts=st.lists(st.floats(0, 1), max_size=40),
)
def test_a_stream_equals_its_file(
    tmp_path_factory, title, losses, wrong, empty, newline, encoding, cuts
):
    kept = np.setdiff1d(np.arange(ROWS), [n for at, size in losses for n in range(at, at + size)])
    stamps = STAMPS[title](kept) if title else kept
    for at, shift in wrong if "time" in title else ():
        stamps[at] += shift
    lines = lines_of(stamps, kept, title)
    for at, size in empty:
        lines[at:at] = [""] * size
    content = newline.join([*lines, ""]).encode(encoding)
    (path := tmp_path_factory.mktemp("rows") / "r.csv").write_bytes(content)
    fs = None if "time" in title else FS
    found = streamed(content, [round(cut * len(content)) for cut in cuts], fs)[0]
    np.testing.assert_array_equal(found, nsca.read(path, fs).samples())


@pytest.mark.parametrize("shift_s", [90, -90])
def test_one_wrong_stamp_at_the_end_of_a_read_is_no_gap(shift_s):
    stamps = np.arange(ROWS) / FS
    stamps[1999] += shift_s
    found, notes = line_by_line(lines_of(stamps))
    np.testing.assert_array_equal(found, SIGNAL)
    assert notes == set()


@pytest.mark.parametrize("shift_s", [90, -90])
def test_a_wrong_stamp_just_before_a_loss_does_not_move_it(shift_s):
    kept = np.r_[0:2000, 2120:ROWS]
    assert places_of(lines_of(kept / FS + shift_s * (kept == 1950), kept)) == kept.tolist()


def test_a_loss_is_seen_a_second_after_the_clock_is_set_back():
    kept = np.r_[0:2250, 2350:ROWS]
    found, notes = line_by_line(lines_of(kept / FS + 100 * (kept < 2000), kept))
    assert np.flatnonzero(np.isfinite(found[0])).tolist() == kept.tolist()
    assert "lost_samples" in notes


def test_a_loss_is_seen_though_it_hides_a_counters_first_wrap():
    kept = np.r_[0:144, 256:ROWS]
    assert places_of(lines_of(kept % 256, kept, "sample"), FS) == kept.tolist()


@pytest.mark.parametrize("shift_s", [0, 90, -90])
@pytest.mark.parametrize("starts", [(400, 550, 700), (20, 160, 300), (200, 520, 840)])
def test_early_losses_that_lie_close_together_are_no_waits_between_packets(starts, shift_s):
    kept = np.setdiff1d(np.arange(ROWS), np.add.outer(starts, np.arange(120)))
    stamps = kept / FS
    stamps[500] += shift_s
    assert places_of(lines_of(stamps, kept)) == kept.tolist()


def test_empty_rows_keep_their_time_and_get_a_note():
    lines = lines_of(None, title="")
    lines[1501:2001] = [","] * 500
    found, notes = line_by_line(lines, FS)
    assert (np.flatnonzero(np.isnan(found[0])).tolist(), notes) == (
        list(range(1500, 2000)),
        {"empty_rows"},
    )


@pytest.mark.parametrize("share", [0.005, 0.04])
def test_single_rows_that_are_lost_are_seen_through_slight_jitter(share):
    random = np.random.default_rng(0)
    kept = np.flatnonzero((random.random(ROWS) > share) | (np.arange(ROWS) % (ROWS - 10) < 10))
    stamps = (kept + random.uniform(0, 0.3, kept.size)) / FS
    assert places_of(lines_of(stamps, kept)) == kept.tolist()


@pytest.mark.parametrize("jitter_s", [0, 0.006])
@pytest.mark.parametrize("lost", [0, 100])
def test_chunks_that_are_stamped_late_are_no_gaps_but_lost_ones_are(jitter_s, lost):
    random, kept = np.random.default_rng(0), np.r_[0:5000, 5000 + lost : 10_000]
    delays = random.uniform(0, jitter_s, kept.size // 20)
    delays[17::40] += 0.06
    rows = np.column_stack([kept / 500 + delays.repeat(20), np.sin(kept)])
    heads = [Channel("time", "s"), Channel("Abd", is_lead=True)]
    table = timeline(np.split(rows, kept.size // 20), heads, step=1 / 500)
    places = np.hstack([places for _, places in table.pieces])
    assert np.flatnonzero(np.diff(places) > 1).tolist() == [4999] * bool(lost)
    np.testing.assert_allclose(places, kept, atol=500 * jitter_s)


@pytest.mark.parametrize("gain", [None, 4])
def test_a_streamed_trace_is_refused_as_one_with_or_without_a_gain(gain):
    rows = "".join(f"{n / 4},{140 + n % 7},{20 + n % 5}\n" for n in range(400))
    pieces = iter([f"time,FHR,TOCO\n{rows}".encode()])
    with pytest.raises(nsca.BadRecord, match="a trace of the heart rate, and not an ECG"):
        open_rows(pieces, Event(), IngestSettings(gain=gain), print)
