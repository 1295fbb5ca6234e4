"""Fit the networks to all the traces that aren't kept aside, and write them into the product."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from nsca_core.traces.network import WEIGHT_STEP
from tests.fitting.false_signals.model import fit
from tests.support.commands import ROOT

WEIGHTS = ROOT / "nsca_core/traces/weights.npz"
NETWORKS = 4  # that differ only in their seed. The product averages them

if __name__ == "__main__":
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        networks = list(pool.map(fit, range(NETWORKS)))
    stacked = {name: np.array([each[name] for each in networks]) for name in networks[0]}
    steps = {name: np.rint(each / WEIGHT_STEP).clip(-127, 127) for name, each in stacked.items()}
    np.savez_compressed(WEIGHTS, **{name: each.astype(np.int8) for name, each in steps.items()})
    print(f"{WEIGHTS} is written. `python -m tests.benchmarks.false_signals` judges it.")
