"""Random recordings whose hearts are known, under the simulator's disturbances."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import resample_poly

from nsca_core.arrays import samples
from nsca_core.signals.filtering import band_pass, resampled_with_gaps
from nsca_core.signals.windows import stack
from nsca_core.simulation.disturbances import BODY, DISTURBANCES, MACHINES
from nsca_core.simulation.disturbances.parts import Recording, log_uniform
from nsca_core.simulation.recording import simulate
from nsca_core.simulation.rhythms import Scenario
from tests.fitting.rhythms import fetal_rhythm, maternal_rhythm, of_any_origin, varying
from tests.fitting.shapes import fetal_beat, stretched
from tests.fitting.subjects import adult_beats, mother_of, pregnancies, shapes_of, subject_of
from tests.support import public_data as public
from tests.support.composed import FS, LONG_ADULTS, background, beating, long_adult, made_steady
from tests.support.mishaps import generator
from tests.support.public_data import TRUSTED

NONE = np.empty(0)


@dataclass(frozen=True)
class Case:
    """The hearts of ``recording`` are its ``fetuses``, then the adults. ``kinds`` disturb it."""

    recording: Recording
    subject: str
    rhythm: str = "real"
    kinds: tuple[str, ...] = ()
    has_mother: bool = True  # as the user would set it
    fetuses: int = 1


def _any(options, random):
    return list(options)[random.integers(len(options))]


def _excerpt(record, duration_s, random, hers):
    length = min(round(duration_s * record.fs), record.signal.shape[1])
    start = random.integers(record.signal.shape[1] - length + 1)
    hearts = (beats - start / record.fs for beats in (record.reference, hers))
    hearts = tuple(beats[(beats >= 0) & (beats < length / record.fs)] for beats in hearts)
    return Recording(record.signal[:, start : start + length].astype(float), record.fs, hearts)


def _played(recording, speed):
    hearts = tuple(beats / speed for beats in recording.hearts)
    return replace(recording, fs=recording.fs * speed, hearts=hearts)


def _of_another_woman(recording, random):
    """The real women are few, so their hearts get other paces, and are seen by other electrodes."""
    count = len(recording.signal)
    if random.random() < 0.5 and np.isfinite(recording.signal).all():
        mixing = np.eye(count) + random.standard_normal((count, count)) / np.sqrt(count)
        recording = replace(recording, signal=mixing @ recording.signal)
    return _played(recording, random.choice([0.8, 0.9, 1, 1, 1.1, 1.2]))


def real(duration_s, random):
    name = _any(pregnancies(), random)
    recording = _excerpt(pregnancies()[name], duration_s, random, mother_of(name))
    return Case(_of_another_woman(recording, random), subject_of(name))


def real_and_steady(duration_s, random):
    name = _any(TRUSTED, random)
    record, hers = pregnancies()[name], mother_of(name)
    steady = made_steady(record)
    hers = hers + np.interp(hers, record.reference, steady.reference - record.reference)
    recording = _of_another_woman(_excerpt(steady, duration_s, random, hers), random)
    return Case(recording, subject_of(name), "steady")


def composed(duration_s, random, has_fetus=True, has_mother=True):
    name = _any(pregnancies(), random)
    fetal, maternal = (shape[:8] for shape in shapes_of(name))
    hers = maternal_rhythm(random)(duration_s, random).times if has_mother else NONE
    signal = 100 * beating(stretched(maternal, random, 0.85, 1.15), hers, duration_s, random)
    signal += background(signal.shape, random, log_uniform(random, 0.7, 6))
    label, rhythm = fetal_rhythm(random)
    beats = rhythm(duration_s, random).times if has_fetus else NONE
    shape = fetal_beat(fetal, random, may_be_wide=has_mother)
    signal += log_uniform(random, 7, 70) * beating(shape, beats, duration_s, random)
    return Case(Recording(signal, FS, (beats, hers)), subject_of(name), label)


def mother_alone(duration_s, random):
    return composed(duration_s, random, has_fetus=False)


def fetus_alone(duration_s, random):
    return replace(composed(duration_s, random, has_mother=False), has_mother=False)


def adult_alone(duration_s, random):
    """A mother whom the detector has missed, or an adult's heart that is declared to be fetal."""
    return replace(random.choice([mother_alone, adult])(duration_s, random), has_mother=False)


