"""The accuracy of `auto`: python -m tests.benchmarks.accuracy"""

import numpy as np

from nsca_core import extract
from nsca_core.measures.scoring import match, score
from nsca_core.signals.filtering import resampled_with_gaps
from nsca_core.simulation.recording import simulate
from nsca_core.simulation.rhythms import SCENARIOS
from tests.benchmarks.tables import row, table
from tests.support import public_data as public
from tests.support.public_data import ADFECGDB, CINC, TRUSTED, load, scored, transplanted

SEEDS = range(200, 210)  # not used to develop the method
TRIALS = range(3)


def databases():
    peers = {each["record"]: each for each in public.reference_table("cinc2013_peers.csv")}
    others = "F1, Varanini 2014", "F1, Power-MF 2024"
    table("Data", "F1", "Lowest F1", "HRm", "Timing error (ms)", *others)
    for title, names in {
        "CinC 2013, 47 trusted": TRUSTED,
        "CinC 2013, all 50": CINC,
        "ADFECGDB": ADFECGDB,
    }.items():
        f1, hrm, error = np.array(
            [(s.f1, s.hrm, s.timing_error) for s in map(scored, map(load, names))]
        ).T
        others = [
            np.mean([float(peers[name[-3:]][column] or 0) for name in names])
            if names is not ADFECGDB
            else ""
            for column in ("varanini_2014_f1", "power_mf_2024_f1")
        ]
        row(title, f1.mean(), f1.min(), hrm.mean(), error.mean(), *others)


def noise():
    table("ADFECGDB with noise", "F1", "F1, abstention off")
    true, sure = [], []
    for kind, snr_db in (("wgn", 0), ("ngn", 0), ("wgn", -5), ("ngn", -5)):
        f1 = {True: [], False: []}
        for name, trial, abstain in ((n, t, a) for n in ADFECGDB for t in TRIALS for a in f1):
            settings = {
                "noise": {"kind": kind, "snr_db": snr_db, "trial": trial},
                "beats": {"abstain": abstain},
            }
            found = extract(load(name).signal, 1000, settings=settings)
            reference = load(name).reference
            f1[abstain].append(score(found.fetal_beats, reference).f1)
            judged = public.has_a_reference(name, found.fetal_beats)
            true += [
                *np.isin(np.arange(judged.size), match(found.fetal_beats, reference)[0])[judged]
            ]
            sure += [*(found.confidence >= 0.9)[judged]]
        row(f"{kind.upper()}, {snr_db} dB", np.mean(f1[True]), np.mean(f1[False]))
    true, sure = np.array(true), np.array(sure)
    print(f"\nOf beats with a confidence of 0.9 or more, {true[sure].mean():.2%} are true.")
    print(f"They are {sure[true].mean():.1%} of the true beats.")


def rhythms():
    table("Scenario", "Simulated: mean F1", "Lowest", "Real shapes: mean F1", "Lowest")
    for name, play in SCENARIOS.items():
        if play.twin:
            continue
        truths = [simulate(name, seed=seed) for seed in SEEDS]
        found = [extract(truth.signal, 1000).fetal_beats for truth in truths]
        if "alone" in name:
            real = [extract(transplanted(name, seed).signal, 1000).fetal_beats for seed in SEEDS]
            row(name, f"{sum(map(len, found))} beats", "", f"{sum(map(len, real))} beats", "")
            continue
        f1 = [
            score(beats, truth.fetal_beats).f1 for beats, truth in zip(found, truths, strict=True)
        ]
        same_shape = not play.turn_deg and "ventricular" not in name
        real = [scored(transplanted(name, seed)).f1 for seed in SEEDS] if same_shape else []
        row(name, np.mean(f1), min(f1), *((np.mean(real), min(real)) if real else ("", "")))


def changes():
    def at(fs):
        return lambda r: r._replace(
            signal=resampled_with_gaps(r.signal, 1000, fs, round(r.signal.shape[1] * fs / 1000)),
            fs=fs,
        )

    def of(function):
        return lambda record: record._replace(signal=function(record.signal))

    table("Change", "F1, CinC trusted", "F1, ADFECGDB")
    for title, change in {
        "None": of(np.asarray),
        "In volts, inverted, offset, leads reversed": of(lambda x: 0.3 - 1e-6 * x[::-1]),
        "At 250 Hz": at(250),
        "At 2048 Hz": at(2048),
        "Leads 2 to 4": of(lambda x: x[1:]),
        "Leads 3 and 4": of(lambda x: x[2:]),
        "Lead 4": of(lambda x: x[3:]),
    }.items():
        row(
            title,
            *(
                np.mean([scored(change(load(n))).f1 for n in names])
                for names in (TRUSTED, ADFECGDB)
            ),
        )


if __name__ == "__main__":
    for part in (databases, noise, rhythms, changes):
        part()
