"""What a run computes, and what it takes from the store."""

import json
import shutil

import numpy as np
import pytest
import wfdb
import xarray as xr

from nsca.readers.inputs import LeadReader
from nsca.storage.exports.simulated import write_simulation
from nsca.tasks import keys
from nsca_core import extract
from nsca_core.simulation.recording import simulate
from nsca_core.stages.measures import measure
from tests.support.commands import nsca, until
from tests.support.files import database, flip_bit, read
from tests.support.stores import catalog, result, stage_of, statuses

EARLY = ["ingest", "peaks", "cancellation", "indexes", "uterus", "contractions"]
LATE = ["fusion", "trains", "beats", "waveform", "stitch", "measures", "score"]


def states(cached, computed):
    return dict.fromkeys(cached, "Cached") | dict.fromkeys(computed, "Completed")


def with_settings(tmp_path, text):
    (tmp_path / "nsca.toml").write_text(text)
    return "--config", tmp_path / "nsca.toml"


@pytest.mark.parametrize("method", [pytest.param("auto", marks=pytest.mark.smoke), "gevd-union"])
def test_a_first_run_is_recorded_whole_and_equals_extract(run, folder, store, history, method):
    assert run("--method", method).status == 0
    own = {} if method == "auto" else {"cancellation": "ekf", "trains": "separation"}
    assert (
        history.stages("a")
        == history.stages("b")
        == states([], [own.get(n, n) for n in EARLY + LATE])
    )
    assert all(each.state.is_completed() for each in history.task_runs())
    assert ["stage:peaks"] in [each.tags for each in history.task_runs()]
    assert f"method:{method}" in history.flow_run.tags
    expected = extract(read(folder / "a")[1], 1000, method=method)
    stored = result(store, "a", method)
    np.testing.assert_array_equal(stored.fetal_beat_time, expected.fetal_beats)
    np.testing.assert_array_equal(stored.maternal_beat_time, expected.maternal_beats)
    np.testing.assert_array_equal(stored.fetal_ecg, expected.fetal_ecg)
    assert catalog(store, method).f1.min() > 97
    for path in store.rglob("*.zarr"):
        dataset = xr.open_zarr(path).load()
        assert {"format_version", "software_version", "settings"} <= set(dataset.attrs)
        assert all({"units", "long_name"} <= set(v.attrs) for v in dataset.variables.values())


def test_only_what_is_new_is_computed(run, folder, store, history):
    run()
    written = (store / "results/auto/catalog.zarr/zarr.json").stat().st_mtime_ns
    assert "0 new, 2 cached" in run().out
    assert (store / "results/auto/catalog.zarr/zarr.json").stat().st_mtime_ns == written
    database(folder / "ward 2", ["c"], first_seed=5)
    assert "1 new, 2 cached" in run().out
    assert (history.stages("a"), len(history.stages("ward 2/c"))) == ({}, 13)
    assert "1 new, 0 cached" in run("--record", "a", "--force").out
    assert history.stages("a") == states([], EARLY + LATE)
    assert list(statuses(store)) == ["a", "b", "ward 2/c"]


@pytest.mark.usefixtures("after_a_run")
def test_a_run_with_nothing_to_do_needs_neither_a_server_nor_prefect(folder, store, tmp_path):
    home = tmp_path / "home"
    ended = nsca("run", folder, "--store", store, NSCA_HOME=str(home), PYTHONPROFILEIMPORTTIME="1")
    assert (ended.status, "0 new, 2 cached" in ended.out, home.exists()) == (0, True, False)
    imported = {line.rpartition("|")[2].strip() for line in ended.err.splitlines()}
    assert imported & {"numpy", "prefect", "distributed", "matplotlib"} == {"numpy"}


@pytest.mark.usefixtures("after_a_run")
def test_a_label_keeps_its_settings_and_a_change_runs_what_follows_it(
    run, store, history, tmp_path
):
    config = with_settings(tmp_path, "[fusion]\nthreshold_sd = 2.5\n")
    refused = run(*config)
    assert refused.status == 2
    assert "fusion.threshold_sd = 3.0, not 2.5" in refused.err
    assert run(*config, "--label", "trial").status == 0
    assert history.stages("a") == states(EARLY, LATE)
    assert run(*config, "--replace", "--record", "a").status == 0
    assert json.loads(result(store, "a").settings)["fusion"]["threshold_sd"] == 2.5
    assert catalog(store).outdated.values.tolist() == [False, True]


@pytest.mark.usefixtures("after_a_run")
def test_a_changed_file_or_reference_is_never_answered_from_the_cache(run, folder, store, history):
    (folder / "b.fqrs").write_bytes((folder / "a.fqrs").read_bytes())
    for path in folder.glob("a.*"):
        path.unlink()
    truth = simulate(duration_s=12, seed=9)
    write_simulation(folder, "a", truth)
    run()
    np.testing.assert_allclose(result(store, "a").fetal_beat_time, truth.fetal_beats, atol=0.01)
    assert history.stages("b") == states(EARLY + LATE[:-1], ["score"])
    assert catalog(store).f1.sel(record="b") < 60
    until(lambda: "Computing peaks again: the file changed." in history.logs(), 30)


