"""Records with no ECG, from a run to their corrections, exports and pages."""

import shutil

import numpy as np
import pandas as pd
import pyedflib
import pytest
import wfdb
from playwright.sync_api import expect

import nsca
from tests.support import false_signals
from tests.support.browser import browser_page
from tests.support.files import database, write_fhr, write_wfdb
from tests.support.labours import hump, leads_with_bursts, time_of, wander
from tests.support.plain_runs import update
from tests.support.review import reviewing
from tests.support.stores import catalog, result

pytestmark = pytest.mark.slow
TIME = time_of(20)
# A small rise, a late deceleration and a variable one.
BPM = 140 + wander(TIME, 0.7, np.random.default_rng(0)) + 12.5 * hump(TIME, 150, 4, level_s=12)
BPM -= 30 * hump(TIME, 440, 45) + 50 * hump(TIME, 800, 10, level_s=20)
TOCO = 10 + 50 * hump(TIME, 400, 40) + 50 * hump(TIME, 810, 40)
PIXELS_A_CM = 96 / 2.54


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    root = tmp_path_factory.mktemp("traces")
    write_fhr(database(root / "in", ["ecg"]) / "trace.fhr", BPM, TOCO)
    write_wfdb(root / "in", "ehg", leads_with_bursts([150, 300, 500], 700, 20), 20)
    update(root / "in", root / "store")
    return root


@pytest.fixture
def store(first_run, tmp_path):
    return shutil.copytree(first_run / "store", tmp_path / "store")


def test_the_catalogue_tells_the_kinds_and_a_stored_trace_equals_extract(store, first_run):
    table = catalog(store).to_dataframe()
    assert table.record_kind.tolist() == ["ecg", "ehg", "trace"]
    assert table.contraction_source.tolist() == ["", "leads", "toco"]
    np.testing.assert_array_equal(table.contractions, [np.nan, 3, 2])
    for name, file in (("trace", "trace.fhr"), ("ehg", "ehg")):
        assert result(store, name).equals(nsca.extract(first_run / "in" / file))


def test_only_an_age_that_changes_the_accelerations_measures_a_record_again(
    store, first_run, tmp_path
):
    def run(age):
        (tmp_path / "ages.csv").write_text(f"record,GA\n*,{age}\n")
        settings = {"run": {"subjects": str(tmp_path / "ages.csv")}} if age else None
        new = update(first_run / "in", store, settings=settings).new
        return [row.record for row in new], result(store, "trace").accelerations

    assert run("38+2") == ([], 0)
    assert run("28+3") == (["trace"], 1)
    assert run("30") == run(None) == ([], 1)
    nsca.open_store(store).correct("trace", unusable=[(1000, 1050)])
    assert result(store, "trace").accelerations == 1
    assert run("33") == (["trace"], 0)


def test_a_stretch_can_be_marked_unusable_but_no_beat_can_be_added(store):
    opened, before = nsca.open_store(store), result(store, "trace")
    with pytest.raises(nsca.BadSettings, match="no beats to correct"):
        opened.correct("trace", add=[10.0])
    with pytest.raises(nsca.BadSettings, match="only a monitor's trace"):
        opened.correct("ecg", usable=[(1, 2)])
    opened.correct("trace", unusable=[(380, 500)])
    after = result(store, "trace")
    assert (after.late_decelerations, after.decelerations, after.contractions) == (0, 1, 2)
    assert (after.status, round(after.signal_loss)) == ("ok", 10)
    opened.correct("trace", undo=1)
    assert result(store, "trace").equals(before)


def test_a_reviewer_overrules_a_false_signal_and_that_outlasts_a_new_run(data, cli, tmp_path):
    trace, store = false_signals.marked("DopMHRTrain0361"), tmp_path / "store"
    (tmp_path / "in").mkdir()
    write_fhr(tmp_path / "in/slow.fhr", np.nan_to_num(trace.fetal), trace.uterine)
    update(tmp_path / "in", store)
    opened, before = nsca.open_store(store), result(store, "slow").load()
    assert (before.possible_bradycardia > 600, before.bradycardia) == (True, 0)

    opened.correct("slow", usable=[(0, before.duration)])
    update(tmp_path / "in", store, force=True)
    kept = catalog(store).to_dataframe().iloc[0]
    assert (kept.false_signal, kept.possible_bradycardia, kept.bradycardia > 600) == (0, 0, True)
    assert {"false_signal", "possible_bradycardia"}.isdisjoint(kept.note_codes.split())
    assert "left out" not in kept.message
    np.testing.assert_array_equal(result(store, "slow").fetal_heart_rate, trace.fetal)
    assert cli("export", store, "--out", tmp_path / "out").status == 0
    edits = pd.read_csv(next((tmp_path / "out").glob("*corrections.csv")))
    assert (edits.kind[0], edits.until_s[0]) == ("usable", before.duration)

    opened.correct("slow", unusable=[(0, before.duration / 2)], undo=1)
    assert result(store, "slow").false_signal >= before.false_signal
    opened.correct("slow", undo=1)
    after = result(store, "slow")
    assert (after.equals(before), after.notes, after.message) == (
        True,
        before.notes,
        before.message,
    )


