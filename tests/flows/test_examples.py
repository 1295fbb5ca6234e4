"""The commands of the docs are run as they are printed, on small recordings of those names."""

from pathlib import Path
from types import SimpleNamespace

import pytest
from scipy.io import savemat

from nsca.cli import launch
from nsca_core.simulation.recording import simulate
from tests.support import plain_runs
from tests.support.docs import PAGES, blocks, commands, run_examples
from tests.support.files import database
from tests.support.http import serving
from tests.support.stores import catalog

TASKS = ("index", "cohort", "review", "twins", "live", "operations", "analysis", "own-method")
RUN_HERE = {f"{name}.md" for name in ("README", *TASKS, "paper", "table1", "disturbances")}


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
    monkeypatch.setattr("nsca.review.server.ReviewServer.run", lambda _: None)
    monkeypatch.setattr("nsca.live.sources.time", SimpleNamespace(monotonic=float, sleep=float))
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
    assert found["result"].fetal_rate == found["catalog"].fetal_rate["normal"]


def test_getting_started(follow):
    follow("index.md")
    assert len(list(Path("store/results/auto/records").iterdir())) == 2


def test_the_cohort(follow):
    Path("subjects.csv").write_text(*blocks("cohort.md", "csv"))
    follow("cohort.md")
    usable = run_examples("cohort.md")["usable"]
    assert usable.gestational_age.tolist() == pytest.approx([24 + 3 / 7, 31 + 5 / 7])
    assert "Gestational age (weeks)" in Path("report/index.html").read_text()
    assert Path("rates.png").exists()
    assert Path("comparison/comparison.png").exists()


def test_reviewing(follow):
    plain_runs.update("demo/recordings", "store")
    follow("review.md")
    store = run_examples("review.md")["store"]
    history = store.corrections("normal", history=True)
    assert list(history.kind) == [
        "beats",
        "remove",
        "unusable",
        "reviewed",
        "withdraw",
        "label",
        "mark",
    ]
    assert list(history.kind[history.withdrawn]) == ["unusable"]
    assert store.record("normal").corrections == 4


def test_cardiotocograms():
    assert run_examples("ctg.md")["result"].episode_timing.values.tolist() == ["late"]


def test_twins(follow):
    follow("twins.md")
    assert len(run_examples("twins.md")["found"].fetuses) == 2
    assert Path("store/results/auto/records/twins-000_fetus2.zarr").exists()


def test_disturbances(follow):
    follow("disturbances.md")
    assert run_examples("disturbances.md")["beats"].size > 50


def test_following_live(follow):
    follow("live.md")
    assert len(run_examples("live.md")["beats"]) > 10


def test_the_analysts_guide(follow):
    follow("analysis.md")
    found = run_examples("analysis.md")
    assert found["difference"].fetal_rate.abs().max() < 1
    assert found["innovation"].size == 5001
    assert found["seconds"].size == 1000
    assert {"record.png", "report", "export"} <= {path.name for path in Path().iterdir()}


@pytest.mark.slow
def test_a_method_of_ones_own(follow, tmp_path, monkeypatch):
    Path("my_methods.py").write_text(*blocks("own-method.md", "py"))
    monkeypatch.syspath_prepend(tmp_path)
    follow("own-method.md")
    assert run_examples("own-method.md")["result"].f1 > 90
    assert catalog("store", "mine").f1.min() > 90
    assert "my_methods:template_subtraction" in Path("store/studies/paper/table.md").read_text()
    assert Path("comparison/comparison.pdf").exists()


def test_the_operators_page(follow):
    database(Path("recordings"), ["a"])
    follow("operations.md")
    assert Path("store/nsca-store.json").exists()


def test_the_papers_figures(follow):
    savemat("signal_19.mat", {"s": simulate(duration_s=10, leads=8, fs=500).signal, "fs": 500})
    follow("paper.md")
    assert len(list(Path("figures").glob("*.png"))) == 6


def test_table_one_on_a_corner_of_its_grid(follow, data):
    corner = ("--method", "pica", "--noise", "wgn", "--snr", "15", "--channels", "2,3")
    with serving(data / "adfecgdb") as url:
        follow("table1.md", download=("--base-url", url), study=corner)
    assert "over 5 records" in Path("store/studies/paper/table.md").read_text()
