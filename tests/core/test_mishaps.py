"""`auto` on recordings as they really come. `tests/benchmarks/gauntlet.py` gives the figures."""

import numpy as np
import pytest

import nsca
from nsca_core import extract
from nsca_core.measures.scoring import score
from nsca_core.simulation.rhythms import sinus
from tests.benchmarks.disturbances import fast_mother, maternal_f1
from tests.support import mishaps
from tests.support.composed import composed, long_adult
from tests.support.mishaps import (
    MISHAPS,
    are_true,
    disturbed,
    generator,
    has_a_false_train,
    with_spikes,
)
from tests.support.public_data import TRUSTED, adult, load, mother_alone, scored
from tests.support.sick import impostor

pytestmark = [pytest.mark.usefixtures("data"), pytest.mark.slow]


def found_in(record):
    return extract(record.signal, record.fs, chest=record.chest)


def assert_the_fetus_alone(record, least_f1=97):
    found = found_in(record)
    assert score(found.fetal_beats, record.reference).f1 >= least_f1
    assert not has_a_false_train(are_true(found.fetal_beats, record.reference))
    return found


def changed(name, change):
    record = load(name)
    signal = record.signal.copy()
    change(signal)
    return record._replace(signal=signal)


@pytest.mark.parametrize("mishap", MISHAPS)
@pytest.mark.parametrize("name", ["a04", "a14", "a28"])
def test_a_mishap_costs_a_few_beats_at_most(name, mishap):
    assert_the_fetus_alone(MISHAPS[mishap](load(f"cinc2013/{name}"), generator(name, mishap)))


@pytest.mark.parametrize(
    "mixing",
    [10 * np.eye(4), 0.1 * np.eye(4), np.diag([1, 10, 1, 1]), -np.eye(4), np.eye(4)[::-1]],
    ids=["louder", "quieter", "one louder", "inverted", "swapped"],
)
def test_a_change_midway_is_followed(mixing):
    def change(signal):
        signal[:, 30_000:] = mixing @ signal[:, 30_000:]

    assert_the_fetus_alone(changed("cinc2013/a04", change), 99)


@pytest.mark.parametrize(("name", "moment_s"), [("r04", 5), ("r01", 10)])
def test_a_lead_that_dies_early_is_done_without(name, moment_s):
    record = changed(f"adfecgdb/{name}.edf", lambda signal: signal[1, 1000 * moment_s :].fill(0))
    assert "Lead 2: drops out in places." in assert_the_fetus_alone(record, 99.5).notes


@pytest.mark.parametrize(("name", "trial"), [("cinc2013/a15", 1), ("cinc2013/a22", 0)])
def test_a_lead_that_dies_does_not_make_the_mother_a_machine(name, trial):
    assert_the_fetus_alone(MISHAPS["dead lead"](load(name), generator("dead lead", name, trial)))


@pytest.mark.parametrize("strength", [3, 30])
@pytest.mark.parametrize("name", ["cinc2013/a02", "cinc2013/a18"])
def test_a_fast_mother_is_no_fetus_where_a_louder_machine_is_taken_for_her(name, strength):
    random = generator("fp", name)
    mother = composed(name, random, sinus(120, 150))
    found = found_in(disturbed(mother, "wandering-pulse", random, strength))
    assert (found.fetal_beats.size, found.maternal_beats.size) == (0, 0)


def test_nor_in_one_lead():
    random = generator("fast mother under a pump")
    record = disturbed(composed("cinc2013/a02", random, sinus(140, 140)), "pump", random, 30)
    assert extract(record.signal[:1], record.fs).fetal_beats.size == 0


@pytest.mark.parametrize("name", ["cinc2013/a09", "cinc2013/a16"])
def test_nor_where_a_bystander_with_a_slower_heart_is_taken_for_her(name):
    found = found_in(impostor("second-adult", name))
    assert (found.fetal_beats.size, "another adult's" in found.reason) == (0, True)


@pytest.mark.parametrize("value", [0, np.nan])
def test_a_record_that_stops_early_keeps_its_beats_and_says_what_is_lost(value):
    record = changed("cinc2013/a04", lambda signal: signal[:, 20_000:].fill(value))
    found = assert_the_fetus_alone(
        record._replace(reference=record.reference[record.reference < 20])
    )
    assert "The fetal signal is lost for 68% of the time." in found.notes


def test_a_pause_of_ten_minutes_is_a_gap():
    record = load("cinc2013/a04")
    first, second = np.split(record.signal, 2, axis=1)
    signal = np.hstack([first, np.full((4, 600_000), np.nan), second])
    reference = record.reference + 600 * (record.reference >= 30)
    assert_the_fetus_alone(record._replace(signal=signal, reference=reference), 99)


@pytest.mark.parametrize(("mishap", "word"), [("clicks", "licks"), ("muscle spikes", "Muscle")])
def test_an_artefact_is_named(mishap, word):
    found = found_in(MISHAPS[mishap](load("cinc2013/a04"), generator(mishap)))
    assert any(word in note for note in found.notes)


def test_clicks_for_part_of_a_record_are_not_spliced_into_the_fetal_beats():
    times_s, pattern = np.arange(20, 49, 0.5), np.array([1, 0.5, -0.7, 0.2])
    assert_the_fetus_alone(with_spikes(load("cinc2013/a20"), times_s, np.full(4, 40.0), pattern))


