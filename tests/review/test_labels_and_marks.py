"""A person's labels and wave marks are corrections like any other."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pyedflib
import pytest
import wfdb

import nsca
from nsca.storage.corrections.applying import corrected
from nsca.storage.corrections.log import Log, read_log
from nsca.storage.exports.simulated import write_simulation
from nsca.storage.store.layout import open_store
from nsca.storage.store.results import Label
from nsca_core.errors import BadSettings
from nsca_core.simulation.recording import simulate
from nsca_core.simulation.rhythms import Pulse, Scenario
from tests.support.plain_runs import update
from tests.support.rhythms import beats_of, kinds_of, spans_of, sudden
from tests.support.stores import result

BEATS = beats_of(sudden(240, (40, 47)), {20: 0.65, 21: 1.35, 50: 5.6}, duration_s=60)


@pytest.fixture(scope="module", params=[True, False], ids=["with leads", "without"])
def automatic(tmp_path_factory, request):
    """A premature beat, a pause of 2.4 s and a tachyarrhythmia."""
    root, pulse = tmp_path_factory.mktemp("rhythm"), Pulse(BEATS, BEATS < 0)
    write_simulation(root / "in", "a", simulate(Scenario(lambda *_: pulse), noise_uv=1))
    settings = {"measures": {"keep_leads": request.param}}
    update(root / "in", root / "store", settings=settings)
    return root, settings


@pytest.fixture
def path(automatic, tmp_path):
    return shutil.copytree(automatic[0] / "store", tmp_path / "store")


@pytest.fixture
def store(path):
    return nsca.open_store(path)


def marks_of(record):
    return json.loads(record.wave_marks)


def test_a_label_changes_the_measures_and_goes_along_with_its_beat(store, path):
    before = store.record("a")
    store.correct("a", beat_labels={BEATS[20]: "normal", BEATS[70]: "other_shape"})
    found = result(path, "a")
    assert found.fetal_beat_label.values[[20, 70]].tolist() == ["normal", "other_shape"]
    assert (before.premature_beats, found.premature_beats) == (1, 0)
    assert np.flatnonzero(found.fetal_beat_ectopic).tolist() == [70]
    assert not found.normal_interval[70:72].any()
    assert store.corrections("a").name.tolist() == ["normal", "other_shape"]
    store.correct("a", remove=[BEATS[3]])
    assert store.record("a").fetal_beat_label.values[69] == "other_shape"


def test_a_person_decides_between_a_pause_and_a_loss(store):
    store.correct("a", remove=[BEATS[3]])
    np.testing.assert_allclose(
        np.diff(spans_of(store.record("a"), "pause")).ravel(), [0.86, 2.4], 0.05
    )
    store.correct("a", remove=BEATS[70:75], beat_labels={BEATS[4]: "doubtful"})
    assert (store.record("a").pauses, store.record("a").signal_loss > 4) == (1, True)
    store.correct("a", beat_labels={BEATS[75]: "after_pause"})
    assert (store.record("a").pauses, store.record("a").signal_loss < 2) == (2, True)


def test_marks_give_their_intervals_and_leave_the_others(store, path):
    before = store.record("a")
    onset = marks_of(before)["qrs_onset"]
    store.correct("a", wave_marks={"t_end": 0.25, "p_onset": None})
    found = result(path, "a")
    assert found.qt_interval == pytest.approx(1000 * (0.25 - onset))
    assert found.qtc_interval == pytest.approx(found.qt_interval / np.sqrt(60 / 140), rel=0.01)
    assert store.catalog().qt_interval["a"] == found.qt_interval
    assert {"qt_interval_sd", "pr_interval"} & found.attrs.keys() == set()
    assert "P onset" in json.loads(found.missing_measures)["pr_interval"]
    assert (found.qrs_duration, found.qrs_duration_sd) == (
        before.qrs_duration,
        before.qrs_duration_sd,
    )

    store.correct("a", wave_marks={"p_onset": -0.12, "t_peak": marks_of(before)["t_peak"]})
    found = store.record("a")
    assert found.pr_interval == pytest.approx(1000 * (onset + 0.12))
    assert found.t_qrs_ratio == pytest.approx(before.t_qrs_ratio, rel=0.3)


def test_they_outlive_a_new_run_and_a_lost_log_and_can_be_withdrawn(automatic, store, path):
    (root, settings), before = automatic, store.record("a")
    store.correct("a", beat_labels={BEATS[9]: "other_shape"}, wave_marks={"t_end": 0.25})
    for lose_log in (False, True):
        if lose_log:
            shutil.rmtree(path / "corrections")
        update(root / "in", path, settings=settings, force=True)
        found = result(path, "a")
        assert (marks_of(found)["t_end"], found.fetal_beat_label[9]) == (0.25, "other_shape")
    store.correct("a", undo=2)
    found = store.record("a")
    assert found.equals(before)
    assert (marks_of(found), found.qt_interval_sd) == (marks_of(before), before.qt_interval_sd)


def test_a_mark_stays_on_its_wave_if_the_beats_are_timed_differently(store, path):
    store.correct("a", wave_marks={"t_end": 0.25})
    label = Label(open_store(str(path)), "auto")
    record = label.open_record("a")
    (edit,) = read_log(label.store, "auto", "a").edits
    earlier = replace(edit, beats_key="other", landmarks_s=tuple(np.add(edit.landmarks_s, -0.01)))
    found = corrected(label, record, Log("a", (earlier,), exists=True))
    assert json.loads(found.attrs["wave_marks"])["t_end"] == pytest.approx(0.24, abs=0.001)


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        ({"beat_labels": {BEATS[5]: "PVC"}}, "no label 'PVC'. Give one of doubtful"),
        ({"beat_labels": {BEATS[5] + 0.2: "premature"}}, "no beat at"),
        ({"beat_labels": ["premature"]}, "as labels by time"),
        ({"wave_marks": {"u_wave": 0.3}}, "no wave mark 'u_wave'"),
        ({"wave_marks": {"t_end": 250}}, "give it in seconds"),
        ({"wave_marks": {"t_end": np.nan}}, "from 0 to 420 ms"),
        ({"wave_marks": {"qrs_onset": 0.01}}, "from -200 to 0 ms"),
        ({"wave_marks": {"t_end": 0.05}}, "T peak .* must come before the T end"),
    ],
)
def test_a_wrong_label_or_mark_is_refused_with_all_beside_it(store, edit, cause):
    with pytest.raises(BadSettings, match=cause):
        store.correct("a", remove=[BEATS[3]], **edit)
    assert store.corrections("a").empty


def test_exports_hold_the_labels_and_the_episodes(store, path, cli, tmp_path):
    store.correct("a", beat_labels={BEATS[9]: "other_shape", BEATS[30]: "doubtful"})
    cli("export", path, "--format", "wfdb", "--format", "edf", "--out", tmp_path)
    found = store.record("a")
    assert kinds_of(found) == ["pause", "tachyarrhythmia"]
    spans = np.column_stack([found.episode_start, found.episode_end])
    for name, annotator, fs in (("a", "fetal", 1000), ("a_fecg", "qrs", 500)):
        beats, episodes = (wfdb.rdann(str(tmp_path / name), e) for e in (annotator, "episodes"))
        assert {n: s for n, s in enumerate(beats.symbol) if s != "N"} == {9: "V", 20: "S", 30: "Q"}
        assert [note or "normal" for note in beats.aux_note] == list(found.fetal_beat_label.values)
        assert episodes.aux_note == ["(pause", "pause)", "(tachyarrhythmia", "tachyarrhythmia)"]
        np.testing.assert_allclose(episodes.sample / fs, spans.ravel(), atol=0.002)

    with pyedflib.EdfReader(str(tmp_path / "a_fecg.edf")) as file:
        marks = pd.DataFrame(
            dict(zip(("at", "lasts", "text"), file.readAnnotations(), strict=True))
        )
    episodes = marks[marks.text.isin(kinds_of(found))]
    np.testing.assert_allclose(np.c_[episodes["at"], episodes["at"] + episodes.lasts], spans, 1e-4)
    assert marks["at"][marks.text == "Beat: premature"].item() == pytest.approx(BEATS[20], abs=0.01)
    assert np.sum(marks.text == "QRS") == found.fetal_beat_count


def test_the_report_shows_findings_as_findings_and_each_kind_of_event(store, path, cli, tmp_path):
    store.correct("a", wave_marks={"t_end": 0.25})
    cli("report", path, "--out", tmp_path)
    page, index = ((tmp_path / name).read_text() for name in ("records/a.html", "index.html"))
    shown = "tachyarrhythmia for 7 s", "Tachogram", "Poincaré", "Premature: average of 1"
    strips = "Episode: pause", "Episode: tachyarrhythmia", "Premature beat at 0:09"
    of_marks = "marked by a person", "+250 ms from R"
    assert [words for words in (*shown, *strips, *of_marks) if words not in page] == []
    assert [words for words in (">ok<", "a jump in rate", "signal lost") if words in page] == []
    assert 'data-title="Rhythm">tachyarrhythmia, 1 pause<' in index
