"""What each part of `auto` contributes: python -m tests.benchmarks.ablation [WORD ...]

Each row switches one part off. With words, only the parts whose titles hold one of them are tried.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from nsca_core.measures.scoring import score
from nsca_core.pipeline.beats import Beats
from nsca_core.pipeline.leads import ingest
from nsca_core.pipeline.record import excerpt
from nsca_core.pipeline.run import Run
from nsca_core.simulation.disturbances import BODY, DISTURBANCES, MACHINES
from nsca_core.simulation.disturbances.parts import Recording
from nsca_core.simulation.recording import simulate
from nsca_core.simulation.rhythms import premature, sinus
from nsca_core.simulation.scenarios import SCENARIOS, Scenario
from tests.benchmarks.parts import PARTS
from tests.benchmarks.tables import row, table
from tests.support.composed import LONG_ADULTS, beating, beats_of, composed, long_adult
from tests.support.mishaps import are_true, disturbed, generator
from tests.support.public_data import ADFECGDB, TRUSTED, Record, load, transplanted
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


def no_fetus(number, random):
    if number % 3 == 0:
        return long_adult(_cycled(LONG_ADULTS, number))
    mother = composed(_cycled(TRUSTED, number), random, sinus(65, 150))
    return disturbed(mother, _cycled(MACHINES | BODY, number // 2), random)


GROUPS = {
    clean: len(TRUSTED + ADFECGDB),
    one_lead: len(TRUSTED),
    white_noise: len(TRUSTED),
    under_a_disturbance: 4 * len(DISTURBANCES),
    hard_rhythm: 42,
    hard_mixture: 24,
    no_fetus: 60,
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
        beats = run.result(Beats).fetuses[0].beats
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
        for group, count in GROUPS.items()
    ]
    f1 = np.array([each[..., 0].mean(axis=0) for each in found[:-1]])
    false = np.array([each[..., 1].sum(axis=0) for each in found], dtype=int)
    columns = "Clean", "One lead", "White noise", "Disturbed", "Hard rhythms", "Hard mixtures"
    table("Without", *columns, "False beats", "Beats with no fetus")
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
