"""Arrhythmias, pauses and premature beats, and the jitter of the beats."""

import numpy as np
import pytest

import nsca
from nsca_core.findings.summary import findings, rhythm_in_brief, rhythm_sentence
from nsca_core.simulation.recording import simulate
from tests.support import traces
from tests.support.mishaps import MISHAPS, generator
from tests.support.public_data import load
from tests.support.rhythms import (
    RHYTHMS,
    RUNS,
    beats_of,
    jitter_under_noise,
    kinds_of,
    recorded,
    smooth,
    spans_of,
    sudden,
)


@pytest.mark.parametrize("rhythm", RHYTHMS)
def test_a_known_rhythm_is_read_right_and_is_no_lost_signal(data, rhythm):
    beats, expected = RHYTHMS[rhythm]
    found = nsca.extract(recorded("cinc2013/a04", beats), fs=1000)
    assert kinds_of(found) == expected
    assert found.signal_loss < 0.7  # before the first beat, and after the last
    assert found.baseline == pytest.approx(140, abs=1)


@pytest.mark.parametrize(
    ("name", "cycles"), [("a15", 2), ("a41", 2), ("a46", 2), ("a17", 5.6), ("a29", 5.6)]
)
def test_no_peak_of_noise_or_of_the_mother_fills_a_pause(data, name, cycles):
    beats = beats_of(changed=dict.fromkeys(range(20, 130, 25), cycles), duration_s=60)
    found = nsca.extract(recorded(f"cinc2013/{name}", beats, 60), fs=1000)
    scores = nsca.score(found.fetal_beat_time, beats)
    assert (scores.ppv, scores.se > 98) == (100, True)


def test_a_faint_true_beat_in_a_lost_stretch_makes_no_pause(data):
    name, mishap = "cinc2013/a32", "swapped leads"
    record = MISHAPS[mishap](load(name), generator(mishap, name, 0))
    assert "pause" not in kinds_of(nsca.extract(record.signal, fs=record.fs))


@pytest.mark.parametrize(("bpm", "kind"), [(240, "tachy"), (190, "tachy"), (76, "brady")])
def test_an_arrhythmia_has_its_times_its_labels_and_its_rate(bpm, kind):
    kind, beats = f"{kind}arrhythmia", beats_of(sudden(bpm, (80, 115)))
    found = nsca.measure(beats)
    np.testing.assert_allclose(spans_of(found, kind), [(80, 115)], atol=0.9)
    assert found.attrs[kind] == pytest.approx(35, abs=1)
    assert set(found.fetal_beat_label.values[(beats > 82) & (beats < 114)]) == {kind}
    assert found.attrs["fastest_rate" if bpm > 140 else "slowest_rate"] == pytest.approx(bpm, 0.04)
    assert (found.premature_beats, found.pauses, found.accelerations + found.decelerations) == (
        0,
    ) * 3


def test_runs_of_a_tachyarrhythmia_leave_the_variability_as_it_is():
    with_runs, without = (nsca.measure(beats_of(*rate)) for rate in ([sudden(255, *RUNS)], []))
    for name in ("stv", "sdnn", "rmssd", "baseline"):
        assert with_runs.attrs[name] == pytest.approx(without.attrs[name], rel=0.1)


@pytest.mark.parametrize(
    ("rate", "kind"),
    [
        (sudden(240, (0, 200)), "tachyarrhythmia"),
        (sudden(55, (0, 200)), "bradyarrhythmia"),
        (sudden(70, (0, 90)), "bradyarrhythmia"),
        (sudden(210, (130, 200)), "tachyarrhythmia"),
        (sudden(175, (150, 200)), "tachyarrhythmia"),
        (sudden(172, (80, 115)), "tachyarrhythmia"),
    ],
)
def test_an_arrhythmia_is_known_without_its_start_or_end_and_at_a_modest_rate(rate, kind):
    found = nsca.measure(beats_of(rate))
    assert set(kinds_of(found)) - {"bradycardia", "tachycardia"} == {kind}
    assert not abs(found.baseline - 140) > 1