def noise_alone(duration_s, random):
    drawn = composed(duration_s, random, has_fetus=False, has_mother=False)
    return replace(drawn, has_mother=random.random() < 0.5)


def simulated(duration_s, random):
    label, rhythm = fetal_rhythm(random)
    size = log_uniform(random, 0.06, 0.9) * (random.random() > 0.2)
    turn_deg = random.uniform(0, 140) * (random.random() < 0.15)
    twin = varying(random.uniform(115, 165), 0.02) if size and random.random() < 0.15 else None
    scenario = Scenario(
        of_any_origin(rhythm, random),
        maternal_rhythm(random),
        size,
        turn_deg,
        twin,
        size * random.random(),
    )
    seed, noise_uv = int(random.integers(10**6, 10**9)), log_uniform(random, 1, 10)
    truth = simulate(scenario, duration_s=duration_s, noise_uv=noise_uv, seed=seed)
    hearts = (truth.fetal_beats, truth.twin_beats) if size else (NONE,)
    recording = Recording(truth.signal, truth.fs, (*hearts, truth.maternal_beats))
    return Case(recording, f"simulated {seed}", label, fetuses=len(hearts))


def adult(duration_s, random):
    """Real adults, many with heart disease. Some are read too fast, as a fast heart."""
    if random.random() < 0.5:
        name = _any(LONG_ADULTS, random)
        record = long_adult(name)
    else:
        name = int(random.integers(1, 101))
        record = public.adult(name)
    record = record._replace(signal=record.signal / 10)
    recording = _excerpt(record, duration_s, random, adult_beats(record))
    return Case(_played(recording, random.choice([1, 1, 1, 1.08, 1.2])), f"adult {name}")


def adult_with_a_fetus(duration_s, random):
    """A real heart varies from beat to beat in ways that an average beat doesn't."""
    name, donor = _any(LONG_ADULTS, random), _any(pregnancies(), random)
    host = _excerpt(long_adult(name), duration_s, random, adult_beats(long_adult(name)))
    signal = resample_poly(host.signal, 4, 1, axis=1, padtype="line")
    signal *= 100 / np.ptp(np.percentile(signal, (0.1, 99.9), axis=1), axis=0).max()
    label, rhythm = fetal_rhythm(random)
    beats, shape = (
        rhythm(host.duration_s, random).times,
        fetal_beat(shapes_of(donor)[0][:2], random),
    )
    signal += log_uniform(random, 10, 40) * beating(shape, beats, host.duration_s, random)
    return Case(Recording(signal, FS, (beats, host.hearts[1])), subject_of(donor), label)


HOSTS = {
    real: 0.27,
    real_and_steady: 0.04,
    composed: 0.28,
    simulated: 0.09,
    mother_alone: 0.11,
    adult: 0.09,
    adult_with_a_fetus: 0.04,
    fetus_alone: 0.03,
    adult_alone: 0.03,
    noise_alone: 0.02,
}
# Disturbances that can pass for a heart are drawn more often.
PULSES = "pump", "wandering-pulse", "timed-pulse", "double-stroke"
LIKE_A_HEART = *PULSES, "walking", "running", "swinging-cables", "second-adult"
LIKE_A_MOTHER = *PULSES, "loud-clicks", "roller-pump", "running"
SHARES = np.array([3.0 if kind in MACHINES | BODY else 1.0 for kind in DISTURBANCES])
SHARES[[kind in LIKE_A_HEART for kind in DISTURBANCES]] = 10


