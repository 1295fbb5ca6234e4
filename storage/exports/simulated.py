"""Simulated recordings as a WFDB database."""

from pathlib import Path

import numpy as np

from nsca.storage.exports.wfdb_files import write_annotations, write_signals
from nsca.storage.names import TWIN
from nsca.storage.outputs import output_folder
from nsca_core.simulation.recording import Simulation

HEADROOM = 50  # clip at this multiple of the R waves, so that outliers don't use up the 16 bits


def write_simulation(folder: Path, name: str, simulation: Simulation) -> None:
    """Write a record with its true fetal beats. Existing files are kept, and must be identical."""
    sizes = np.nan_to_num(np.abs(simulation.signal))
    peak_uv = float(min(sizes.max(), HEADROOM * np.quantile(sizes, 0.999)))
    signal = np.clip(simulation.signal, -peak_uv, peak_uv)
    with output_folder(folder) as output:
        labels = [f"Abdomen_{n + 1}" for n in range(len(signal))]
        write_signals(output.draft / name, [signal], simulation.fs, labels, peak_uv)
        for suffix, beats in ((".fqrs", simulation.fetal_beats), (TWIN, simulation.twin_beats)):
            if beats.size:
                write_annotations(output.draft / (name + suffix), beats, simulation.fs)
