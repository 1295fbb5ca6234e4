"""Simulated recordings as a WFDB database."""

from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np

from nsca.storage.exports.wfdb_files import write_annotations, write_signals
from nsca.storage.names import TWIN
from nsca.storage.outputs import output_folder
from nsca_core.arrays import MICROVOLTS, Floats
from nsca_core.simulation.recording import Simulation

HEADROOM = 50  # clip at this multiple of the R waves, so that outliers don't use up the 16 bits


def write_simulation(folder: Path, name: str, simulation: Simulation) -> None:
    write_pieces(folder, name, iter([simulation]))


def write_pieces(folder: Path, name: str, pieces: Iterator[Simulation]) -> None:
    """Write a record with its true fetal beats. Existing files are kept, and must be identical."""
    start = list(islice(pieces, 2))
    fs = start[0].fs
    sizes = np.nan_to_num(np.abs(start[0].signal))
    peak_uv = HEADROOM * float(np.quantile(sizes, 0.999))
    if len(start) == 1:  # the whole record, so no more room is needed than it takes
        peak_uv = min(peak_uv, float(sizes.max()))
    beats: dict[str, list[Floats]] = {".fqrs": [], TWIN: []}

    def signals() -> Iterator[Floats]:
        length = 0
        for piece in chain(start, pieces):
            beats[".fqrs"].append(length / fs + piece.fetal_beats)
            beats[TWIN].append(length / fs + piece.twin_beats)
            length += piece.signal.shape[1]
            yield np.clip(piece.signal, -peak_uv, peak_uv)

    with output_folder(folder) as output:
        labels = [f"Abdomen_{n + 1}" for n in range(len(sizes))]
        write_signals(output.draft / name, signals(), fs, labels, peak_uv, MICROVOLTS)
        for suffix, parts in beats.items():
            times = np.concatenate(parts)
            if times.size:
                write_annotations(output.draft / (name + suffix), times, fs)
