"""A key changes with whatever could change its result, and with nothing else."""

import ast
import sys
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import pytest

from nsca import digests as code
from nsca.config import Config
from nsca.flows.planning.files import files_of
from nsca.readers.discovery import InputScan
from nsca.tasks.keys import Keys
from nsca.tasks.work import Work
from tests.support.commands import ROOT
from tests.support.digests import forget_code
from tests.support.files import database
from tests.support.marks import first_quick
from tests.support.plain_runs import update

RESULT = "result"
NOISY = {"noise": {"kind": "wgn", "snr_db": 20}}


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    return database(tmp_path_factory.mktemp("in"), ["a"])


@contextmanager
def edited(file, edit):
    """Within the block, the digests see a module of the source as ``edit`` changes its text."""
    real, old = code._examined, (ROOT / file).read_bytes()
    assert edit(old.decode()).encode() != old

    def examined(module):
        if code._path(module).resolve() != (ROOT / file).resolve():
            return real(module)
        with patch.object(Path, "read_bytes", lambda _: edit(old.decode()).encode()):
            return real.__wrapped__(module)

    code.code_of.cache_clear()
    with patch.object(code, "_examined", examined):
        yield
    code.code_of.cache_clear()


def keys_of(recordings, method="auto", settings=None):
    config, scan = Config.of(method, settings), InputScan(str(recordings))
    files, keys = (
        files_of(scan, *scan.sources(config.ingest_of), config),
        Keys(method, config, None),
    )
    return {n: keys.of(files, stage) for n, stage in keys.pipeline.stages.items()} | {
        RESULT: keys.of_result(files)
    }


def changed_by(file, old, new, recordings):
    before = keys_of(recordings)
    with edited(file, lambda text: text.replace(old, new)):
        return [name for name, key in keys_of(recordings).items() if key != before[name]]


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("nsca_core/methods/auto/online/monitor.py", "class Monitor", "class Screen"),
        ("nsca_core/simulation/recording.py", "MATERNAL_UV = 100", "MATERNAL_UV = 99"),
        ("nsca/reports/moments.py", "STRIP_S = 6", "STRIP_S = 7"),
    ],
    ids=["live monitor", "simulator", "report"],
)
def test_what_shapes_no_result_changes_no_key(recordings, file, old, new):
    assert changed_by(file, old, new, recordings) == []


@pytest.mark.parametrize(
    ("file", "old", "new", "first"),
    [
        ("nsca_core/measures/rhythm.py", "PREMATURE = 0.2", "PREMATURE = 0.3", "measures"),
        ("nsca_core/measures/table.py", "600.0", "500.0", "measures"),
        ("nsca_core/measures/baseline.py", "ANCHOR = 0.005", "ANCHOR = 0.006", "measures"),
        ("nsca_core/measures/fetal_beat.py", "GROUPS = 24", "GROUPS = 20", "measures"),
        ("nsca_core/stages/score.py", "MATCH_F1 = 80", "MATCH_F1 = 70", "score"),
        ("nsca/storage/store/records.py", "in the best lead", "in one lead", RESULT),
        ("nsca_core/findings/wording.py", "clipped in places", "clipped", RESULT),
    ],
)
def test_a_late_change_keeps_the_beats(recordings, file, old, new, first):
    assert changed_by(file, old, new, recordings) == list(dict.fromkeys([first, RESULT]))


def test_a_data_file_counts_for_the_code_beside_it(recordings):
    before, auto = keys_of(recordings), ROOT / "nsca_core/methods/auto"
    real = code._data_files
    forget_code()
    with patch.object(code, "_data_files", lambda at: "weights" if at == auto else real(at)):
        after = keys_of(recordings)
    forget_code()
    assert (after["trains"] != before["trains"], after["peaks"]) == (True, before["peaks"])


def test_a_librarys_version_counts_for_the_stages_that_use_it(recordings, monkeypatch):
    before, real = keys_of(recordings), code.version
    monkeypatch.setattr(code, "version", lambda name: "0" if name == "numba" else real(name))
    forget_code()
    after = keys_of(recordings)
    monkeypatch.undo()
    forget_code()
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


@pytest.mark.parametrize("method", first_quick(["auto", "gevd-vote"]))
def test_no_key_is_stale_after_a_change_to_any_module_that_its_stage_runs(
    recordings, tmp_path, method, monkeypatch
):
    ran = functions_run(recordings, tmp_path / "store", method, monkeypatch)
    chain = ("nsca_core/", "nsca/readers/")
    # The executor only passes results on, and the keys state its wiring themselves.
    modules = [p for p in ran if str(p).startswith(chain) and p.name not in ("run.py", "stage.py")]
    assert len(modules) > 30
    before = keys_of(recordings, method, NOISY)
    for module in modules:
        syntax = ast.parse((ROOT / module).read_text())
        touched = [each for each in syntax.body if getattr(each, "name", "") in ran[module]]
        for each in touched:
            each.body.append(ast.parse("changed = 1").body[0])
        with edited(module.as_posix(), lambda _, syntax=syntax: ast.unparse(syntax)):
            after = keys_of(recordings, method, NOISY)
        stages = {ran[module][each.name] for each in touched}
        assert (module, {name for name in stages if before[name] == after[name]}) == (module, set())
