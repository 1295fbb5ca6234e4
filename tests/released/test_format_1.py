"""Stores keep opening. Release 1.0.0 wrote `format-1.tar.xz`, which is never written again."""

import hashlib
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import wfdb
import xarray as xr

from tests.support.stores import catalog, result, stage_of, statuses

IRREGULAR = "ward 1/irregular"
SHA_256 = "565fd77b5132f7297084f710008fad89e2b722c68d540e7579cfe83f926f8fcd"


def test_the_sample_is_the_one_that_was_released():
    sample = Path(__file__).with_name("format-1.tar.xz").read_bytes()
    assert hashlib.sha256(sample).hexdigest() == SHA_256


def test_plain_xarray_opens_every_dataset_whole(format_1):
    datasets = [xr.open_zarr(path).load() for path in format_1.rglob("*.zarr")]
    assert len(datasets) == 36
    assert {(each.format_version, each.software_version) for each in datasets} == {(1, "1.0.0")}
    assert statuses(format_1) == {"alone": "no_fetal_signal", "spoilt": "failed", IRREGULAR: "ok"}
    assert catalog(format_1).outdated.values.tolist() == [False, True, False]

    record = result(format_1, IRREGULAR)
    truth = wfdb.rdann(str(format_1.parent / "recordings" / IRREGULAR), "fqrs").sample / 250
    errors_s = np.abs(record.fetal_beat_time.values[:, None] - truth).min(axis=1)
    assert (errors_s.size, truth.size, errors_s.max() < 0.01) == (27, 28, True)
    np.testing.assert_allclose(record.time, np.arange(7000) / 500)
    assert record.episode_kind.values.tolist() == ["irregular_rhythm"]
    assert xr.open_zarr(stage_of(format_1, IRREGULAR, "ekf")).innovation.shape == (2, 7000)
    assert xr.open_zarr(format_1 / "studies/paper.zarr").f1.values.ravel().tolist() == [100, 100]


def test_status_finds_every_chunk_sound_and_prune_keeps_every_intermediate(format_1, cli):
    assert "Removed 0 intermediates" in cli("prune", format_1).out
    state = json.loads(cli("status", format_1, "--verify", "--json").out)
    label = state["labels"]["auto"]
    assert {"format_version": 1, "studies": ["paper"], "damage": []}.items() <= state.items()
    assert {"store", "intermediates"} <= state.keys()
    counts = {"records": 3, "ok": 1, "no_fetal_signal": 1, "failed": 1, "outdated": 1}
    assert {**counts, "method": "auto", "damaged": []}.items() <= label.items()
    assert "cut short" in label["failures"]["spoilt"]
    last_run = {"state": "finished", "new": 0, "cached": 2, "newly_failed": 1}
    assert last_run.items() <= label["last_run"].items()


def test_its_catalogue_can_be_rebuilt(format_1, cli, tmp_path):
    cli("export", format_1, "--out", tmp_path / "before")
    (format_1 / "results/auto/catalog.zarr/zarr.json").unlink()
    cli("export", format_1, "--out", tmp_path / "after")
    before, after = (pd.read_csv(tmp_path / when / "catalog.csv") for when in ("before", "after"))
    assert len(before) == 3
    pd.testing.assert_frame_equal(before, after)


@pytest.mark.slow
def test_it_is_reported_and_exported_under_the_released_names(format_1, cli, tmp_path):
    assert cli("report", format_1, "--out", tmp_path / "report").status == 0
    page = (tmp_path / f"report/records/{IRREGULAR}.html").read_text()
    assert ("Doubtful: " in page, "are not in the store" in page) == (True, False)

    formats = ("--format", "csv", "--format", "wfdb", "--format", "edf")
    assert cli("export", format_1, *formats, "--out", tmp_path / "out").status == 0
    stem = tmp_path / "out" / IRREGULAR
    for ending in (".fetal", "_fecg.hea", "_fecg.dat", "_fecg.qrs", "_fecg.edf"):
        assert Path(f"{stem}{ending}").stat().st_size > 0
    beats, rates = (Path(f"{stem}.{name}.csv").read_text() for name in ("beats", "heart_rate"))
    assert beats.startswith("time_s,heart_rate_bpm,confidence")
    assert rates.startswith("time_s,fetal_bpm,maternal_bpm,baseline_bpm,quality")
    scores = cli("score", f"{stem}.beats.csv", f"{stem}.fetal").out
    assert scores.startswith("f1,se,ppv,hrm,timing_error_ms,beats,reference_beats\n100,")
