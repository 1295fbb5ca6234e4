"""A heart is told from a machine by its waveform, and not by its health."""

import numpy as np
import pytest

import nsca
from nsca_core import disturb, extract
from nsca_core.measures.scoring import score
from nsca_core.signals.filtering import band_pass
from nsca_core.signals.leads import Line, without_lines
from nsca_core.signals.windows import overlap_add
from nsca_core.simulation.recording import simulate
from nsca_core.simulation.rhythms import sinus
from nsca_core.tracking.anatomy import adult_anatomy, measure_anatomy
from nsca_core.tracking.shapes import changed_run
from tests.support.composed import composed
from tests.support.live import follow
from tests.support.mishaps import disturbed, generator
from tests.support.public_data import TRUSTED, adult, load, scored
from tests.support.sick import SICK, impostor, machine_takes_over, sick

BEATS = np.arange(200, 30_000, 210)
LAGS_MS = 2.0 * np.arange(-150, 151)
MAIN, ACROSS = np.array([[1, 0.5, -0.8]]).T, np.array([[0.3, -1, 0]]).T


def wave(centre_ms, width_ms):
    return np.exp(-(((LAGS_MS - centre_ms) / width_ms) ** 2) / 2)


PULSE = MAIN * wave(0, 8)
TRAITS = {
    "turn": 0.2 * ACROSS * wave(15, 6),
    "p_wave": 0.1 * MAIN * wave(-100, 10),
    "t_wave": 0.1 * MAIN * wave(180, 22),
}


def leads(shape, noise=0.1, beats=BEATS):
    signal = overlap_add(shape[:, None].repeat(beats.size, axis=1), beats, 150, 30_200)
    signal += np.random.default_rng(0).normal(0, noise, signal.shape)
    return band_pass(signal, 500, 3, 100)


def anatomy(shape, noise=0.1):
    return measure_anatomy(leads(shape, noise), BEATS, frequency_hz=30)


@pytest.mark.parametrize("trait", TRAITS)
def test_each_trait_is_seen_by_itself(trait):
    found = anatomy(PULSE + TRAITS[trait])
    assert [name for name in TRAITS if found[f"{name}_least"] > 0.002] == [trait]


def test_one_source_has_none_and_only_a_clear_signal_shows_that():
    clear, noisy = anatomy(PULSE), anatomy(PULSE, noise=1)
    assert max(clear["anatomy_deviations"], noisy["anatomy_deviations"]) < 4
    assert clear["anatomy_most"] < 0.001 < 0.01 < noisy["anatomy_most"]


def test_noise_in_another_lead_could_hide_a_trait():
    spike = np.array([[1, 0, 0]]).T * wave(0, 8)
    assert anatomy(spike)["anatomy_most"] < 0.002
    assert anatomy(spike, noise=np.array([[0.1, 1, 0.1]]).T)["anatomy_most"] > 0.01


def test_the_flanks_of_a_wide_spike_are_no_p_and_t_waves():
    signal = leads(MAIN * np.gradient(wave(0, 24)) * 20, beats=BEATS[::2])
    narrow, wide = (measure_anatomy(signal, BEATS[::2], hz)["p_wave_least"] for hz in (30, 15))
    assert wide < 0.0005 < narrow


def test_the_waves_are_found_at_their_delays():
    found = anatomy(PULSE + TRAITS["p_wave"] + TRAITS["t_wave"])
    delays_s = found["p_wave_delay_s"], found["t_wave_delay_s"]
    assert delays_s == pytest.approx((-0.1, 0.18), abs=0.015)


def test_the_ripples_of_a_notch_at_the_mains_are_no_waves():
    beats = np.arange(200, 30_000, 150)  # a period of whole cycles, so that the ripples add up
    signal = without_lines(leads(MAIN * wave(0, 5), 0.01, beats), 500, [Line(50, 0.6)])
    assert measure_anatomy(signal, beats, 30)["anatomy_most"] < 0.0001


def test_the_share_of_the_traits_is_that_of_their_power():
    share = np.sum(TRAITS["turn"] ** 2) / np.sum(PULSE**2)
    found = adult_anatomy(leads(PULSE + TRAITS["turn"]), BEATS)
    assert 0.5 * share < found.least < found.most < 1.5 * share


