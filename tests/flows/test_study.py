import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.io import savemat

from nsca.readers.reference import read_beats
from nsca_core import extract
from nsca_core.measures.scoring import score
from tests.support.files import contents, database, read


@pytest.fixture
def study(cli, scheduler, folder, store):
    methods = ["--method", "gevd-lpe", "--method", "uwedge", "--method", "jade"]
    return lambda *options: cli(
        "study", folder, "--store", store, "--scheduler", scheduler, *methods, *options
    )


def test_methods_share_one_ekf_and_a_study_resumes_and_grows(study, folder, store, history):
    assert study("--noise", "wgn", "--snr", "-5").status == 0
    assert len(list(store.glob("stages/ekf/*"))) == 2
    ended = study("--noise", "wgn", "--snr", "-5", "--snr", "15")
    assert {run.name[:13] for run in history.task_runs() if run.name.endswith("ekf")} == {
        "a · wgn 15 dB",
        "b · wgn 15 dB",
    }

    scores = xr.open_zarr(store / "studies/paper.zarr").load()
    assert scores.f1.sizes == {"record": 2, "method": 3, "noise": 1, "snr_db": 2, "trial": 1}
    found = extract(
        read(folder / "b")[1],
        1000,
        method="uwedge",
        settings={"noise": {"kind": "wgn", "snr_db": -5}},
    )
    expected = score(found.fetal_beats, read_beats(folder / "b.fqrs", 1000)).f1
    assert scores.f1.sel({"record": "b", "method": "uwedge", "snr_db": -5}).item() == expected

    table = pd.read_csv(store / "studies/paper/table.csv").set_index(["metric", "snr_db", "method"])
    by_record = scores.hrm.sel({"method": "jade", "snr_db": -5}).values.ravel()
    row = table.loc["hrm", -5, "jade"]
    np.testing.assert_allclose(
        [row["mean"], row["std"]], [by_record.mean(), by_record.std(ddof=1)], atol=0.01
    )
    assert f"{by_record.mean():.1f} ± {by_record.std(ddof=1):.1f}" in ended.out
    assert (store / "studies/paper/curves.png").read_bytes().startswith(b"\x89PNG")
    assert "other values of snr_db" in study("--noise", "wgn", "--snr", "0").err


def test_a_study_of_other_recordings_with_the_same_names_replaces_nothing(study, folder, store):
    options = "--noise", "wgn", "--snr", "15"
    study(*options)
    before = contents(store / "studies")
    for path in folder.glob("b.*"):
        path.unlink()
    database(folder, ["b"], first_seed=40)
    assert "was made with other data for record b" in study(*options).err
    assert contents(store / "studies") == before
    assert study(*options, "--replace").status == 0


def test_recorded_noise_and_a_record_without_a_reference(study, folder, store, tmp_path):
    savemat(tmp_path / "hum.mat", {"x": np.random.default_rng(0).laplace(size=(9000, 2))})
    (folder / "b.fqrs").unlink()
    options = ["--noise", tmp_path / "hum.mat", "--snr", "20"]
    assert "Give it with --noise-fs" in study(*options).err
    ended = study(*options, "--noise-fs", "360")
    assert ended.status == 1
    assert "b failed, and counts as 0. It has no reference beats" in ended.err
    f1 = (
        xr.open_zarr(store / "studies/paper.zarr")
        .f1.sel({"noise": "hum", "method": "gevd-lpe"})
        .values.ravel()
    )
    assert (f1[0] > 90, f1[1]) == (True, 0)
    assert all(xr.open_zarr(path).signal.ndim == 2 for path in store.glob("stages/ingest/*"))


@pytest.mark.slow
def test_the_papers_figures_are_drawn_for_any_record(cli, folder, tmp_path):
    assert cli("figures", folder / "a", "--out", tmp_path / "out").status == 0
    names = {path.stem for path in (tmp_path / "out").iterdir() if path.stat().st_size > 20_000}
    assert names == {"input", "jade", "pica", "epochs", "gevd", "indexes"}
    assert "has 4 abdominal leads" in cli("figures", folder / "a", "--fetal-lead", "8").err
