"""What each part of `auto` contributes: python -m tests.benchmarks.ablation [WORD ...]

Each row switches one part off. With words, only the parts whose titles hold one of them are tried.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from nsca_core.measures.scoring import score
from nsca_core.pipeline.record import excerpt
from nsca_core.pipeline.run import Run
from nsca_core.simulation.disturbances import BODY, DISTURBANCES, MACHINES
from nsca_core.simulation.disturbances.parts import Recording
from nsca_core.simulation.recording import simulate
from nsca_core.simulation.rhythms import SCENARIOS, Scenario, premature, silent, sinus
from nsca_core.stages.beats import Beats
from nsca_core.stages.inputs import ingest
from tests.benchmarks.parts import PARTS
from tests.benchmarks.tables import row, table
from tests.fitting.rhythms import dropping
from tests.support.composed import (
    LONG_ADULTS,
    background,
    beating,
    beats_of,
    composed,
    lags_ms,
    long_adult,
    widened_qrs,
)
from tests.support.mishaps import are_true, disturbed, generator
from tests.support.public_data import ADFECGDB, TRUSTED, Record, load, transplanted
from tests.support.sick import machine_takes_over
from tests.support.stages import pipeline


def _cycled(options, number):
    return list(options)[number % len(options)]


def clean(number, _):
    return load((TRUSTED + ADFECGDB)[number])


def one_lead(number, _):
    record = load(TRUSTED[number])
    return record._replace(signal=record.signal[[number % 4]])


def white_noise(number, random):
    """Half as strong as each lead above 3 Hz."""
    record = load(TRUSTED[number])
    level = Recording(record.signal, record.fs).level / 2
    return record._replace(signal=record.signal + level * random.normal(size=record.signal.shape))


def under_a_disturbance(number, random):
    return disturbed(load(_cycled(TRUSTED, number)), _cycled(DISTURBANCES, number), random)


def shared_noise(number, random):
    return disturbed(load(TRUSTED[2 * number]), "shared-noise", random)


def hard_rhythm(number, random):
    single = [name for name, play in SCENARIOS.items() if not play.twin and "alone" not in name]
    name = _cycled(single, number)
    if number >= len(single) and not SCENARIOS[name].turn_deg:
        return transplanted(name, 200 + number)
    truth = simulate(name, seed=200 + number)
    return Record(truth.signal, truth.fs, truth.fetal_beats)


def hard_mixture(number, random):
    """A fetus that is taller than its mother, or a mother with ventricular beats."""
    name, usual = TRUSTED[number], sinus(120, 160)
    mother = premature(sinus(70, 90), 0.25, ventricular=True)
    if number % 2:
        truth = simulate(Scenario(usual, mother), leads=1 + number % 4, seed=200 + number)
        return Record(truth.signal, truth.fs, truth.fetal_beats)
    record = composed(name, random, fetus=usual)
    taller = random.uniform(100, 250) * beating(beats_of(name)[0], record.reference, 60, random)
    return record._replace(signal=record.signal + taller)


def ectopic_mother(number, random):
    """A faint fetus, whose mother has a few ventricular beats."""
    mother = premature(sinus(70, 90), random.uniform(0.05, 0.25), ventricular=True)
    truth = simulate(
        Scenario(mother=mother, fetal_size=0.1), leads=1 + number % 2, seed=300 + number
    )
    return Record(truth.signal, truth.fs, truth.fetal_beats)


def restless_fetus(number, random):
    """A faint fetus that keeps turning, so that its beat passes through the leads."""
    name = _cycled(TRUSTED, 2 * number)
    mother, beats = composed(name, random), sinus(120, 160)(60, random).times
    fetus = 12 * beating(beats_of(name)[0], beats, 60, random)
    angle = np.linspace(0, random.uniform(1, 2) * np.pi, fetus.shape[1])
    turned = np.cos(angle) * fetus + np.sin(angle) * fetus[[1, 0, 3, 2]] * [[1], [-1], [1], [-1]]
    return mother._replace(signal=mother.signal + turned, reference=beats)


def loud_artefact(number, random):
    """Hum or a train of spikes at many times the usual size, in one or two leads."""
    record, kind = (
        load(_cycled(TRUSTED, number)),
        ("unsteady-mains", "pump", "loud-clicks")[number % 3],
    )
    record = record._replace(signal=record.signal[: 1 + number // 3 % 2])
    return disturbed(record, kind, random, strength=3)


def blocked_beats(number, random):
    """One fetal beat in ten is blocked, and noise could fill its place."""
    return composed(_cycled(TRUSTED, 2 * number), random, fetus=dropping(sinus(120, 160), 0.1))


def maternal_residue(number, random):
    """The fetus is out of reach for a while, while the maternal QRS gains a spike of its shape."""
    name, (silent_s, changed_s) = _cycled(TRUSTED, 2 * number), ((4, 4), (30, 20))[number % 2]
    maternal = sinus(70, 100)(60, random)
    record = composed(name, random, lambda *_: maternal, silent(sinus(120, 160), silent_s))
    changed = maternal.times[np.abs(maternal.times - 30) < changed_s / 2] + random.uniform(0, 0.2)
    return record._replace(
        signal=record.signal + 20 * beating(beats_of(name)[0], changed, 60, random)
    )


def ragged_mother(number, random):
    """Some maternal QRS complexes gain a notch, which the fetal filter passes. Some beats drop."""
    name, maternal = _cycled(TRUSTED, 2 * number), sinus(70, 100)(60, random)
    record = composed(name, random, lambda *_: maternal, dropping(sinus(120, 160), 0.15))
    beat, notched = beats_of(name)[0], maternal.times[random.random(maternal.times.size) < 0.1]
    notched = notched + random.uniform(-0.015, 0.015, notched.size)
    notches = beating(beat - np.roll(beat, 30, axis=1), notched - 0.015, 60, random)
    return record._replace(signal=record.signal + 20 * notches)


def replaced_fetus(number, random):
    return machine_takes_over(_cycled(TRUSTED, 2 * number), random)


def tall_t_waves(name, random):
    beat, maternal = beats_of(name)[1], sinus(65, 95)(60, random).times
    t_wave = np.exp(-(((lags_ms(beat) - 250) / random.uniform(30, 50)) ** 2))
    beat = beat + random.uniform(1, 2.5) * np.ptp(beat, axis=1, keepdims=True) * t_wave
    return beating(beat, maternal, 60, random), maternal


def ventricular_beats(name, random):
    beat, pulse = beats_of(name)[1][:2], premature(sinus(65, 90), 0.15, True)(60, random)
    usual = beating(beat, pulse.times[~pulse.ventricular], 60, random)
    wide = beating(widened_qrs(beat, 1.8), pulse.times[pulse.ventricular], 60, random)
    return usual + wide * [[-1], [1]], pulse.times


def moved_electrode(name, random):
    """For the last seconds the maternal ECG is only in the lead that didn't show it."""
    maternal = sinus(65, 95)(60, random).times
    signal = beating(beats_of(name)[1][:2], maternal, 60, random)
    signal[0, 48_000:] = signal[1, :48_000] = 0
    return signal, maternal