def test_a_second_click_is_an_echo_and_a_t_wave_is_not():
    assert anatomy(PULSE + 0.5 * MAIN * wave(150, 8))["echo"] > 0.2
    assert anatomy(PULSE + 0.5 * MAIN * wave(150, 25))["echo"] < 0.1


def with_a_wandering_pump(scenario, seed):
    truth = simulate(scenario, seed=seed)
    return disturb(truth.signal, 1000, "pump", drift=0.03, seed=seed)[0], truth.fetal_beats


@pytest.mark.parametrize("seed", [100, 101, 102])
def test_a_pulse_that_wanders_gives_no_beats_and_is_not_called_an_artefact(seed):
    found = nsca.extract(with_a_wandering_pump("mother-alone", seed)[0], fs=1000)
    assert (found.status, found.fetal_beat_time.size) == ("no_fetal_signal", 0)
    assert "a minute was found, and may be a heart or a machine" in found.message
    assert '"unidentified"' in found.notes
    assert "removed" not in found.message


def loud_clock(period_ms, leads):
    at = np.arange(150.0, 59_800, period_ms)
    return overlap_add(3000 * PULSE[:leads, None].repeat(at.size, 1), at, 150, 60_000)


@pytest.mark.parametrize("leads", [1, 3])
@pytest.mark.parametrize("period_ms", [260, 333, 430, 800, 1200])
def test_a_pulse_that_is_louder_than_the_mother_is_named_and_its_rate_is_not_hers(period_ms, leads):
    truth = simulate("mother-alone", leads=leads, seed=100)
    found = extract(truth.signal + loud_clock(period_ms, leads), 1000)
    assert found.fetal_beats.size == 0
    assert score(found.maternal_beats, truth.maternal_beats).f1 > 90
    assert any("could not be identified" in note for note in found.notes)
    assert not any("mother's heart rate" in note for note in found.notes)


def under_a_roller_pump(name):
    return disturbed(load(name), "roller-pump", generator("roller-pump", name))


@pytest.mark.slow
@pytest.mark.usefixtures("data")
def test_a_sure_fetus_outranks_a_louder_and_faster_train():
    record = under_a_roller_pump("cinc2013/a42")
    assert score(extract(record.signal, record.fs).fetal_beats, record.reference).f1 > 95


@pytest.mark.slow
@pytest.mark.usefixtures("data")
def test_pulses_with_no_anatomy_give_no_maternal_beats_beside_an_adult_who_has_one():
    record = under_a_roller_pump("cinc2013/a18")
    found = extract(record.signal, record.fs)
    assert (found.maternal_beats.size, found.fetal_beats.size) == (0, 0)
    assert any("could not be identified" in note for note in found.notes)


@pytest.mark.slow
@pytest.mark.usefixtures("data")
def test_the_fetus_is_kept_where_steps_were_taken_for_the_mother():
    record = disturbed(load("cinc2013/a02"), "walking", generator("walking", "cinc2013/a02"))
    found = extract(record.signal, record.fs)
    assert (found.maternal_beats.size, score(found.fetal_beats, record.reference).f1 > 95) == (
        0,
        True,
    )


@pytest.mark.parametrize("leads", [1, 3])
def test_a_machine_alone_gives_no_maternal_beats(leads):
    noise = np.random.default_rng(0).normal(0, 3, (leads, 60_000))
    found = extract(noise + loud_clock(800, leads), 1000)
    assert (found.fetal_beats.size, found.maternal_beats.size) == (0, 0)
    assert "may be a heart or a machine" in found.reason


@pytest.mark.usefixtures("data")
@pytest.mark.parametrize("name", ["cinc2013/a31", "cinc2013/a34"])
def test_a_fast_mother_beneath_a_loud_pump_is_no_fetus(name):
    record = impostor("pump", name, strength=30, mother=sinus(120, 150))
    assert extract(record.signal[:1], record.fs).fetal_beats.size == 0


def test_a_mother_whose_t_wave_a_filter_has_removed_is_no_machine():
    truth = simulate(leads=1, seed=100)
    found = extract(band_pass(truth.signal, 1000, 15), 1000)
    assert score(found.maternal_beats, truth.maternal_beats).f1 > 99


