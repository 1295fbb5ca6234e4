"""Reports and exports, of a store with hostile names, a patient's name and an empty record."""

import re
import shutil

import numpy as np
import pandas as pd
import pyedflib
import pytest
import wfdb

from nsca.cli import main
from nsca.storage.names import wfdb_name
from nsca_core.simulation.recording import simulate
from tests.support.browser import browser_page
from tests.support.files import LABELS, database, patch, write_edf
from tests.support.stores import result

SCRIPT = "<script>window.hit=1<b>$x^$"
PATIENT = "Wilhelmina"


@pytest.fixture(scope="module")
def filled(tmp_path_factory, scheduler):
    root = tmp_path_factory.mktemp("analysis")
    folder = database(root / "in" / "ward 2", ["plain"], duration_s=20).parent
    gapped = simulate(duration_s=20, seed=1).signal
    gapped[:, 6000:9000] = 0
    labels = ["<script>alert(1)", "=1+1", "$x^$", "Direct"]
    write_edf(
        folder / f"{SCRIPT}.edf", gapped, labels=labels, patient=PATIENT, marks=[(1, PATIENT)]
    )
    write_edf(
        folder / "=1+1.edf",
        simulate("mother-alone", duration_s=20).signal,
        labels=LABELS,
        patient=PATIENT,
    )
    patch(write_edf(folder / "| [x](y) <i>.edf", gapped, patient=PATIENT), 252, b"many")
    assert main(["run", str(folder), "--store", str(root / "store"), "--scheduler", scheduler]) == 1
    formats = ["--format", "csv", "--format", "wfdb", "--format", "edf"]
    for command, *options in (["report"], ["export", *formats]):
        assert main([command, str(root / "store"), *options, "--out", str(root / command)]) == 0
    return root


def test_names_stay_text_in_artifacts_and_the_patient_appears_nowhere(filled, history):
    artifacts = "".join(str(each["data"]) for each in history.query("artifacts"))
    assert r"\| \[x\](y) \<i\>" in artifacts
    assert PATIENT not in artifacts + history.logs()
    assert {path.name for path in filled.iterdir()} == {"in", "store", "report", "export"}
    written = [
        path for path in filled.rglob("*") if path.is_file() and filled / "in" not in path.parents
    ]
    assert not [path for path in written if PATIENT.encode() in path.read_bytes()]
    assert PATIENT not in str(result(filled / "store", SCRIPT).to_dict())


def test_the_pages_work_in_a_browser(filled, chromium):
    with browser_page(chromium) as page:
        troubles, requests = [], []
        page.on("pageerror", lambda error: troubles.append(error))
        page.on("dialog", lambda dialog: troubles.append(dialog))
        page.on("request", lambda request: requests.append(request.url[:5]))
        page.goto((filled / "report/index.html").as_uri())

        def names():
            return page.locator("tbody td:first-child").all_inner_texts()

        assert names() == ["| [x](y) <i>", "=1+1", SCRIPT, "ward 2/plain"]
        for first in ("=1+1", "ward 2/plain"):
            page.get_by_role("button", name="Quality").click()
            assert names()[0] == first
        for name in (SCRIPT, "ward 2/plain"):
            page.get_by_role("link", name=name).click()
            assert page.locator("h1").inner_text() == name
            assert page.locator("figure > svg").count() >= 10
            assert page.evaluate("window.hit") is None
            expected = "<script>alert(1)" if name == SCRIPT else "Sensitivity"
            assert expected in page.inner_text("body")
            page.get_by_role("link", name="All results").click()
    assert troubles == []
    assert set(requests) <= {"file:", "data:"}


@pytest.mark.parametrize("name", ["ward 2/plain", "=1+1", SCRIPT])
def test_exports_read_back_the_same(filled, name):
    stored, stem = result(filled / "store", name), filled / "export" / name
    beats, ecg = stored.fetal_beat_time.values, stored.fetal_ecg.values
    assert (beats.size == 0) == (name == "=1+1")
    step = np.nanmax(np.abs(ecg)) / 10_000
    np.testing.assert_allclose(
        pd.read_csv(f"{stem}.beats.csv").time_s.astype(float), beats, atol=1e-4
    )
    np.testing.assert_allclose(
        pd.read_csv(f"{stem}.heart_rate.csv").fetal_bpm, stored.fetal_heart_rate, atol=1e-3
    )

    record = str(stem.with_name(wfdb_name(stem.name)))
    np.testing.assert_allclose(wfdb.rdann(record, "fetal").sample / 1000, beats, atol=5.1e-4)
    np.testing.assert_allclose(wfdb.rdann(f"{record}_fecg", "qrs").sample / 500, beats, atol=1.1e-3)
    np.testing.assert_allclose(wfdb.rdrecord(f"{record}_fecg").p_signal[:, 0], ecg, atol=step)

    with pyedflib.EdfReader(f"{stem}_fecg.edf") as file:
        np.testing.assert_allclose(file.readSignal(0), np.nan_to_num(ecg), atol=step)
        times, _, texts = file.readAnnotations()
    np.testing.assert_allclose(
        [t for t, text in zip(times, texts, strict=True) if text == "QRS"], beats, atol=1e-4
    )
    assert ("No signal" in list(texts)) == (name == SCRIPT)


def test_a_formula_stays_text_in_the_catalogue(filled):
    table = pd.read_csv(filled / "export/catalog.csv").set_index("record")
    assert table.status["'=1+1"] == "no_fetal_signal"
    assert table.f1["ward 2/plain"] == 100


def test_no_beat_and_no_interval_lies_in_a_gap(filled):
    stored = result(filled / "store", SCRIPT)
    assert not np.any(np.abs(stored.fetal_beat_time - 7.5) < 1.5)
    assert stored.fetal_heart_rate.sel(rate_time=slice(6, 9)).isnull().all()
    assert stored.signal_loss > 15


def test_a_report_needs_no_intermediates(filled, cli, tmp_path):
    cli("prune", filled / "store", "--all")
    assert cli("report", filled / "store", "--record", "ward*", "--out", tmp_path).status == 0
    assert "are not in the store" in (tmp_path / "records/ward 2/plain.html").read_text()


def test_a_part_or_another_label_leaves_the_index_whole(filled, cli, tmp_path):
    store = shutil.copytree(filled / "store", tmp_path / "store")
    cli("report", store, "--out", out := tmp_path / "report")
    index = (out / "index.html").read_text()
    shutil.copytree(store / "results/auto", store / "results/other")
    for label in ("auto", "other"):
        cli("report", store, "--label", label, "--record", "=1+1", "--out", out)
    assert (out / "index.html").read_text() == index
    assert (out / "label-other/records/=1+1.html").exists()


def test_a_page_shows_the_doubtful_stretch_and_fits_a_phone(filled, chromium):
    with browser_page(chromium) as page:
        page.set_viewport_size({"width": 390, "height": 800})
        page.goto((filled / f"report/records/{SCRIPT}.html").as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        text = page.inner_text("body")
    assert re.search(r"Doubtful: .*signal lost.* from 0:0[3-6]", text)
    assert text.count("baseline needs two minutes") == 1
