"""The commands of the docs are run as they are printed, on small recordings of those names."""

from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from nsca.flows.cli import launch
from nsca_core.simulation.recording import simulate
from tests.support import plain_runs
from tests.support.docs import PAGES, commands, run_examples
from tests.support.files import database
from tests.support.http import serving

RUN_HERE = {"README.md", "analysis.md", "operations.md", "paper.md", "table1.md"}


@pytest.fixture
def follow(cli, serve, scheduler, tmp_path, monkeypatch):
    """Run a page's commands in a folder that holds what `make demo` leaves."""
    monkeypatch.chdir(tmp_path)
    real = launch.launch  # `run` goes through Prefect in the other tests of flows
    monkeypatch.setattr(
        launch,
        "launch",
        lambda flow, *rest: (real if "study" in flow else plain_runs.launch)(flow, *rest),
    )
    database(tmp_path / "demo/recordings", ["normal", "turning"])

    def follow(name, **more):
        for command, *arguments in commands(name):
            cluster = ("--scheduler", scheduler) if command in ("run", "serve", "study") else ()
            ended = cli(command, *arguments, *cluster, *more.get(command, ()))
            assert ended.status == 0, (command, ended.err)

    return follow


def test_no_page_has_commands_that_are_not_run_here():
    assert {path.name for path in PAGES if commands(path.name)} == RUN_HERE


def test_the_readme(follow):
    follow("README.md")
    assert Path("report/records/normal.html").exists()
    found = run_examples("README.md")
    np.testing.assert_allclose(found["beats"], found["record"].fetal_beat_time, atol=1e-4)


def test_the_analysts_guide(follow):
    follow("analysis.md")
    found = run_examples("analysis.md")
    assert found["difference"].fetal_rate.abs().max() < 1
    assert found["innovation"].size == 5001
    assert found["seconds"].size == 1000
    assert {"record.png", "report", "export"} <= {path.name for path in Path().iterdir()}


def test_the_operators_page(follow):
    database(Path("recordings"), ["a"])
    follow("operations.md")
    assert Path("store/nsca-store.json").exists()


def test_the_papers_figures(follow):
    savemat("signal_19.mat", {"s": simulate(duration_s=10, leads=8, fs=500).signal, "fs": 500})
    follow("paper.md")
    assert len(list(Path("figures").glob("*.png"))) == 6


@pytest.mark.slow
def test_table_one_on_a_corner_of_its_grid(follow, data):
    corner = ("--method", "pica", "--noise", "wgn", "--snr", "15", "--channels", "2,3")
    with serving(data / "adfecgdb") as url:
        follow("table1.md", download=("--base-url", url), study=corner)
    assert "over 5 records" in Path("store/studies/paper/table.md").read_text()
