"""The options that go beyond the paper: python -m tests.benchmarks.extensions"""

from dataclasses import replace
from itertools import product

import numpy as np

from nsca_core.measures.scoring import score
from nsca_core.pipeline.record import excerpt
from nsca_core.pipeline.run import Run
from nsca_core.settings import PAPER_INDEXES
from nsca_core.stages.beats import Beats
from nsca_core.stages.inputs import ingest
from tests.benchmarks.tables import row, table
from tests.support.public_data import ADFECGDB, load, recorded_noise
from tests.support.stages import pipeline
from tests.support.trials import f1_with_few_leads, source_snr_db

RULES = ("vote", "union", "intersection", *PAPER_INDEXES)
TRIALS = range(2)


def shrinkage():
    table("Leads, seconds, noise (µV)", "SNR, plain (dB)", "SNR, shrinkage (dB)")
    for leads, duration_s, noise_uv in ((24, 5, 3), (24, 10, 15), (32, 5, 15), (4, 60, 3)):
        options = {
            "seeds": range(200, 210),
            "leads": leads,
            "duration_s": duration_s,
            "noise_uv": noise_uv,
        }
        row(
            f"{leads}, {duration_s}, {noise_uv}",
            *(source_snr_db(on, **options) for on in (False, True)),
        )


class UpToTheIndexes:
    """A cache through which the rules share the stages that come before the fusion."""

    def __init__(self):
        self.results = {}

    def fetch(self, node, compute):
        key = node if node.stage.name in ("fusion", "separation", "beats") else node.stage.name
        if key not in self.results:
            self.results[key] = compute(node)
        return self.results[key]


def f1_by_rule(name, kind, snr_db, trial):
    """Each rule's F1 on one noisy record. The rules share the stages before fusion."""
    record, recorded = load(name), kind.isupper()
    noise = {"kind": "recorded" if recorded else kind, "snr_db": snr_db, "trial": trial}
    leads = excerpt(ingest(record.signal, record.signal[:0], record.fs))
    noisy, cache = replace(leads, noise=lambda: recorded_noise(kind)), UpToTheIndexes()
    for rule in RULES:
        run = Run(pipeline(f"gevd-{rule}", {"noise": noise}), noisy, cache)
        yield score(run.result(Beats).fetuses[0].beats, record.reference).f1


def vote():
    table("Noise", *RULES[:3], "best single index")
    for kind, snr_db in product(("wgn", "ngn", "MA", "EM", "BW"), (0, -5)):
        f1 = np.mean([[*f1_by_rule(n, kind, snr_db, t)] for n in ADFECGDB for t in TRIALS], axis=0)
        row(
            f"{kind.upper()} {snr_db} dB",
            *f1[:3],
            f"{f1[3:].max():.2f} ({PAPER_INDEXES[f1[3:].argmax()]})",
        )


def deflation():
    table("Maternal cancellation", "F1, two leads", "F1, three leads")
    for canceller, rounds in product(("none", "ekf"), (0, 3)):
        settings = {"ekf": {"canceller": canceller, "deflations": rounds}}
        row(
            f"`{canceller}`, {rounds} deflations", *(f1_with_few_leads(n, settings) for n in (2, 3))
        )


if __name__ == "__main__":
    for part in (shrinkage, deflation, vote):
        part()
