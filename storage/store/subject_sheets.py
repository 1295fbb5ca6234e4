"""A label's copy of its sheet of subjects."""

import json
import math
from contextlib import suppress
from dataclasses import asdict, replace

from nsca.errors import Damaged
from nsca.storage.digest import digest
from nsca.storage.folders import Folder
from nsca.storage.store.catalog import FIELDS
from nsca.storage.store.datasets import Dataset
from nsca.storage.subjects import Cohort


def as_document(cohort: Cohort) -> dict[str, object]:
    return asdict(cohort) | {"checksum": digest(asdict(cohort))}


def read_cohort(store: Folder, path: str) -> Cohort:
    """Read a label's copy of its sheet. The cohort is empty if no sheet was ever given."""
    with suppress(ValueError, TypeError, AttributeError):
        try:
            document = json.loads(store.read(path))
        except FileNotFoundError:
            return Cohort()
        checksum = document.pop("checksum", None)  # release 1.1 wrote none
        cohort = Cohort(**document)
        is_whole = asdict(cohort) == {"inherited": {}} | document  # which came after release 1.2
        if is_whole and checksum in (None, digest(document)):
            return _renamed(cohort)
    raise Damaged(
        f"{store.url}/{path} is corrupt. The catalogue keeps the subjects that it has. "
        "Run again with --subjects, or restore the file from a backup."
    )


def _renamed(cohort: Cohort) -> Cohort:
    """Prefix ``sheet_`` to columns that clash with catalogue fields added by a later release."""
    new = {name: f"sheet_{name}" if name in FIELDS else name for name in cohort.columns}
    columns = {new[name]: values for name, values in cohort.columns.items()}
    titles = {new[name]: title for name, title in cohort.titles.items()}
    return replace(cohort, columns=columns, titles=titles)


def cohort_in(catalog: Dataset) -> Cohort:
    """The sheet's columns as a catalogue has them, with a row for each record."""
    columns = {name: each for name, each in catalog.columns().items() if name not in FIELDS}
    values = {
        name: [
            None if isinstance(v, float) and math.isnan(v) else v for v in catalog[name].tolist()
        ]
        for name in columns
    }
    titles = {name: column.long_name for name, column in columns.items()}
    return Cohort(catalog["record"].tolist(), values, titles)