def _drowned(recording, random):
    """Under white noise, in which any fetus is at the edge of being found."""
    sizes = recording.level * log_uniform(random, 0.2, 2)
    if recording.hearts[0].size > 8:
        leads = band_pass(np.nan_to_num(recording.signal), recording.fs, 15, 75)
        reach = samples(0.03, recording.fs)
        beats = stack(leads, recording.fs * recording.hearts[0], reach, reach)
        height = np.linalg.norm(np.median(beats, axis=1) / (recording.level + 1e-30))
        sizes = recording.level * height / random.uniform(1.5, 3.2)
    return recording.plus(sizes * random.standard_normal(recording.signal.shape))


def _disturbed(recording, kind, random, gain=1):
    """Of any strength, often with a heart's drift, and at times read lead after lead."""
    drift = log_uniform(random, 0.004, 0.06) * (random.random() < 0.4)
    before = replace(recording, strength=gain * log_uniform(random, 0.2, 2.5), drift=drift)
    after = DISTURBANCES[kind](before, random)
    if kind not in MACHINES or random.random() < 0.7:
        return after
    late = recording.fs * random.normal(0, 1e-4, (len(after.signal), 1))
    added = np.nan_to_num(after.signal - before.signal)
    return replace(after, signal=after.signal - late * np.gradient(added, axis=1))


def _duration_s(random):
    """Short ones stand for the monitor's searches."""
    options = log_uniform(random, 4, 20), 30, 60, 240
    return round(random.choice(options, p=[0.5, 0.19, 0.28, 0.03]))


def _any_host(duration_s, random):
    return list(HOSTS)[random.choice(len(HOSTS), p=list(HOSTS.values()))](duration_s, random)


def _any_kinds(random):
    count = random.choice(3, p=[0.3, 0.6, 0.1])
    return tuple(random.choice(list(DISTURBANCES), count, False, SHARES / SHARES.sum()).tolist())


def _recorded(host, kinds, random, leads=(1, 2, 4, 4, 8), drowned_share=0.25, gain=1):
    """The host in some of its leads, disturbed, and at times at a lower rate."""
    recording = host.recording
    chosen = random.permutation(len(recording.signal))[: random.choice(leads)]
    recording = replace(recording, signal=recording.signal[chosen])
    if random.random() < drowned_share:
        recording = _drowned(recording, random)
    for kind in kinds:
        recording = _disturbed(recording, kind, random, gain)
    if recording.fs > 500 and (fs := random.choice([0, 250, 500], p=[0.7, 0.15, 0.15])):
        length = round(recording.duration_s * fs)
        signal = resampled_with_gaps(recording.signal, recording.fs, fs, length)
        recording = replace(recording, signal=signal, fs=float(fs))
    return replace(host, recording=recording, kinds=kinds)


def of_any_kind(random):
    duration_s = _duration_s(random)
    host, share = _any_host(duration_s, random), 0.6 if duration_s > 60 else 0.25
    return _recorded(host, _any_kinds(random), random, drowned_share=share)


def long_and_faint(random):
    """A long record's segment, where time brings out a heart."""
    return _recorded(_any_host(240, random), _any_kinds(random), random, drowned_share=1)


def under_a_loud_source(random):
    """One so loud that it may be taken for the mother."""
    host = _any_host(_duration_s(random), random)
    return _recorded(host, (_any(LIKE_A_MOTHER, random),), random, gain=15)


def with_no_mother(random):
    """A fetus alone, mostly in one lead, as from a scalp electrode."""
    host = fetus_alone(_duration_s(random), random)
    return _recorded(host, _any_kinds(random), random, leads=(1, 1, 1, 1, 1, 2, 4, 8))


# Most cases are a mixture of everything, and the others add what is rare in it.
COUNTS = {of_any_kind: 16_000, long_and_faint: 500, under_a_loud_source: 1500, with_no_mother: 1000}
MAKERS = [maker for maker, count in COUNTS.items() for _ in range(count)]
CASES = range(len(MAKERS))


def case(number):
    """Always the same for a number."""
    return MAKERS[number](generator("case", number))
