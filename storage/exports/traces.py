"""The traces of a record that has no ECG, as WFDB and as EDF+."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from nsca.storage.exports.annotations import edf_annotations
from nsca.storage.store.datasets import Dataset
from nsca_core.arrays import RATE_HZ, Floats

# Labels and units as in the CTU-UHB database. A lost rate is 0, as a monitor writes it.
CHANNELS = {
    "fetal_heart_rate": ("FHR", "bpm"),
    "maternal_heart_rate": ("MHR", "bpm"),
    "uterine_activity": ("UC", "nd"),
}


def write_wfdb_traces(record: Dataset, path: Path) -> None:
    import wfdb

    labels, units, signals = map(list, zip(*_channels(record), strict=True))
    formats, folder = ["16"] * len(labels), str(path.parent)
    wfdb.wrsamp(
        path.name, RATE_HZ, units, labels, np.transpose(signals), fmt=formats, write_dir=folder
    )


def write_edf_traces(record: Dataset, path: Path) -> None:
    import edfio

    signals = [
        edfio.EdfSignal(
            np.pad(values, (0, -values.size % round(RATE_HZ))),
            RATE_HZ,
            label=label,
            physical_dimension=unit,
        )
        for label, unit, values in _channels(record)
    ]
    notes = [
        edfio.EdfAnnotation(round(each.time_s, 3), round(each.duration_s, 3) or None, each.text)
        for each in edf_annotations(record)
    ]
    edfio.Edf(signals, annotations=notes).write(path)


def _channels(record: Dataset) -> Iterator[tuple[str, str, Floats]]:
    """The fetal rate, and any other channel that has data."""
    for name, (label, unit) in CHANNELS.items():
        if label == "FHR" or np.isfinite(record.get(name)).any():
            yield label, unit, np.nan_to_num(record[name].astype(float))
