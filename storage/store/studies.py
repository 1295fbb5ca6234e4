"""A study's dataset: scores over records, methods, noises, SNRs and trials."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from nsca.errors import Damaged
from nsca.storage.folders import Folder
from nsca.storage.store.catalog import FIELDS
from nsca.storage.store.datasets import Column, Dataset, texts
from nsca.storage.store.layout import SUFFIX, check_label
from nsca.storage.store.swaps import replace_dataset
from nsca_core.arrays import Floats
from nsca_core.errors import BadSettings

METRICS = ("f1", "se", "ppv", "hrm", "timing_error")


@dataclass(frozen=True)
class Grid:
    """The fields are the dataset's dimensions, in order."""

    record: Sequence[str]
    method: Sequence[str]
    noise: Sequence[str]
    snr_db: Sequence[float]
    trial: Sequence[int]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, asdict(self).values()))


def stored_studies(store: Folder) -> dict[str, str]:
    """The path of each study's dataset, by its label."""
    names = (name for name in store.names("studies") if name.endswith(SUFFIX))
    return {name.removesuffix(SUFFIX): f"studies/{name}" for name in names}


def area_of(label: str) -> str:
    """The folder of a study's lock, table and curves. Its dataset is next to this folder."""
    return f"studies/{check_label(label)}"


def check_nothing_is_lost(
    store: Folder, label: str, grid: Grid, settings: Mapping[str, Any], files: Mapping[str, str]
) -> None:
    """A study's grid may be extended. Any other change needs another label or ``--replace``.

    ``files`` has a digest of each recording and each file of noise, by its name.
    """
    with suppress(Damaged):
        old = Dataset(store, area_of(label) + SUFFIX)
        lost = [dim for dim, values in asdict(grid).items() if set(old[dim].tolist()) - set(values)]
        read = json.loads(old.attrs.get("files", "{}"))
        changes = [f"values of {dim}" for dim in lost]
        changes += [f"data for {name}" for name in read if files.get(name) != read[name]]
        if json.loads(old.attrs["settings"]) != json.loads(json.dumps(settings)):
            changes.append("settings")
        if changes:
            raise BadSettings(
                f"The study {label!r} was made with other {changes[0]}. "
                "Choose another --label, or give --replace to overwrite it."
            )


def write_study(
    store: Folder, label: str, grid: Grid, scores: Mapping[str, Floats], attrs: Mapping[str, Any]
) -> None:
    columns = {
        "record": Column(("record",), texts(grid.record), "1", FIELDS["record"].title),
        "method": Column(("method",), texts(grid.method), "1", "Method of separation"),
        "noise": Column(("noise",), texts(grid.noise), "1", "Kind of added noise"),
        "snr_db": Column(("snr_db",), np.array(grid.snr_db, float), "dB", "Signal-to-noise ratio"),
        "trial": Column(("trial",), np.array(grid.trial, np.int32), "1", "Draw of the noise"),
    }
    dims = tuple(columns)
    for name in METRICS:
        columns[name] = Column(dims, scores[name], FIELDS[name].units, FIELDS[name].title)
    replace_dataset(store, area_of(label), area_of(label) + SUFFIX, columns, attrs)