@pytest.mark.usefixtures("data")
@pytest.mark.parametrize(("number", "lead"), [(39, 7), (73, 0)])
def test_the_steps_of_a_converter_are_no_heart(number, lead):
    record = adult(number)
    assert extract(record.signal[[lead]], record.fs).fetal_beats.size == 0


@pytest.mark.usefixtures("data")
@pytest.mark.parametrize("name", ["cinc2013/a01", "cinc2013/a04", "cinc2013/a24", "cinc2013/a40"])
def test_what_is_left_of_a_removed_click_is_no_heart(name):
    random = generator("alone", "pacemaker", name, 1)
    record = disturbed(composed(name, random), "pacemaker", random)
    assert extract(record.signal, record.fs).fetal_beats.size == 0


def test_a_run_of_beats_with_another_size_is_found_and_noise_gives_none():
    beats = 3 * np.eye(17)[0] + np.random.default_rng(0).normal(0, 0.5, (128, 17))
    assert not changed_run(beats).any()
    beats[40:70, 0] += 5
    assert np.flatnonzero(changed_run(beats)).tolist() == list(range(40, 70))


@pytest.mark.parametrize("seed", [100, 101, 102])
def test_a_steady_heart_is_preferred_to_a_pulse_that_wanders(seed):
    signal, beats = with_a_wandering_pump("no-variability", seed)
    found = extract(signal, 1000)
    assert score(found.fetal_beats, beats).f1 > 97
    assert not any("could not be identified" in note for note in found.notes)


@pytest.mark.slow
def test_a_source_that_takes_the_fetuss_place_for_a_segment_is_flagged():
    later = with_a_wandering_pump("mother-alone", 100)[0]
    found = extract(np.hstack([simulate(duration_s=280, seed=100).signal, *[later] * 6]), 1000)
    assert found.status == "ok"
    assert found.fetal_beats.max() < 281
    assert any("could not be identified" in note for note in found.notes)


@pytest.mark.slow
@pytest.mark.usefixtures("data")
@pytest.mark.parametrize("number", range(8))
def test_a_pump_does_not_carry_on_the_train_of_a_lost_fetus(number):
    record = machine_takes_over(TRUSTED[2 * number], generator("takes over", number))
    found = extract(record.signal, record.fs)
    assert score(found.fetal_beats, record.reference).f1 > 98
    assert any("could not be identified" in note for note in found.notes)


@pytest.mark.slow
def test_the_monitor_follows_a_steady_heart_and_not_the_pulse():
    truth = simulate("no-variability", duration_s=25, seed=100)
    assert follow(truth.signal, 1000).f1(truth.fetal_beats, 10, 24) > 98
    pulse = follow(with_a_wandering_pump("mother-alone", 100)[0][:, :25_000], 1000)
    assert pulse.beats.size == 0
    assert "may be a heart or a machine" in pulse.updates[-1].reason


@pytest.mark.parametrize("mother", [True, False])
def test_a_steady_heart_in_one_direction_is_known_by_its_p_and_t_waves(mother):
    """Many simulators mix one waveform into all leads."""
    truth = simulate("no-variability", leads=1, seed=100)
    signal = truth.fetal_ecg + np.random.default_rng(0).normal(0, 0.1, truth.signal.shape)
    if mother:
        signal = MAIN * signal + simulate("mother-alone", leads=3, seed=100).signal
    found = extract(signal, 1000, settings={"peaks": {"has_mother": mother}})
    assert score(found.fetal_beats, truth.fetal_beats).f1 > 98


@pytest.mark.slow
@pytest.mark.usefixtures("data")
@pytest.mark.parametrize("kind", SICK.values())
def test_sick_hearts_of_real_beats_are_found(kind):
    assert sum(scored(sick(kind, name, trial=1)).f1 > 90 for name in TRUSTED[::5]) >= 8


@pytest.mark.slow
@pytest.mark.usefixtures("data")
@pytest.mark.parametrize(
    ("kind", "drift"), [("pump", 0.03), ("wandering-pulse", 0.03), ("timed-pulse", 0)]
)
def test_a_real_mother_with_a_pulse_gives_no_beats(kind, drift):
    records = (impostor(kind, name, trial=1, drift=drift) for name in TRUSTED[::5])
    assert [extract(each.signal, each.fs).fetal_beats.size for each in records] == [0] * 10