@pytest.mark.parametrize("mishap", ["clicks", "muscle spikes", "gain step", "movement"])
@pytest.mark.parametrize("leads", [1, 4])
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_disturbed_mother_alone_gives_no_beats(mishap, leads, seed):
    record = MISHAPS[mishap](mother_alone(seed, leads), generator(mishap, seed))
    assert found_in(record).fetal_beats.size == 0


@pytest.mark.parametrize("seed", [105, 118], ids=["twice her rate", "a motor unit"])
def test_a_train_that_is_only_as_likely_a_fetus_as_not_gives_no_beats(seed):
    record = MISHAPS["muscle spikes"](mother_alone(seed, 2), generator("muscle spikes", seed, 2))
    assert found_in(record).fetal_beats.size == 0


@pytest.mark.parametrize("number", [38, 44, 52, 83, 88])
def test_adults_with_flutter_fibrillation_or_odd_beats_give_no_beats(number):
    signal = adult(number).signal
    assert [extract(x, 500).fetal_beats.size for x in (signal, *signal)] == [0] * 13


def test_the_faint_clicks_of_a_holter_recorder_give_no_beats():
    record = long_adult("sel820")
    assert [extract(lead, record.fs).fetal_beats.size for lead in record.signal] == [0, 0]


@pytest.mark.parametrize(
    ("name", "lead"),
    [("a04", 2), ("a05", 2), ("a08", 2), ("a16", 1), ("a50", 3), ("a50", 4), ("a43", 1)],
)
def test_one_lead_with_a_faint_fetus_gives_its_beats(name, lead):
    record = load(f"cinc2013/{name}")
    assert scored(record._replace(signal=record.signal[[lead - 1]])).f1 > 90


def test_the_mothers_size_says_nothing_about_the_fetus():
    record = load("cinc2013/a25")
    larger = mishaps.with_a_larger_mother(record, found_in(record).maternal_beats, 3)
    for lead in larger.signal:
        assert_the_fetus_alone(larger._replace(signal=lead[None]))


@pytest.mark.parametrize("lead", [2, 3, 4])
def test_a_fast_mother_with_a_narrow_qrs_is_not_taken_for_a_lone_fetus(lead):
    assert extract(load("cinc2013/a02").signal[lead - 1], 1000).fetal_beats.size == 0


def test_the_mother_is_not_followed_after_a_movement(data):
    rate = nsca.extract(data / "pregnancies/ecgca997.edf").fetal_heart_rate
    rate = rate.sel(rate_time=slice(140, 160))
    assert rate.notnull().mean() > 0.8  # the rest is a gap
    np.testing.assert_allclose(rate.dropna("rate_time"), 157, atol=8)


def test_the_fetus_is_found_under_loud_muscle():
    beats = found_in(load("pregnancies/b27")).fetal_beats
    assert beats.size > 120
    assert 60 / np.median(np.diff(beats)) == pytest.approx(147, abs=3)


def test_a_chest_lead_that_carries_the_fetus_gives_its_beats():
    record = load("unlabelled/ARR_07")
    from_chest = extract(record.chest[:, :100_000], record.fs).fetal_beats
    from_abdomen = extract(record.signal[:, :100_000], record.fs).fetal_beats
    assert score(from_chest, from_abdomen).f1 > 85


@pytest.mark.parametrize("kind", ["line", "motor", "unsteady-mains", "pump", "zero-packets"])
@pytest.mark.parametrize("name", ["a04", "a14", "a28"])
def test_hum_a_pump_and_lost_packets_cost_a_few_beats_at_most(name, kind):
    assert_the_fetus_alone(disturbed(load(f"cinc2013/{name}"), kind, generator(name, kind)), 95)


@pytest.mark.parametrize("kind", ["walking", "pump", "second-adult", "square-wave", "line"])
@pytest.mark.parametrize("name", ["a04", "a14", "a28"])
def test_a_real_mother_under_a_rhythmic_disturbance_gives_no_beats(name, kind):
    random = generator(name, kind)
    record = disturbed(composed(f"cinc2013/{name}", random), kind, random)
    assert found_in(record).fetal_beats.size == 0


@pytest.mark.parametrize("name", TRUSTED[::2])
def test_a_real_mother_at_a_fetal_rate_gives_no_beats(name):
    assert [trial.size for trial in fast_mother(4, name)] == [0, 0, 0]


@pytest.mark.parametrize("name", ["sel51", "sel853"])
def test_a_minute_of_an_adult_with_an_odd_rhythm_gives_no_beats(name):
    assert found_in(long_adult(name)).fetal_beats.size == 0


def test_a_real_mother_who_is_read_too_fast_is_no_fetus():
    assert extract(load("cinc2013/a02").signal[2], 1100).fetal_beats.size == 0


def test_tall_t_waves_are_not_counted_as_her_beats(data):
    beats = nsca.extract(data / "devices/tall-t.npz").maternal_beat_time
    assert 60 / np.diff(beats).mean() == pytest.approx(79, abs=2)


def test_her_beats_agree_with_the_reference():
    assert np.mean([maternal_f1(name) for name in TRUSTED[:25]]) > 99.5


@pytest.mark.parametrize("name", ["cinc2013/a29", "cinc2013/a31"])
def test_a_mother_who_is_hidden_under_muscle_still_counts_as_the_second_heart(name):
    assert_the_fetus_alone(
        MISHAPS["muscle spikes"](load(name), generator("muscle spikes", name, 0))
    )
