"""A tiny store with corrections, twins and subjects: python -m tests.released.sample_cohort FOLDER

FOLDER gets `recordings`, their `store`, and both as an archive. The store names the recordings by
their whole path, so choose a folder whose name may be published.
"""

import sys
import tarfile
from pathlib import Path

import nsca
from nsca.storage.exports.simulated import write_simulation
from nsca_core.simulation.recording import simulate
from tests.support.plain_runs import update

SHEET = "record,subject,GA,site\none,S01,24+3,north\ntwo,S02,31w5d,south\n"

if __name__ == "__main__":
    root = Path(sys.argv[1]).resolve()
    for name, scenario in (("one", "normal"), ("two", "twins")):
        truth = simulate(scenario, duration_s=20, leads=3, fs=250, noise_uv=1, seed=1)
        write_simulation(root / "recordings", name, truth)
    (root / "subjects.csv").write_text(SHEET)
    run = {"subjects": str(root / "subjects.csv"), "keep_stages": False}
    update(root / "recordings", root / "store", settings={"beats": {"fetuses": 2}, "run": run})
    store = nsca.open_store(root / "store")
    beat = float(store.record("one").fetal_beat_time[5])
    store.correct("one", remove=[beat], add=[beat + 0.01], reviewed=True, author="analyst")
    store.correct("two_fetus2", unusable=[(8, 12)], author="analyst")
    with tarfile.open(root / "release-1.1.tar.xz", "w:xz") as archive:
        for name in ("recordings", "store"):
            archive.add(root / name, name)
