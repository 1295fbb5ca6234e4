"""Measurements of the options that go beyond the paper, for their tests and their benchmark."""

import numpy as np

from nsca_core.simulation.recording import simulate
from tests.support.public_data import ADFECGDB, TRUSTED, load, scored
from tests.support.stages import stages


def source_snr_db(shrinkage, seeds, **options):
    """The mean SNR of the best of the first three GEVD sources, on simulated records."""
    settings, snrs = {"separation": {"shrinkage": shrinkage}}, []
    for seed in seeds:
        truth = simulate(seed=seed, **options)
        separated = stages(truth.signal, "gevd-lpe", settings)["separation"]
        wanted = separated.weights[:, :3].T @ stages(truth.fetal_ecg, "pica")["peaks"].signal
        snrs.append(np.max(wanted.var(axis=1) / (separated.sources[:3] - wanted).var(axis=1)))
    return np.mean(10 * np.log10(snrs))


def f1_with_few_leads(leads, settings, names=(*ADFECGDB, *TRUSTED)):
    """The mean F1 of gevd-lpe on the first minute of each record's last leads."""
    scores = []
    for record in map(load, names):
        short = record._replace(
            signal=record.signal[-leads:, :60_000],
            reference=record.reference[record.reference < 60],
        )
        scores.append(scored(short, method="gevd-lpe", settings=settings).f1)
    return np.mean(scores)
