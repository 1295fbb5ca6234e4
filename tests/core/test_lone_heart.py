"""A heart with no second one beside it is the mother's, offline and live."""

import numpy as np
import pytest

from nsca_core import extract
from nsca_core.measures.scoring import score
from nsca_core.simulation.recording import simulate
from nsca_core.simulation.rhythms import Scenario, silent, sinus
from tests.benchmarks.disturbances import fast_mothers
from tests.support.composed import composed
from tests.support.live import follow
from tests.support.mishaps import generator
from tests.support.public_data import load

NO_MOTHER = {"peaks": {"has_mother": False}}


def lone_fetus(leads, bpm=140):
    truth = simulate(Scenario(sinus(bpm, bpm)), duration_s=20, leads=leads, seed=100)
    return truth.fetal_ecg + generator().normal(0, 2, truth.signal.shape), truth.fetal_beats


@pytest.mark.parametrize(("leads", "bpm"), [(1, 140), (2, 140), (4, 140), (1, 55)])
def test_it_gives_no_beats_and_the_reason_names_the_setting(leads, bpm):
    signal, _ = lone_fetus(leads, bpm)
    found = extract(signal, 1000)
    assert (found.status, found.fetal_beats.size) == ("no_fetal_signal", 0)
    assert "peaks.has_mother" in found.reason
    live = follow(signal, 1000)
    assert live.beats.size == 0
    assert "peaks.has_mother" in live.updates[-1].reason


@pytest.mark.slow
@pytest.mark.usefixtures("data")
@pytest.mark.parametrize("name", ["cinc2013/a02", "cinc2013/a09", "cinc2013/a16"])
def test_a_fast_mother_with_a_narrow_qrs_gives_none_in_one_lead(name):
    for record in fast_mothers(1, name):
        assert extract(record.signal, record.fs).fetal_beats.size == 0
    assert follow(record.signal[:, :30_000], record.fs).beats.size == 0


@pytest.mark.parametrize(("leads", "bpm"), [(1, 140), (4, 140), (1, 55)])
def test_it_is_the_fetus_where_the_user_declares_that_there_is_no_mother(leads, bpm):
    signal, beats = lone_fetus(leads, bpm)
    found = extract(signal, 1000, settings=NO_MOTHER)
    assert score(found.fetal_beats, beats).f1 >= 97
    assert (found.notes, np.median(found.confidence) > 0.75) == ((), True)


def test_the_monitor_takes_that_declaration_too():
    signal, beats = lone_fetus(4)
    found = follow(signal, 1000, has_mother=False)
    assert found.f1(beats, 10, 19.5) == 100
    assert not any(update.fetus_doubtful for update in found.updates)


@pytest.mark.parametrize("leads", [1, 4])
def test_a_wide_qrs_at_a_fetal_rate_gives_no_beats(leads):
    truth = simulate(Scenario(silent(sinus(140, 140), np.inf), sinus(140, 140)), leads=leads)
    assert extract(truth.signal, 1000).fetal_beats.size == 0


@pytest.mark.slow
@pytest.mark.usefixtures("data")
def test_a_slow_heart_beside_a_mother_with_little_anatomy_is_not_passed_over():
    name = "cinc2013/a43"
    record = composed(name, generator(name, 42), fetus=sinus(42, 42))
    found = extract(record.signal, record.fs)
    assert "Hearts at 103 and 42 bpm were found" in found.reason
    assert any("could not be identified" in note for note in found.notes)


@pytest.mark.slow
@pytest.mark.usefixtures("data")
def test_a_slow_heart_is_not_subtracted_with_the_remains_of_the_mother():
    name = "cinc2013/a40"
    record = composed(name, generator(name, 42), fetus=sinus(42, 42))
    assert score(extract(record.signal, record.fs).fetal_beats, record.reference).f1 > 95


def test_a_wrong_declaration_gets_a_warning():
    found = extract(simulate(duration_s=30, fs=500, seed=1).signal, 500, settings=NO_MOTHER)
    assert any("these beats may be hers" in note for note in found.notes)


def test_a_scalp_lead_is_read_only_with_that_declaration(data, cli, tmp_path):
    command = "extract", data / "adfecgdb/r01.edf", "--channels", "Direct_1"
    assert "set peaks.has_mother to false" in " ".join(cli(*command).err.split())
    (tmp_path / "nsca.toml").write_text("[peaks]\nhas_mother = false")
    beats = len(cli(*command, "--config", tmp_path / "nsca.toml").out.splitlines()) - 1
    assert beats == pytest.approx(load("adfecgdb/r01.edf").reference.size, abs=3)