@pytest.mark.usefixtures("after_a_run")
def test_changed_measures_are_computed_again_from_the_stored_beats(
    run, store, history, monkeypatch
):
    real = keys.code_of
    monkeypatch.setattr(keys, "code_of", lambda *roots: real(*roots) + "x" * (measure in roots))
    assert "2 new" in run().out
    assert history.stages("a") == states([*EARLY, *LATE[:-2], "score"], ["measures"])
    until(lambda: "Computing measures again: the code changed." in history.logs(), 30)


@pytest.mark.slow
def test_force_replaces_the_segments_of_a_long_record(run, store, tmp_path, monkeypatch):
    write_simulation(tmp_path / "long", "x", simulate(duration_s=500, fs=250, leads=1, seed=4))
    run(input=tmp_path / "long")
    expected, real = result(store, "x").fetal_ecg, LeadReader.read
    monkeypatch.setattr(LeadReader, "read", lambda *given: [2 * part for part in real(*given)])
    assert "1 new" in run("--force", input=tmp_path / "long").out
    np.testing.assert_allclose(result(store, "x").fetal_ecg, 2 * expected, atol=1e-3)


@pytest.mark.usefixtures("after_a_run")
def test_lost_and_damaged_stages_are_computed_again(run, store, history, tmp_path):
    expected = result(store, "a").fetal_ecg
    flip_bit(stage_of(store, "a", "ekf") / "innovation/c.0.0")
    (stage_of(store, "b", "ekf") / "innovation/c.0.0").unlink()
    for stage in ("trains", "beats"):
        shutil.rmtree(store / "stages" / stage)
    assert "0 new, 2 cached" in run().out  # results don't depend on their intermediates
    assert run("--label", "again").status == 0
    assert history.stages("a")["trains"] == "Completed"
    np.testing.assert_array_equal(result(store, "a", "again").fetal_ecg, expected)
    np.testing.assert_array_equal(
        result(store, "b", "again").fetal_ecg, result(store, "b").fetal_ecg
    )
    until(lambda: "fails its checksum" in history.logs() and "is missing" in history.logs(), 30)


@pytest.mark.usefixtures("after_a_run")
def test_results_outlive_their_files_and_the_catalogue_follows_them(run, folder, store):
    for path in folder.glob("a.*"):
        path.unlink()
    shutil.rmtree(store / "results/auto/catalog.zarr")
    assert "0 new, 1 cached" in run().out
    assert statuses(store) == {"a": "ok", "b": "ok"}
    shutil.rmtree(store / "results/auto/records/b.zarr")
    assert "1 new" in run().out


def test_two_recordings_never_share_a_name_but_a_database_may_move(run, folder, store, tmp_path):
    run()
    expected = result(store, "a").fetal_ecg
    moved = folder.rename(tmp_path / "moved")
    assert "0 new, 2 cached, 0 failed" in run(input=moved).out
    np.savetxt(moved / "a.txt", np.ones((5000, 2)))
    for other in (moved, database(tmp_path / "other", ["a"], first_seed=7)):
        ended = run(input=other)
        assert ended.status == 1
        holder = "a.hea." if other == moved else "a.hea of another input."
        assert f"The name 'a' belongs to another recording, {holder}" in ended.out
    np.testing.assert_array_equal(result(store, "a").fetal_ecg, expected)


def test_noise_gets_its_own_label_and_is_that_of_extract(run, folder, store):
    assert run("--noise", "ngn", "--snr", "-5", "--record", "a").status == 0
    expected = extract(
        read(folder / "a")[1], 1000, settings={"noise": {"kind": "ngn", "snr_db": -5}}
    )
    np.testing.assert_array_equal(result(store, "a", "auto_ngn_-5dB").fetal_ecg, expected.fetal_ecg)


def test_a_long_record_has_task_runs_for_each_segment(run, history, tmp_path):
    write_simulation(tmp_path / "long", "x", simulate(duration_s=500, fs=250, leads=1, seed=4))
    assert run(input=tmp_path / "long").status == 0
    assert history.stages("x [2]") == states([], EARLY[:-1] + LATE[:4])
    assert history.stages("x") == states([], EARLY[-1:] + LATE[4:])


@pytest.mark.slow
@pytest.mark.parametrize("keep", ["true", "false"])
def test_a_long_record_goes_by_segments_and_equals_extract(run, store, tmp_path, keep):
    write_simulation(tmp_path / "long", "x", simulate(duration_s=1200, fs=250, leads=3, seed=4))
    config = with_settings(tmp_path, f"[run]\nkeep_stages = {keep}\n")
    assert run(*config, input=tmp_path / "long").status == 0
    expected = extract(wfdb.rdrecord(str(tmp_path / "long" / "x")).p_signal.T, 250)
    np.testing.assert_array_equal(result(store, "x").fetal_beat_time, expected.fetal_beats)
    np.testing.assert_array_equal(result(store, "x").fetal_ecg, expected.fetal_ecg)
    assert any(store.glob("stages/*/*.zarr")) == (keep == "true")


def test_no_fetal_signal_is_a_result(run, store, tmp_path):
    write_simulation(tmp_path / "alone", "x", simulate("mother-alone", duration_s=12))
    assert run(input=tmp_path / "alone").status == 0
    assert statuses(store) == {"x": "no_fetal_signal"}
    assert "No train of fetal beats" in catalog(store).message.item()


def test_annotations_of_the_mother_are_not_scored(run, store, data):
    assert run(input=data / "unlabelled" / "ecgca900.edf").status == 0
    assert np.isnan(catalog(store).f1.item())
    assert "The annotations mark the mother" in catalog(store).message.item()