def test_exports_hold_the_traces_the_contractions_and_the_timing(store, cli, tmp_path):
    formats = [word for name in ("csv", "wfdb", "edf") for word in ("--format", name)]
    assert cli("export", store, "--out", tmp_path, *formats).status == 0
    falls = pd.read_csv(tmp_path / "episodes.csv").query("kind == 'deceleration'")
    assert (falls.record.tolist(), falls.timing.tolist()) == (["trace"] * 2, ["late", "variable"])
    contractions = pd.read_csv(tmp_path / "contractions.csv")
    np.testing.assert_allclose(contractions.peak_s, [150, 300, 500, 400, 810], atol=15)
    np.testing.assert_allclose(wfdb.rdsamp(tmp_path / "trace_ctg")[0], np.c_[BPM, TOCO], atol=0.3)
    assert {"(contraction", "Nadir: late"} < set(
        wfdb.rdann(str(tmp_path / "trace"), "episodes").aux_note
    )
    with pyedflib.EdfReader(str(tmp_path / "trace_ctg.edf")) as file:
        np.testing.assert_allclose(file.readSignal(0), BPM, atol=0.3)
        assert {"contraction", "Nadir: variable"} < set(file.readAnnotations()[2])
    for name in ("trace_ctg", "trace_ctg.edf", "trace.heart_rate.csv"):
        assert nsca.extract(tmp_path / name).late_decelerations == 1


@pytest.mark.parametrize(("speed", "strips", "bpm_a_cm"), [(1, 2, 20), (3, 4, 30)])
def test_the_paper_prints_whole_and_true_to_scale(
    store, cli, tmp_path, chromium, speed, strips, bpm_a_cm
):
    assert cli("report", store, "--out", tmp_path, "--paper-speed", speed).status == 0
    with browser_page(chromium) as page:
        page.set_viewport_size({"width": round(18.6 * PIXELS_A_CM), "height": 1000})  # A4's text
        page.emulate_media(media="print")
        page.goto((tmp_path / "records/trace.html").as_uri())
        # A browser would shrink a page that is too wide.
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert page.locator(".strips figure").count() == strips
        first = page.locator(".strips figure").first

        def centre(text):
            box = first.get_by_text(text, exact=True).first.bounding_box()
            return (
                np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2]) / PIXELS_A_CM
            )

        assert (centre("3:00") - centre("0:00"))[0] == pytest.approx(3 * speed, abs=0.02)
        assert (centre("120") - centre("180"))[1] == pytest.approx(60 / bpm_a_cm, abs=0.02)
        rate, uterus = (each.bounding_box() for each in first.locator("> svg > rect").all())
        assert (rate["x"], rate["width"]) == (uterus["x"], uterus["width"])
        assert 0 < uterus["y"] - rate["y"] - rate["height"] < PIXELS_A_CM / 2


def test_a_deceleration_of_five_minutes_is_prolonged_in_the_report_and_the_table(cli, tmp_path):
    (tmp_path / "in").mkdir()
    write_fhr(tmp_path / "in/long.fhr", BPM - 45 * hump(TIME, 870, 20, level_s=280), TOCO)
    update(tmp_path / "in", tmp_path / "store")
    assert cli("report", tmp_path / "store", "--out", tmp_path / "out").status == 0
    assert (tmp_path / "out/records/long.html").read_text().count("prolonged deceleration<") == 1
    episodes = nsca.open_store(tmp_path / "store").table("episodes")
    assert episodes.prolonged[episodes.kind == "deceleration"].tolist() == [False, False, True]


TIMINGS_DRAWN = """async () => {
  const {drawTrace} = await import("./trace.js"), drawn = [];
  const episodes = [["early", 600], ["late", 605]].map(([timing, nadir_s]) => (
    {kind: "deceleration", title: "", colour: "#cc3311", start_s: 590, end_s: 620, timing, nadir_s}
  ));
  const record = {episodes, contractions: [], unusable: []};
  const canvas = document.getElementById("trace");
  canvas.getContext("2d").fillText = words => drawn.push(words);
  drawTrace(canvas, {record, traceView: {start: 0, span: 1200}, stripView: {}});
  return drawn.filter(words => ["early", "late"].includes(words));
}"""


def test_a_late_deceleration_keeps_its_label_where_two_would_overlap(store, chromium):
    with reviewing(store) as url, browser_page(chromium) as page:
        page.goto(f"{url}#record=trace")
        expect(page.locator("#episodes")).to_contain_text("late deceleration")
        assert page.evaluate(TIMINGS_DRAWN) == ["late"]


def test_a_trace_is_reviewed_without_a_strip(store, chromium):
    with reviewing(store) as url, browser_page(chromium) as page:
        errors = []
        page.on("pageerror", errors.append)
        page.goto(f"{url}#record=trace")
        expect(page.locator("#episodes")).to_contain_text("late deceleration")
        expect(page.locator("#measures")).to_contain_text("Contractions")
        expect(page.locator("#strip")).to_be_hidden()
        box = page.locator("#trace").bounding_box()
        for key, falls in (("u", 0), ("f", 1)):
            page.keyboard.down("Shift")
            page.mouse.move(box["x"] + 0.33 * box["width"], box["y"] + 200)
            page.mouse.down()
            page.mouse.move(box["x"] + 0.5 * box["width"], box["y"] + 200, steps=3)
            page.mouse.up()
            page.keyboard.up("Shift")
            page.keyboard.press(key)
            expect(page.locator("#episodes").get_by_text("late deceleration")).to_have_count(falls)
        page.goto(f"{url}#record=ecg")
        expect(page.locator("#strip")).to_be_visible()
    assert errors == []
