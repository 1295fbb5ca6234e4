"""A user's function as a method."""

import sys
from pathlib import Path

import numpy as np
import pytest

import nsca
from nsca.tasks.keys import own_code_of
from nsca_core.methods.own.loading import load
from tests.support.files import database
from tests.support.plain_runs import update
from tests.support.stores import catalog, result

SOURCE = """
import numpy as np
from helpers import PERIOD_S


def steady(signal, fs):
    return spaced(signal.shape[1] / fs)


def spaced(duration_s):
    return np.arange(0.2, duration_s, PERIOD_S)


def other(signal, fs):
    return [1.0, 1.4]
"""


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Write a module into the working folder, as between two commands."""

    def forget():
        for name in ("mine", "helpers"):
            sys.modules.pop(name, None)
        for cached in (load, own_code_of):
            cached.cache_clear()

    def write(name, text):
        Path(f"{name}.py").write_text(text)
        forget()

    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    write("mine", SOURCE)
    write("helpers", "PERIOD_S = 0.4\n")
    yield write
    forget()


def test_a_function_gets_the_leads_and_its_beats_get_the_measures(clean):
    given = []

    def detector(signal, fs):
        given.append((signal.copy(), fs))
        signal[:] = 0
        return list(clean.fetal_beats[::-1])

    gapped = clean.signal.copy()
    gapped[:, 8000:10_000] = np.nan
    found = nsca.extract(gapped, 1000, method=detector)
    ((signal, fs),) = given
    assert (signal.shape, fs, np.isfinite(signal).all()) == (gapped.shape, 1000, True)
    np.testing.assert_allclose(np.diff(signal[:, :99]), np.diff(gapped[:, :99]), atol=0.1)
    outside = clean.fetal_beats[(clean.fetal_beats < 8) | (clean.fetal_beats >= 10)]
    np.testing.assert_array_equal(found.fetal_beat_time, outside)
    assert found.method.endswith("detector")
    assert float(found.maternal_rate) == pytest.approx(
        60 / np.diff(clean.maternal_beats).mean(), abs=3
    )
    assert np.ptp(found.average_beat.values) > 5


def test_a_function_that_finds_half_of_her_beats_and_little_else_is_flagged(clean):
    mixed = [*clean.maternal_beats[::2], *clean.fetal_beats[:4]]
    assert "maternal_beats" in nsca.extract(clean.signal, 1000, method=lambda *_: mixed).note_codes
    right = nsca.extract(clean.signal, 1000, method=lambda *_: clean.fetal_beats)
    assert "maternal_beats" not in right.note_codes


def test_a_debugger_can_reach_the_functions_own_error(tmp_path):
    with pytest.raises(nsca.BadRecord) as raised:
        nsca.extract(database(tmp_path, ["a"]) / "a", method=lambda *_: 1 / 0)
    assert isinstance(raised.value.__cause__, ZeroDivisionError)


def test_a_function_that_follows_the_mother_is_flagged(clean):
    found = nsca.extract(clean.signal, 1000, method=lambda signal, fs: clean.maternal_beats)
    assert "maternal_beats" in found.note_codes
    assert (
        nsca.extract(clean.signal, 1000, method=lambda signal, fs: []).status == "no_fetal_signal"
    )


@pytest.mark.parametrize(
    ("detector", "cause"),
    [
        (lambda signal, fs: 1 / 0, "raised ZeroDivisionError: division by zero .in .*, line"),
        (lambda signal, fs: sys.exit(3), "raised SystemExit"),
        (lambda signal: [], "raised TypeError"),
        (lambda signal, fs: None, "returned None"),
        (lambda signal, fs: {"peaks": [1]}, "one dict, not a list of numbers"),
        (lambda signal, fs: ([1, 2], [3]), "a tuple of several things"),
        (lambda signal, fs: signal[0] > 0, "true and false values"),
        (lambda signal, fs: signal, "shape"),
        (lambda signal, fs: [1, np.nan], "NaN"),
        (lambda signal, fs: np.arange(200, 5000, 400), "sample numbers"),
        (lambda signal, fs: np.linspace(0, 4, 999), "999 beats"),
        (lambda signal, fs: [0.4] * 12, "the same few values"),
    ],
)
def test_a_function_that_fails_or_returns_nonsense_is_named_with_the_cause(clean, detector, cause):
    with pytest.raises(nsca.BadRecord, match=f"The method .*lambda.*{cause}"):
        nsca.extract(clean.signal[:, :5000], 1000, method=detector)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("absent:steady", "No module named 'absent'"),
        ("mine:absent", "no attribute 'absent'"),
        ("mine:PERIOD_S", "not a function"),
        ("mine.steady", "module:function"),
    ],
)
def test_a_name_that_cannot_be_imported_is_refused_before_any_work(write, cli, name, cause):
    ended = cli("run", ".", "--store", "store", "--method", name)
    assert (ended.status, cause in ended.err, Path("store").exists()) == (2, True, False)


@pytest.mark.parametrize(
    ("module", "text", "is_changed"),
    [
        ("mine", SOURCE.replace("0.2", "0.3"), True),
        ("helpers", "PERIOD_S = 0.5\n", True),
        ("mine", SOURCE.replace("1.4", "1.5") + "# A remark\n", False),
    ],
)
def test_the_digest_follows_what_the_function_uses(write, module, text, is_changed):
    before = own_code_of("mine:steady")
    write(module, text)
    assert (own_code_of("mine:steady") != before) == is_changed


@pytest.mark.slow
def test_editing_a_function_computes_its_own_results_again(write, tmp_path):
    folder, store = database(tmp_path / "in", ["a"]), tmp_path / "store"

    def computed():
        return [len(update(folder, store, method).new) for method in ("auto", "mine:steady")]

    assert (computed(), computed()) == ([1, 1], [0, 0])
    write("helpers", "PERIOD_S = 0.5\n")
    assert computed() == [0, 1]
    assert result(store, "a", "mine-steady").fetal_rate == 120
    assert len(list(store.glob("stages/peaks/*"))) == 1  # the mother's beats are shared
    write("mine", SOURCE.replace("return spaced", "return 1 / 0 + spaced"))
    assert computed() == [0, 0]
    assert "mine:steady raised ZeroDivisionError" in catalog(store, "mine-steady").message.item()