def hard_mother(number, random):
    """The maternal beats are the reference."""
    kind = _cycled((tall_t_waves, ventricular_beats, moved_electrode), number)
    signal, maternal = kind(TRUSTED[number], random)
    return Record(100 * signal + background(signal.shape, random), 1000.0, maternal)


def no_fetus(number, random):
    if number % 3 == 0:
        return long_adult(_cycled(LONG_ADULTS, number))
    mother = composed(_cycled(TRUSTED, number), random, sinus(65, 150))
    return disturbed(mother, _cycled(MACHINES | BODY, number // 2), random)


# For each column its title, and the number of records.
GROUPS = {
    clean: ("Clean", len(TRUSTED + ADFECGDB)),
    one_lead: ("One lead", len(TRUSTED)),
    white_noise: ("White noise", len(TRUSTED)),
    under_a_disturbance: ("Disturbed", 2 * len(DISTURBANCES)),
    shared_noise: ("Shared noise", 24),
    loud_artefact: ("Loud artefacts", 36),
    hard_rhythm: ("Hard rhythms", 48),
    blocked_beats: ("Blocked beats", 24),
    hard_mixture: ("Hard mixtures", 24),
    restless_fetus: ("Restless fetus", 24),
    maternal_residue: ("Maternal residue", 24),
    ragged_mother: ("Ragged mother", 24),
    replaced_fetus: ("Machine takes over", 24),
    ectopic_mother: ("Ectopic mother", 24),
    hard_mother: ("Maternal beats", 24),
    no_fetus: ("Beats with no fetus", 30),
}


class Results(dict):
    """A cache from which results can be dropped, so that only the later stages run again."""

    def fetch(self, node, compute):
        if node not in self:
            self[node] = compute(node)
        return self[node]


def tried(titles, group, number):
    """The F1 and the count of false beats: with every part, and without each."""
    record, results = group(number, generator(group.__name__, number)), Results()
    leads = ingest(record.signal, record.signal[:0], record.fs)
    run = Run(pipeline(), excerpt(leads), results)

    def outcome():
        found = run.result(Beats)
        beats = found.maternal_beats if group is hard_mother else found.fetuses[0].beats
        false = np.sum(~are_true(beats, record.reference))
        return score(beats, record.reference).f1 if record.reference.size else 0, false

    outcomes, whole = [outcome()], dict(results)
    for stage, switch in map(PARTS.get, titles):
        results.update(whole)
        for name in list(run.parts[0])[list(run.parts[0]).index(stage) :]:
            results.pop(run.parts[0][name], None)
        with switch():
            outcomes.append(outcome())
    return outcomes


def main(titles, pool):
    found = [
        np.array(list(pool.map(partial(tried, titles, group), range(count))))
        for group, (_, count) in GROUPS.items()
    ]
    f1 = np.array([each[..., 0].mean(axis=0) for each in found[:-1]])
    false = np.array([each[..., 1].sum(axis=0) for each in found], dtype=int)
    *columns, last = (title for title, _ in GROUPS.values())
    table("Without", *columns, "False beats", last)
    row("Nothing", *f1[:, 0], false[:-1, 0].sum(), false[-1, 0])
    for number, title in enumerate(titles, 1):
        changes = (
            f"{change:+.2f}" if round(change, 2) else "" for change in f1[:, number] - f1[:, 0]
        )
        more = false[:, number] - false[:, 0]
        row(title, *changes, *(f"{n:+}" if n else "" for n in (more[:-1].sum(), more[-1])))


if __name__ == "__main__":
    chosen = [title for title in PARTS if any(word in title for word in sys.argv[1:] or [""])]
    tried([], clean, 0)  # the workers inherit the kernels
    with ProcessPoolExecutor(2) as workers:
        main(chosen, workers)
