"""The docs name everything that is public, and their examples run."""

import doctest
import re
import subprocess
import sys
from importlib import import_module
from importlib.metadata import version
from inspect import signature

import numpy as np
import pytest
import yaml

import nsca
import nsca_core
from nsca.cli import COMMANDS, app
from nsca.config import Config
from nsca.flows.run import process
from nsca.storage.store.catalog import FIELDS
from nsca_core.methods import METHODS
from nsca_core.simulation.disturbances import DISTURBANCES
from nsca_core.simulation.rhythms import SCENARIOS
from tests.support.commands import ROOT, source_files
from tests.support.docs import PAGES, blocks, page, run_examples
from tests.support.files import database
from tests.support.plain_runs import update


def test_every_setting_is_documented_and_no_other():
    groups = Config().model_dump(exclude={"records"})
    settings = {f"{group}.{name}" for group, values in groups.items() for name in values}
    assert set(re.findall(rf"`((?:{'|'.join(groups)})\.\w+)`", page("settings.md"))) == settings


def test_the_example_settings_are_valid(tmp_path, cli):
    (tmp_path / "nsca.toml").write_text(*blocks("settings.md", "toml"))
    assert cli("simulate", tmp_path, "--count", 1, "--duration", 5).status == 0
    assert "not used: Abdomen_4" in cli("check", tmp_path, "--config", tmp_path / "nsca.toml").out


@pytest.mark.parametrize("name", [f.__name__ for group in COMMANDS.values() for f in group])
def test_every_command_is_documented_with_exactly_its_flags(name):
    (line,) = [
        line for line in page("interface.md").splitlines() if line.startswith(f"| `nsca {name}")
    ]
    usage, _, flags = line.strip("|").split("|")
    reading = "--config --fs --channels --maternal --uterine --gain --variable --encoding --decimal"
    flags = flags.replace("reading", reading)
    flags = flags.replace("cohort", "--subjects --subject-column --exclude")
    flags = flags.replace("cluster", "--workers --scheduler")
    documented = {
        *re.findall(r"--[\w-]+", flags),
        *(f"--{word.lower()}" for word in re.findall("[A-Z]+", usage)),
    }
    arguments = app[name].assemble_argument_collection(default_parameter=app.default_parameter)
    assert {
        flag for each in arguments for flag in each.names if flag.startswith("--")
    } == documented


def test_every_method_public_name_and_catalogue_variable_is_documented(cli):
    names = [
        *METHODS,
        *SCENARIOS,
        *nsca.__all__,
        *nsca_core.__all__,
        *signature(process.fn).parameters,
    ]
    assert [name for name in names if f"`{name}`" not in page("interface.md")] == []
    assert [name for name in DISTURBANCES if f"`{name}`" not in page("disturbances.md")] == []
    assert [name for name in FIELDS if f"`{name}`" not in page("store.md")] == []
    offered = re.sub(r"[\s│]", "", cli("extract", "--help").out)
    assert [method for method in METHODS if method not in offered] == []


def test_every_link_leads_somewhere():
    for path in PAGES:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", path.read_text()):
            target = path.parent / file if file else path
            assert target.exists(), (path, file)
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text(), re.M)
                anchors = [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
                assert anchor in anchors


def test_every_file_and_function_of_the_core_that_the_papers_page_names_exists():
    rows = re.findall(r"(?m)^\|.*\| (`\w.*`) \| (`\w.*\.py`) \|$", page("paper.md"))
    assert len(rows) > 10
    for functions, files in rows:
        code = "".join((ROOT / "nsca_core" / f).read_text() for f in re.findall("`(.*?)`", files))
        assert [f for f in re.findall("`(.*?)`", functions) if f"def {f}(" not in code] == []


def test_every_source_file_that_a_page_names_exists():
    named = {name for path in PAGES for name in re.findall(r"`([\w/]+\.py)`", path.read_text())}
    assert len(named) > 20
    roots = (ROOT, ROOT / "nsca", ROOT / "nsca_core")
    assert [name for name in named if not any((root / name).exists() for root in roots)] == []


def test_the_python_example(data, monkeypatch):
    monkeypatch.chdir(data)
    found = run_examples("interface.md")
    assert nsca.score(found["beats"], found["recording"].reference).f1 > 99
    assert found["beats"].size == found["result"].fetal_beat_count


def test_the_reference_has_every_public_name_and_the_citation_this_version():
    listed = {name.rpartition(".")[2] for name in re.findall(r"::: (\S+)", page("api.md"))}
    assert listed == {*nsca.__all__, *nsca_core.__all__}
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == version(
        "nsca-pipeline"
    )


def test_the_eeg_examples(data):
    found = run_examples("any-signal.md", {'"eeg"': repr(str(data / "eeg"))})
    assert found["reduction"] >= 5
    assert found["kept"] >= 0.99
    assert found["component"] > found["electrode"] + 2
    quoted = (f"{found[name]:.1f}" for name in ("reduction", "component", "electrode"))
    assert all(figure in page("any-signal.md") for figure in quoted)


@pytest.mark.parametrize(
    ("arguments", "heavy"), [("--help", "numpy"), ("extract nowhere.edf", "prefect")]
)
def test_light_commands_import_nothing_heavy(arguments, heavy):
    code = f"import sys; from nsca.cli import main; main({arguments.split()}); print(*sys.modules)"
    modules = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True
    ).stdout.split()
    assert "cyclopts" in modules
    assert heavy not in modules


@pytest.mark.parametrize("command", ["--help", "run --help"])
def test_help_leaves_the_environment_of_prefect_alone(command):
    code = f"import os; from nsca.cli import main; main({command.split()}); print(*os.environ)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env={})
    assert ("Usage" in done.stdout, re.findall("PREFECT_|DO_NOT_TRACK", done.stdout)) == (True, [])


def test_the_examples_in_docstrings_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    update(database(tmp_path / "recordings", ["a01"], duration_s=40), tmp_path / "store")
    eeg = np.random.default_rng(0).standard_normal((4, 2000))
    eeg[:, 1000:1020] *= 10
    names = {"nsca": nsca, "nsca_core": nsca_core, "np": np, "eeg": eeg}
    names |= {
        "leads": nsca.read("recordings/a01").samples(0, 12),
        "store": nsca.open_store("store"),
    }
    runner, with_examples = doctest.DocTestRunner(), 0
    for path in (path for path in source_files() if ">>> " in path.read_text()):
        parts = path.relative_to(ROOT).with_suffix("").parts
        module = import_module(".".join(parts).removesuffix(".__init__"))
        for test in doctest.DocTestFinder().find(module, extraglobs=names):
            assert not any(example.options for example in test.examples), "none may be skipped"
            assert runner.run(test).failed == 0, test.name
            with_examples += bool(test.examples)
    assert with_examples >= 15
