"""A key changes with whatever could change its result, and with nothing else."""

import ast
import gc
import sys
from pathlib import Path

import pytest

import nsca
import nsca_core
from nsca.config import Config
from nsca.flows.planning.files import files_of
from nsca.readers.discovery import InputScan
from nsca.storage import code_digest as code
from nsca.tasks.keys import Keys
from nsca.tasks.work import Work
from tests.support.commands import ROOT, copy_source
from tests.support.files import database
from tests.support.plain_runs import update

RESULT = "result"
NOISY = {"noise": {"kind": "wgn", "snr_db": 20}}


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    return database(tmp_path_factory.mktemp("in"), ["a"])


@pytest.fixture
def tree(tmp_path, monkeypatch):
    """A copy of the source, which the digests then read."""
    copy_source(tmp_path)
    for package in (nsca, nsca_core):
        monkeypatch.setattr(package, "__path__", [str(tmp_path / package.__name__)])
    yield tmp_path
    monkeypatch.undo()
    code.forget_code()


def keys_of(recordings, method="auto", settings=None):
    config, scan = Config.of(method, settings), InputScan(str(recordings))
    files, keys = (
        files_of(scan, *scan.sources(config.ingest_of), config),
        Keys(method, config, None),
    )
    return {n: keys.of(files, stage) for n, stage in keys.pipeline.stages.items()} | {
        RESULT: keys.of_result(files)
    }


def changed_by(path, old, new, recordings, method="auto"):
    code.forget_code()
    before, text = keys_of(recordings, method), path.read_text() if path.exists() else ""
    assert old in text
    path.write_text(text.replace(old, new))
    code.forget_code()
    return [name for name, key in keys_of(recordings, method).items() if key != before[name]]


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("nsca_core/maternal/subspace.py", "# Between her beats", "# Between the beats"),
        ("nsca_core/maternal/subspace.py", "The mother's part", "Her part"),
        ("nsca_core/maternal/subspace.py", "\n\n\ndef", "\n\n\n\ndef"),
        ("nsca_core/separation/jade.py", "MOST_SOURCES =", "MOST_SOURCES = 1 +"),
        ("nsca_core/simulation/recording.py", "MATERNAL_UV = 100", "MATERNAL_UV = 99"),
        ("nsca_core/signals/windows.py", "def runs(", "def unused(): pass\ndef runs("),
        ("nsca/reports/findings.py", "STRIP_S = 6", "STRIP_S = 7"),
    ],
    ids=["comment", "docstring", "layout", "other method", "simulator", "new function", "report"],
)
def test_what_shapes_no_result_changes_no_key(tree, recordings, file, old, new):
    assert changed_by(tree / file, old, new, recordings) == []


@pytest.mark.parametrize(
    ("file", "old", "new", "first"),
    [
        ("nsca_core/measures/rhythm.py", "PREMATURE = 0.2", "PREMATURE = 0.3", "measures"),
        ("nsca_core/settings.py", "le=1)] = 0.5", "le=1)] = 0.6", "measures"),
        ("nsca_core/measures/fetal_beat.py", "GROUPS = 24", "GROUPS = 20", "measures"),
        (
            "nsca/readers/reference.py",
            "import numpy as np",
            "import numpy as np\nnp.e",
            "score",
        ),
        ("nsca/storage/store/records.py", "in the best lead", "in one lead", RESULT),
    ],
)
def test_a_late_change_keeps_the_beats(tree, recordings, file, old, new, first):
    assert changed_by(tree / file, old, new, recordings) == list(dict.fromkeys([first, RESULT]))


def test_a_data_file_counts_for_the_code_beside_it(tree, recordings):
    changed = changed_by(tree / "nsca_core/methods/auto/weights.json", "", "[1]", recordings)
    assert ("trains" in changed, "peaks" in changed) == (True, False)


def test_a_librarys_version_counts_for_the_stages_that_use_it(recordings, monkeypatch):
    before, real = keys_of(recordings), code.version
    monkeypatch.setattr(code, "version", lambda name: "0" if name == "numba" else real(name))
    code.forget_code()
    after = keys_of(recordings)
    monkeypatch.undo()
    code.forget_code()
    assert after["peaks"] != before["peaks"]


def test_a_setting_of_the_record_changes_its_own_stage_alone(recordings):
    before, after = (
        keys_of(recordings),
        keys_of(recordings, settings={"score": {"tolerance_s": 0.1}}),
    )
    assert [name for name in before if before[name] != after[name]] == ["score", RESULT]


def test_the_window_of_the_peak_detector_counts_for_the_vote(recordings):
    wider = {"beats": {"peak_window_s": 0.4}}
    for method, is_same in (("gevd-vote", False), ("gevd-lpe", True)):
        before, after = (keys_of(recordings, method, settings) for settings in (None, wider))
        assert (before["fusion"] == after["fusion"]) == is_same


def functions_run(recordings, store, method, monkeypatch):
    """For each of our files that the profiler sees a stage run, that stage and the functions."""
    ran, real = {}, Work.do

    def do(work, step):
        def note(frame, event, _):
            path = Path(frame.f_code.co_filename)
            if event == "call" and path.parent.is_relative_to(ROOT) and ".venv" not in path.parts:
                name = frame.f_code.co_qualname.split(".")[0]
                ran.setdefault(path.relative_to(ROOT), {}).setdefault(name, step.node.stage.name)

        sys.setprofile(note)
        try:
            real(work, step)
        finally:
            sys.setprofile(None)

    with monkeypatch.context() as patched:
        patched.setattr(Work, "do", do)
        assert update(recordings, store, method, settings=NOISY).new
    return ran


@pytest.mark.parametrize("method", ["auto", "gevd-vote"])
def test_no_key_is_stale_after_a_change_to_any_module_that_its_stage_runs(
    recordings, tmp_path, method, monkeypatch, request
):
    ran = functions_run(recordings, tmp_path / "store", method, monkeypatch)
    chain = ("nsca_core/", "nsca/readers/")
    # The executor only passes results on, and the keys state its wiring themselves.
    modules = [p for p in ran if str(p).startswith(chain) and p.name not in ("run.py", "stage.py")]
    assert len(modules) > 30
    tree = request.getfixturevalue("tree")
    code.forget_code()
    before = keys_of(recordings, method, NOISY)
    for module in modules:
        text = (tree / module).read_text()
        syntax = ast.parse(text)
        touched = [each for each in syntax.body if getattr(each, "name", "") in ran[module]]
        for each in touched:
            each.body.append(ast.parse("changed = 1").body[0])
        (tree / module).write_text(ast.unparse(syntax))
        code.forget_code(module.with_suffix("").as_posix().replace("/", "."))
        after = keys_of(recordings, method, NOISY)
        stale = {ran[module][each.name] for each in touched} & {
            n for n in before if before[n] == after[n]
        }
        assert (module, stale) == (module, set())
        (tree / module).write_text(text)
        code.forget_code(module.with_suffix("").as_posix().replace("/", "."))


def test_a_digest_survives_other_parsing_during_garbage_collection(recordings):
    def parse(*_):  # as a finaliser does that formats a traceback
        ast.parse("1")

    expected = keys_of(recordings)
    code.forget_code()
    gc.callbacks.append(parse)
    try:
        assert keys_of(recordings) == expected
    finally:
        gc.callbacks.remove(parse)
