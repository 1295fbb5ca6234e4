"""A label's copy of its sheet of subjects."""

import json
import math
from contextlib import suppress
from dataclasses import asdict

from nsca.digests import digest
from nsca.errors import Damaged
from nsca.storage.folders import Folder
from nsca.storage.store import upgrade
from nsca.storage.store.catalog import FIELDS
from nsca.storage.store.datasets import Dataset
from nsca.storage.subjects import Cohort


def as_document(cohort: Cohort) -> dict[str, object]:
    return asdict(cohort) | {"checksum": digest(asdict(cohort))}


def read_cohort(store: Folder, path: str) -> Cohort:
    """Read a label's copy of its sheet. The cohort is empty if no sheet was ever given."""
    with suppress(ValueError, KeyError, TypeError, AttributeError):
        try:
            stored = upgrade.with_checksum(json.loads(store.read(path)))
        except FileNotFoundError:
            return Cohort()
        if stored.pop("checksum") == digest(stored):
            document = upgrade.sheet(stored, reserved=FIELDS)
            cohort = Cohort(**document)
            if asdict(cohort) == document:
                return cohort
    raise Damaged(
        f"{store.url}/{path} is corrupt. The catalogue keeps the subjects that it has. "
        "Run again with --subjects, or restore the file from a backup."
    )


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
