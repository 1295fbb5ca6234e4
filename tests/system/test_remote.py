"""A scheduler and workers as separate processes, with the input and the store on S3."""

import numpy as np
import pytest

from nsca.storage.folders import open_folder
from nsca_core import extract
from tests.support.commands import BIN, free_port, nsca, running
from tests.support.docs import run_examples
from tests.support.files import database, read
from tests.support.s3 import s3_bucket
from tests.support.stores import result

pytestmark = pytest.mark.slow
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def test_a_run_on_an_outside_cluster_from_s3_to_s3(api, tmp_path, cli, monkeypatch):
    folder, port = database(tmp_path / "in", ["a", "b"]), free_port()
    address = f"tcp://127.0.0.1:{port}"
    worker = (BIN / "dask", "worker", address, *LOOPBACK, "--nthreads", 1)
    with (
        s3_bucket(tmp_path) as bucket,
        running(BIN / "dask", "scheduler", "--port", port, *LOOPBACK, log=tmp_path / "s"),
    ):
        for path in folder.iterdir():
            open_folder(f"{bucket}/in").write(f"ward 1/{path.name}", path.read_bytes())
        store = f"{bucket}/store"
        command = ("run", f"{bucket}/in", "--store", store, "--scheduler", address)

        (tmp_path / "old/numba-0.1.dist-info").mkdir(parents=True)
        (tmp_path / "old/numba-0.1.dist-info/METADATA").write_text("Name: numba\nVersion: 0.1\n")
        with running(*worker, log=tmp_path / "w", PYTHONPATH=str(tmp_path / "old")):
            refused = nsca(*command)
        assert (refused.status, "has another version" in refused.err) == (1, True)

        with running(*worker, "--nworkers", 2, log=tmp_path / "w"):
            assert "2 new" in nsca(*command).out
            assert "2 new" in nsca(*command, "--method", "gevd-lpe").out
            assert "1 new" in nsca(*command, "--record", "*/a", "--force").out
        expected = extract(read(folder / "a")[1], 1000).fetal_ecg
        np.testing.assert_array_equal(result(store, "ward 1/a").fetal_ecg, expected)
        monkeypatch.chdir(tmp_path)
        run_examples("analysis.md", {'"store"': repr(store)})
        assert cli("status", store, "--verify").status == 0
        assert cli("report", store, "--label", "auto").status == 0
        assert cli("prune", store, "--all").status == 0
        assert "0 new, 2 cached" in nsca(*command).out


def test_a_bids_sidecar_is_inherited_on_s3(data, tmp_path, cli):
    table, sidecar = sorted((data / "devices/bids").glob("*_physio.*"), reverse=True)
    with s3_bucket(tmp_path) as bucket:
        folder = open_folder(f"{bucket}/in")
        folder.write(f"sub-01/beh/{table.name}", table.read_bytes())
        folder.write("task-rest_physio.json", sidecar.read_bytes())
        remote = cli("check", f"{bucket}/in").out.splitlines()[1].split("\t")
    local = cli("check", table).out.splitlines()[1].split("\t")
    assert remote[1:] == local[1:]
    assert remote[1] == "ok"
