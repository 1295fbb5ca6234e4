"""Simulated recordings as a WFDB database."""

import filecmp
import shutil
import tempfile
from pathlib import Path

import numpy as np

from nsca.errors import Refused
from nsca.storage.exports.wfdb_files import write_annotations, write_signals
from nsca.storage.names import TWIN
from nsca_core.simulation.recording import Simulation

HEADROOM = 50  # clip at this multiple of the R waves, so that outliers don't use up the 16 bits


def write_simulation(folder: Path, name: str, simulation: Simulation) -> None:
    """Write a record with its true fetal beats. Existing files are kept, and must be identical."""
    folder.mkdir(parents=True, exist_ok=True)
    sizes = np.nan_to_num(np.abs(simulation.signal))
    peak_uv = float(min(sizes.max(), HEADROOM * np.quantile(sizes, 0.999)))
    signal = np.clip(simulation.signal, -peak_uv, peak_uv)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".") as scratch:
        labels = [f"Abdomen_{n + 1}" for n in range(len(signal))]
        write_signals(Path(scratch, name), [signal], simulation.fs, labels, peak_uv)
        for suffix, beats in ((".fqrs", simulation.fetal_beats), (TWIN, simulation.twin_beats)):
            if beats.size:
                write_annotations(Path(scratch, name + suffix), beats, simulation.fs)
        files = sorted(Path(scratch).iterdir())  # the header comes last, once the rest is there
        new = [file for file in files if not (folder / file.name).exists()]
        for file in files:
            if file not in new and not filecmp.cmp(file, folder / file.name, shallow=False):
                raise Refused(f"{folder / file.name} holds something else. Choose another folder.")
        for file in new:
            shutil.move(file, folder)
