"""The online method: causal, final, and as wary as the offline one."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

from nsca_core import BadRecord, BadSettings, Monitor
from nsca_core.measures.scoring import score
from nsca_core.simulation.recording import simulate
from tests.support.live import follow, memory_after_each_half
from tests.support.marks import first_quick
from tests.support.mishaps import MISHAPS, are_true, generator, has_a_false_train
from tests.support.public_data import adult, load, mother_alone


@pytest.fixture(scope="module")
def followed(clean):
    return follow(clean.signal, clean.fs)


def test_both_hearts_are_reported_soon_and_once(clean, followed):
    assert followed.beats[0] < 8
    assert followed.f1(clean.fetal_beats, 8, 19.7) == 100
    assert followed.delays.max() <= 0.5
    mothers = (
        each[(each > 8) & (each < 19.7)] for each in (followed.maternal, clean.maternal_beats)
    )
    assert score(*mothers).f1 == 100
    early, last = followed.updates[10], followed.updates[-1]
    assert (early.fetus_present, np.isnan(early.fetal_rate), last.fetus_present) == (
        False,
        True,
        True,
    )
    assert last.fetal_rate == pytest.approx(60 / np.diff(clean.fetal_beats[-5:]).mean(), abs=3)
    assert last.lead_states == ("ok",) * 4


def test_blocks_of_any_length_give_the_same_beats(clean, followed):
    cuts = np.sort(np.random.default_rng(1).integers(0, 20_000, 300))
    for blocks in ([clean.signal], np.split(clean.signal, [0, 1, 2, *cuts], axis=1)):
        monitor = Monitor(clean.fs, 4)
        updates = [*map(monitor.push, blocks), monitor.finish()]
        np.testing.assert_array_equal(
            np.concatenate([u.fetal_beats for u in updates]), followed.beats
        )


def test_a_lost_signal_has_no_rate_and_no_beats(clean):
    signal = clean.signal.copy()
    signal[:, 9000:13_000], signal[2, 16_000:] = np.nan, 0
    found = follow(signal, clean.fs)
    assert not np.any((found.beats > 9) & (found.beats < 13))
    during = found.updates[109]
    assert (during.fetus_present, np.isnan(during.fetal_rate)) == (False, True)
    assert [state == "ok" for state in found.updates[-1].lead_states] == [True, True, False, True]
    assert found.updates[-1].fetus_present


@pytest.mark.parametrize("fs", [250, 512, 500.04])
def test_beats_keep_their_time_at_any_rate(fs):
    truth = simulate(duration_s=12, fs=fs, leads=3, seed=11)
    found = follow(truth.signal, fs).beats
    assert found.size > 10
    assert np.abs(found[:, None] - truth.fetal_beats).min(axis=1).max() < 0.01


@pytest.mark.parametrize("mishap", first_quick(MISHAPS))
def test_it_recovers_from_each_mishap(data, mishap):
    record = load("cinc2013/a04")
    middle = record._replace(signal=record.signal[:, 8000:18_000], reference=record.reference - 8)
    spoilt = MISHAPS[mishap](middle, generator(mishap)).signal
    signal = np.hstack([record.signal[:, :8000], spoilt, record.signal[:, 18_000:30_000]])
    found = follow(signal, record.fs)
    assert found.f1(record.reference, 26, 29.7) == 100
    assert not has_a_false_train(are_true(found.beats, record.reference))


@pytest.mark.slow
@pytest.mark.parametrize("mishap", ["clicks", "muscle spikes", "gain step"])
def test_a_mother_alone_gives_no_beats(data, mishap):
    record = mother_alone(1)
    record = MISHAPS[mishap](record._replace(signal=record.signal[:, :20_000]), generator(mishap))
    found = follow(record.signal, record.fs)
    assert found.beats.size == 0
    assert found.maternal.size > 8


@pytest.mark.slow
@pytest.mark.parametrize("number", [52, 88])
def test_an_adults_flutter_or_fibrillation_is_no_fetus(data, number):
    assert follow(adult(number).signal, adult(number).fs).beats.size == 0


@pytest.mark.slow
def test_memory_does_not_grow():
    signal = simulate(duration_s=60, fs=250, leads=2).signal
    # In a process of its own, where no thread of Prefect or Dask allocates anything.
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        held = pool.submit(memory_after_each_half, signal, 250).result()
    assert held[1] - held[0] < signal.nbytes / 4


def test_mistakes_are_named_and_cost_nothing(clean):
    monitor = Monitor(1000, 4)
    with pytest.raises(BadRecord, match=r"shape \(100, 4\).*\(channel, time\)"):
        monitor.push(clean.signal[:, :100].T)
    assert monitor.push(clean.signal[:, :100]).time_s == 0.1
    assert monitor.finish().fetal_beats.size == 0
    with pytest.raises(BadRecord, match="has finished"):
        monitor.push(clean.signal[:, :100])
    with pytest.raises(BadRecord, match="outside the limits"):
        Monitor(50, 4)
    with pytest.raises(BadSettings, match="number of leads"):
        Monitor(1000, ["a", "b"])