def test_sinus_rhythm_between_arrhythmias_is_none_itself():
    def rate(time):
        return 165 if time % 50 < 25 else 82

    assert set(kinds_of(nsca.measure(beats_of(rate)))) - {"tachycardia"} == {"bradyarrhythmia"}


def test_a_fall_within_one_beat_that_recovers_slowly_is_a_deceleration():
    found = nsca.measure(beats_of(lambda t: np.interp(t, [80, 80.1, 100, 120], [140, 72, 72, 140])))
    assert kinds_of(found) == ["deceleration"]


def test_an_irregular_rhythm_has_no_accelerations():
    steps = np.full(900, 0.43)
    steps[400:520] = np.random.default_rng(0).uniform(0.24, 0.46, 120)
    found = nsca.measure(np.cumsum(steps))
    assert (found.accelerations, found.irregular_rhythm > 25) == (0, True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*a missed beat")
def test_no_deceleration_of_a_real_labour_is_a_bradyarrhythmia(data):
    found = [nsca.measure(traces.beats_of_trace(bpm)) for bpm in traces.cleaned().values()]
    assert sum(each.attrs["bradyarrhythmia"] for each in found) == 0
    assert sum(each.attrs["decelerations"] for each in found) > 500


def test_the_pauses_of_a_real_arrhythmia_are_no_loss(data):
    found = nsca.extract(data / "unlabelled/ARR_07")
    starts = spans_of(found, "pause")[:, 0]
    assert all(np.abs(starts - time_s).min() < 0.1 for time_s in (83.1, 132.7, 254.2))
    assert (35 <= found.pauses <= 50, found.signal_loss < 1.5) == (True, True)
    assert (found.ectopic_share, found.accelerations) == pytest.approx((11, 3), abs=1)
    assert found.longest_pause == pytest.approx(np.diff(spans_of(found, "pause")).max())


@pytest.mark.parametrize("cause", ["noise", "flat leads"])
def test_a_stretch_in_which_no_beat_could_be_seen_is_a_loss(data, cause):
    signal = load("cinc2013/a05").signal.copy()
    noise = np.random.default_rng(0).normal(0, 400, (4, 2000))
    signal[:, 30_000:32_000] = signal[:, 30_000:32_000] + noise if cause == "noise" else 0
    found = nsca.extract(signal, fs=1000)
    assert (found.pauses, found.signal_loss > 3) == (0, True)


@pytest.mark.parametrize(
    "beats",
    [
        beats_of(changed={100: 28}, duration_s=100),
        beats_of(duration_s=85),
        15 + beats_of(duration_s=85),
        beats_of(sudden(25, (40, 58)), duration_s=100),
    ],
    ids=["in the middle", "at the end", "at the start", "25 bpm"],
)
def test_a_long_silence_is_a_loss_and_a_finding(data, beats):
    found = nsca.extract(recorded("cinc2013/a04", beats, 100), fs=1000)
    assert (found.pauses, rhythm_in_brief(found.attrs)) == (0, "a long silence")
    assert "regular" not in rhythm_sentence(found.attrs)


@pytest.mark.parametrize(
    ("rate", "duration_s", "kind"),
    [
        (sudden(205, (0, 60)), 50, "fast"),
        (sudden(85, (0, 60)), 60, "slow"),
        (smooth(60), 200, "slow"),
        (smooth(208), 200, "fast"),
    ],
)
def test_an_abnormal_rate_is_a_finding_even_if_it_makes_no_such_episode(rate, duration_s, kind):
    found = nsca.measure(beats_of(rate, duration_s=duration_s)).attrs
    assert (list(findings(found)), "is regular" in rhythm_sentence(found)) == ([kind], False)


@pytest.mark.parametrize(("bpm", "kind"), [(190, "tachyarrhythmia"), (55, "bradyarrhythmia")])
def test_an_arrhythmia_goes_on_through_premature_beats(bpm, kind):
    beats = beats_of(sudden(bpm, (80, 120)))
    first, last = np.searchsorted(beats, [80, 120])
    beats[first + 4 : last - 2 : 6] -= 0.3 * 60 / bpm
    assert set(kinds_of(nsca.measure(beats))) - {"irregular_rhythm"} == {kind}


def test_a_block_goes_on_through_a_change_of_its_ratio():
    found = nsca.measure(beats_of(lambda t: 70 if 60 < t < 85 else 47 if 85 < t < 110 else 140))
    assert kinds_of(found) == ["bradyarrhythmia"]


def test_the_beats_of_a_wenckebach_block_are_not_premature():
    changed = dict(zip(range(150, 270), [1.15, 1.05, 1.8] * 40, strict=True))
    with pytest.warns(UserWarning, match="either a pause or a missed beat"):
        found = nsca.measure(beats_of(changed=changed))
    assert (found.premature_beats, found.pauses >= 30) == (0, True)  # the rest may hide a beat


def test_one_long_pause_is_no_irregular_rhythm(data):
    beats = beats_of(changed={100: 21}, duration_s=100)
    assert kinds_of(nsca.extract(recorded("cinc2013/a04", beats, 100), fs=1000)) == ["pause"]


def test_another_tools_missed_beats_leave_the_rate_true_and_draw_a_warning():
    beats = beats_of(duration_s=600)
    with pytest.warns(UserWarning, match="either a pause or a missed beat"):
        found = nsca.measure(beats[np.random.default_rng(0).random(beats.size) > 0.15])
    assert (found.attrs["fetal_rate"], found.attrs["baseline"]) == pytest.approx((140, 140), abs=1)
    assert float(found.signal_loss) == pytest.approx(28, abs=3)
    assert (kinds_of(found), found.premature_beats) == ([], 0)


def test_another_tools_long_interval_is_said_to_be_either():
    found = nsca.measure(beats_of(changed={100: 1.75, 200: 2}))
    assert (kinds_of(found), found.message[:11]) == (["pause"], "2 intervals")
    assert nsca.measure(beats_of()).message == ""


@pytest.mark.parametrize(("after", "share"), [(1.35, 100), (1.1, 0)])
def test_premature_beats_have_their_coupling_and_their_kind_of_pause(after, share):
    early = range(20, 420, 20)
    found = nsca.measure(
        beats_of(changed=dict.fromkeys(early, 0.65) | {n + 1: after for n in early})
    )
    assert float(found.coupling_interval) == pytest.approx(0.65 * 60_000 / 140, rel=0.02)
    assert (found.compensatory_share, found.pauses) == (share, 0)
    assert found.ectopic_share == 100 * len(early) / found.fetal_beat_count
    np.testing.assert_allclose(found.compensation[list(early)], (0.65 + after) / 2, atol=0.02)


def test_the_rhythm_in_words():
    plain, fast = (nsca.measure(beats_of(*rate)).attrs for rate in ([], [sudden(240, (80, 115))]))
    assert (findings(plain), rhythm_in_brief(plain)) == ({}, "regular")
    assert rhythm_sentence(plain).endswith("is regular, with no ectopic beat and no pause.")
    assert (list(findings(fast)), "tachyarrhythmia for 35 s" in rhythm_sentence(fast)) == (
        ["tachyarrhythmia"],
        True,
    )
    too_short = nsca.measure(beats_of(duration_s=5)).attrs
    assert (rhythm_in_brief(too_short), rhythm_sentence(too_short)) == ("", "")
    assert rhythm_in_brief({"premature_beats": 11, "fetal_beat_count": 100}) == "11 % ectopic"


@pytest.mark.parametrize(("snr_db", "is_noisy"), [(None, False), (-3, True)])
def test_the_jitter_is_that_of_the_beats_and_flags_what_it_dominates(data, snr_db, is_noisy):
    beats = beats_of(duration_s=60)
    found, true = jitter_under_noise(recorded("cinc2013/a05", beats, 60), beats, snr_db)
    assert found.beat_jitter == pytest.approx(true, rel=0.25, abs=0.15)
    assert ("noisy_rmssd" in found.note_codes, "noisy_stv" in found.note_codes) == (is_noisy, False)


def test_a_ventricular_beat_that_is_missed_leaves_no_pause():
    truth = simulate("ventricular-ectopic", seed=2)
    found = nsca.extract(truth.signal, fs=1000)
    assert (found.fetal_beat_count < truth.fetal_beats.size, found.pauses) == (True, 0)
