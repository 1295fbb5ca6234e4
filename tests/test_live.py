"""`nsca live`, from each kind of source."""

import io
import os
import subprocess
import sys
import time
from threading import Event

import numpy as np
import pandas as pd
import pytest

import nsca
from nsca.live.session import Display, follow
from nsca.live.sources import LiveInput, appended, growing
from nsca.readers.settings import IngestSettings
from nsca_core import Monitor
from nsca_core.measures.scoring import score
from tests.support import lsl
from tests.support.commands import BIN, ROOT, running, until
from tests.support.files import LABELS, patch, write_edf, write_wfdb


def rows_of(recording, lost=slice(0)):
    times = np.arange(recording.signal.shape[1]) / recording.fs
    table = pd.DataFrame({"time": times, **dict(zip(LABELS, recording.signal, strict=False))})
    return table.drop(table.index[lost]).to_csv(index=False, float_format="%.3f")


def f1_of(csv, recording, start_s, end_s):
    beats = pd.read_csv(io.StringIO(csv)).time_s.to_numpy()
    return score(*(x[(x > start_s) & (x < end_s)] for x in (beats, recording.fetal_beats))).f1


def interrupt(*_):
    raise KeyboardInterrupt


@pytest.fixture
def piped(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def run(data, *options):
        (tmp_path / "stdin").write_bytes(data if isinstance(data, bytes) else data.encode())
        with open(tmp_path / "stdin") as file:
            monkeypatch.setattr(sys, "stdin", file)
            return cli("live", "-", *options)

    return run


@pytest.mark.parametrize("gap_s", [45, 1200, 86_400])
def test_a_long_gap_keeps_its_length_in_the_beats_and_in_the_saved_file(
    piped, clean, tmp_path, gap_s
):
    table = pd.read_csv(io.StringIO(rows_of(clean)))
    table.loc[8000:, "time"] += gap_s
    ended = piped(table.to_csv(index=False, float_format="%.3f"), "--save", tmp_path / "saved.csv")
    beats = pd.read_csv(io.StringIO(ended.out)).time_s.to_numpy() - gap_s
    true = clean.fetal_beats
    assert score(*(each[(each > 15) & (each < 19.7)] for each in (beats, true))).f1 == 100
    saved = nsca.read(tmp_path / "saved.csv")
    assert (saved.fs, saved.duration_s) == (1000, 20 + gap_s)
    np.testing.assert_allclose(saved.samples(gap_s + 8), clean.signal[:, 8000:], atol=1e-3)
    assert (tmp_path / "saved.csv").stat().st_mode & 0o007 == 0


def test_lost_and_bad_rows_are_gaps_and_the_saved_file_has_them_too(piped, clean, tmp_path):
    lines = rows_of(clean, lost=slice(9000, 9700)).splitlines()
    lines[7000], lines[7500] = "6.999,1,oops,3,4", "7.499,1"
    lines.insert(8000, lines[0])
    ended = piped("\r\n".join(lines) + "\r\n", "--save", tmp_path / "saved.csv")
    assert (ended.status, f1_of(ended.out, clean, 15, 19.7)) == (0, 100)
    for said in (
        "not a medical monitor",
        "Line 7001, column 3",
        "Line 7501 has 2",
        "only text",
        "were lost",
    ):
        assert said in ended.err
    saved = nsca.read(tmp_path / "saved.csv")
    missing = np.isnan(saved.samples()).all(axis=0)
    assert (saved.fs, np.flatnonzero(missing).tolist()) == (1000, [6999, 7499, *range(9000, 9700)])
    np.testing.assert_allclose(saved.samples()[:, ~missing], clean.signal[:, ~missing], atol=1e-3)


@pytest.mark.parametrize(
    ("data", "options", "status", "said"),
    [
        ("", (), 1, "Standard input: No rows arrived"),
        ("1;5\n4;2\n2;3\n0;7\n" * 200, (), 1, "Give it with --fs"),
        (bytes(range(256)) * 9, (), 1, "not rows of text"),
        ("", ("--replay",), 2, "plays a finished recording"),
        ("", ("--save", "x.edf"), 2, "ending in .csv"),
    ],
    ids=["empty", "no rate", "binary", "replay", "suffix"],
)
def test_mistakes_are_named(piped, data, options, status, said):
    ended = piped(data, *options)
    assert (ended.status, said in ended.err) == (status, True), ended.err


def test_the_beats_have_the_columns_that_extract_prints(piped, cli, clean, tmp_path):
    live = piped(rows_of(clean, lost=slice(1000, None))).out
    extracted = cli("extract", write_edf(tmp_path / "a.edf", clean.signal, labels=LABELS)).out
    assert live.splitlines()[0] == extracted.splitlines()[0]


def test_a_saved_recording_is_never_overwritten(piped, tmp_path):
    (tmp_path / "old.csv").write_text("precious")
    assert "never overwritten" in piped("", "--save", tmp_path / "old.csv").err
    assert (tmp_path / "old.csv").read_text() == "precious"


def test_a_replay_keeps_the_recordings_pace(cli, clean, tmp_path, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    waits = []
    clock = {"monotonic": staticmethod(lambda: sum(waits)), "sleep": staticmethod(waits.append)}
    monkeypatch.setattr("nsca.live.sources.time", type("Clock", (), clock))
    ended = cli("live", write_edf(tmp_path / "a.edf", clean.signal, labels=LABELS), "--replay")
    assert (ended.status, f1_of(ended.out, clean, 8, 19.7)) == (0, 100)
    assert waits == pytest.approx([0.1] * 200)


def test_a_growing_edf_file_gives_each_sample_once(clean, tmp_path):
    path = write_edf(tmp_path / "a.edf", clean.signal, labels=LABELS)
    whole = nsca.read(path).samples()
    patch(path, 236, b"-1      ")
    content = path.read_bytes()
    path.write_bytes(content[: len(content) // 2])
    blocks = growing(path, IngestSettings()).blocks
    first = next(blocks)
    path.write_bytes(content)
    np.testing.assert_array_equal(np.hstack([first, next(blocks)]), whole)


@pytest.mark.parametrize("restarted_s", [5, 15])
def test_a_wfdb_recording_that_starts_again_is_not_spliced(clean, tmp_path, restarted_s):
    header = write_wfdb(tmp_path, "r", clean.signal[:, :10_000])
    blocks = growing(header, IngestSettings()).blocks
    next(blocks)
    write_wfdb(tmp_path, "r", clean.signal[:, -1000 * restarted_s :])
    with pytest.raises(nsca.BadRecord, match="rewritten"):
        next(blocks)


@pytest.mark.parametrize("is_rotated", [False, True])
def test_a_text_file_that_is_replaced_ends_the_session(tmp_path, is_rotated):
    (path := tmp_path / "r.csv").write_text("1,2\n3,4\n")
    pieces = appended(path, Event())
    next(pieces)
    if is_rotated:
        path.rename(tmp_path / "r.1.csv")
    path.write_text("5,6\n7,8\n9,0\n")
    with pytest.raises(nsca.BadRecord, match="Start again"):
        next(pieces)


def test_an_interrupt_saves_a_burst_that_is_not_yet_searched(piped, clean, tmp_path, monkeypatch):
    monkeypatch.setattr(Monitor, "push", interrupt)
    ended = piped(rows_of(clean, lost=slice(14_000, None)), "--save", tmp_path / "saved.csv")
    saved = nsca.read(tmp_path / "saved.csv").samples()
    assert "up to 0:14" in ended.err
    np.testing.assert_allclose(saved, clean.signal[:, :14_000], atol=1e-3)


def test_an_interrupt_before_the_first_seconds_says_that_nothing_is_saved(
    piped, tmp_path, monkeypatch
):
    monkeypatch.setattr("nsca.live.sources.open_rows", interrupt)
    ended = piped("1,2\n", "--save", tmp_path / "saved.csv")
    assert (ended.status, ended.err.endswith("Nothing was saved.\n")) == (130, True)


def test_a_source_that_breaks_off_still_says_what_is_saved(piped, clean, tmp_path):
    ended = piped(
        rows_of(clean, slice(5000, None)) + "1,x\n" * 11_000, "--save", tmp_path / "s.csv"
    )
    assert (ended.status, "s.csv, up to 0:05." in ended.err) == (1, True)
    assert nsca.read(tmp_path / "s.csv").duration_s == 5


def test_a_long_file_is_read_no_faster_than_it_is_searched(monkeypatch):
    def seconds():
        while True:
            read.append(1)
            yield np.zeros((4, 250))

    def interrupted(*_):
        until(lambda: any("minutes ahead" in sentence for sentence in said))
        ahead.append(len(read))
        raise KeyboardInterrupt

    read, said, ahead = [], [], []
    monkeypatch.setattr(Monitor, "push", interrupted)
    follow(LiveInput(250, tuple(LABELS), seconds(), Event()), Display(said.append), None)
    assert ahead[0] < 125


@pytest.mark.slow
def test_a_growing_file_stalls_goes_on_and_is_saved_through_a_kill(clean, tmp_path):
    text, log = rows_of(clean), tmp_path / "log"
    (tmp_path / "a.csv").write_text(text[: len(text) // 2])
    with running(BIN / "nsca", "live", "a.csv", "--save", "saved.csv", log=log) as process:
        until(lambda: "No signal" in log.read_text())
        with open(tmp_path / "a.csv", "a") as file:
            file.write(text[len(text) // 2 :])
        until(lambda: "0:20 No signal" in log.read_text())
        process.kill()
    assert "bpm" in log.read_text().split("No signal")[1]
    np.testing.assert_allclose(nsca.read(tmp_path / "saved.csv").samples(), clean.signal, atol=1e-3)


@pytest.mark.slow
def test_a_terminal_shows_the_rates_the_trace_and_the_leads(clean, tmp_path):
    (tmp_path / "a.csv").write_text(rows_of(clean))
    screen, terminal = os.openpty()
    command, shown = [BIN / "nsca", "live", tmp_path / "a.csv"], b""
    environment = {**os.environ, "TERM": "xterm", "COLUMNS": "100"}
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=terminal, env=environment
    ) as live:
        deadline = time.monotonic() + 180
        while b"stalled" not in shown and time.monotonic() < deadline:
            shown += os.read(screen, 2**16)
        live.terminate()
        while b"fetal beats." not in shown:
            shown += os.read(screen, 2**16)
        assert f1_of(live.stdout.read().decode(), clean, 8, 19.5) == 100
    assert live.returncode == 0
    for text in ("bpm. Mother: ", "140 │", f"{LABELS[0]}: ok", "not a medical monitor"):
        assert text in shown.decode(errors="replace")


@pytest.mark.slow
def test_a_real_lsl_stream_with_late_chunks_and_a_sender_that_restarts(tmp_path):
    done = subprocess.run(lsl.isolated(tmp_path), cwd=ROOT, capture_output=True, timeout=300)
    log, truth = (tmp_path / "log").read_text(), lsl.recording()
    assert (done.returncode, "lsl:belt: The stream has gone away" in log) == (1, True), done.stderr
    assert f1_of((tmp_path / "beats.csv").read_text(), truth, 19, 23.3) == 100
    truth.signal[:, 7000:7500] = np.nan
    np.testing.assert_allclose(nsca.read(tmp_path / "saved.csv").samples(), truth.signal, atol=1e-3)
