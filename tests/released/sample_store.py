"""A tiny store with one of everything: python -m tests.released.sample_store FOLDER

FOLDER gets simulated `recordings`, their `store`, and both as `format-N.tar.xz`. The store names
the recordings by their whole path, so choose a folder whose name may be published.
"""

import sys
import tarfile
from pathlib import Path

from nsca.cli import main
from nsca.storage.exports.simulated import write_simulation
from nsca.storage.store.layout import FORMAT_VERSION
from nsca_core.simulation.recording import simulate
from tests.support.files import truncate

RECORDS = {
    "ward 1/irregular": ("irregular", 14),
    "alone": ("mother-alone", 4),
    "spoilt": ("normal", 5),
}


def write_sample(folder, *options):
    """A result, one with no fetus, a failure that keeps its earlier result, and a study."""
    recordings = folder / "recordings"
    for name, (scenario, duration_s) in RECORDS.items():
        truth = simulate(scenario, duration_s=duration_s, leads=2, fs=250, noise_uv=1, seed=1)
        write_simulation((recordings / name).parent, Path(name).name, truth)

    def nsca(command, input, *more):
        return main([command, str(input), "--store", str(folder / "store"), *more, *options])

    grid = ("--method", "gevd-lpe", "--noise", "wgn", "--snr", "20", "--snr", "30")
    assert nsca("study", recordings / "spoilt", *grid) == 0
    assert nsca("run", recordings) == 0
    truncate(recordings / "spoilt.dat")
    assert nsca("run", recordings) == 1
    assert main(["prune", str(folder / "store")]) == 0


if __name__ == "__main__":
    root = Path(sys.argv[1]).resolve()
    write_sample(root)
    with tarfile.open(root / f"format-{FORMAT_VERSION}.tar.xz", "w:xz") as archive:
        for name in ("recordings", "store"):
            archive.add(root / name, name)
