"""A study's Table I beside the paper's: python -m tests.benchmarks.paper STORE"""

import sys
from itertools import product

import numpy as np
import xarray as xr

from nsca_core.methods.paper import TABLE_I
from tests.benchmarks.tables import row, table
from tests.support.public_data import ADFECGDB, load, reference_table, scored


def compare(store):
    ours = xr.open_zarr(f"{store}/studies/paper.zarr").mean(["record", "trial"]).load()
    theirs = {
        (r["metric"], r["noise"], float(r["snr_db"]), r["method"]): r["mean"]
        for r in reference_table("table1.csv")
    }
    methods = ours.method.values.tolist()
    for metric, title in (("f1", "F1"), ("hrm", "HRm")):
        table(f"{title}: ours (paper)", *(name.removeprefix("gevd-") for name in methods))
        for noise, snr in product(ours.noise.values.tolist(), ours.snr_db.values.tolist()):
            values = ours[metric].sel(noise=noise, snr_db=snr).values
            cells = (
                f"{v:.1f} ({theirs[metric, noise, snr, m]})"
                for v, m in zip(values, methods, strict=True)
            )
            row(f"{noise.upper()} {snr:g} dB", *cells)


def without_noise():
    table("Without added noise", "F1", "HRm")
    literal = {"separation": {"input": "signal"}}
    cases = [(method, {}) for method in (*TABLE_I, "pica")]
    cases += [("jade", literal), ("gevd-lpe", literal)]
    for method, settings in cases:
        scores = [scored(load(name), method=method, settings=settings) for name in ADFECGDB]
        title = f"`{method}`" + (", on the leads themselves" if settings else "")
        row(title, *np.mean([(each.f1, each.hrm) for each in scores], axis=0))


if __name__ == "__main__":
    compare(sys.argv[1])
    without_noise()
