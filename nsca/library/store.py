"""A store of results, opened from Python. It is only read."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd
import xarray as xr

from nsca.library.datasets import as_dataset
from nsca.storage.errors import Damaged, Refused
from nsca.storage.store import layout
from nsca.storage.store.catalog import FAILED
from nsca.storage.store.datasets import has_dataset
from nsca.storage.store.labels import existing_label, labels
from nsca_core.errors import BadRecord, BadSettings
from nsca_core.validation import suggestion

MOST_SUGGESTED = 20


class Store:
    """The results of `nsca run`. Make one with `open_store`."""

    def __init__(self, path: str) -> None:
        with _as_value_errors():
            self._folder = layout.open_store(path)
        self.path = self._folder.url

    @property
    def labels(self) -> list[str]:
        """The names under which results are kept."""
        return [label.name for label in labels(self._folder)]

    def catalog(self, label: str | None = None) -> pd.DataFrame:
        """One row for each record, indexed by its name. A sole label needn't be named."""
        with _as_value_errors():
            results = existing_label(self._folder, label)
            return pd.DataFrame(results.table(results.rows().values())).set_index("record")

    def record(self, name: str, label: str | None = None) -> xr.Dataset:
        """One record's result, read whole and checked against its checksums.

        Raises:
            BadSettings: There is no such label or record.
            BadRecord: The record failed, or its dataset is damaged.
        """
        with _as_value_errors():
            results = existing_label(self._folder, label)
            if ".." not in name.split("/") and has_dataset(self._folder, results.record_path(name)):
                dataset = results.open_record(name)
                return as_dataset(dataset.columns(), dataset.attrs)
            rows = results.rows()
        if name in rows and rows[name].status == FAILED:
            raise BadRecord(f"{name} failed, and has no result. {rows[name].message}")
        hint = suggestion(name, rows)
        hint = hint if len(rows) <= MOST_SUGGESTED or hint.endswith("?") else "See the catalogue."
        raise BadSettings(f"The label {results.name!r} has no record {name!r}. {hint}")

    def __repr__(self) -> str:
        lines = [f"<nsca.Store {self.path!r}>"]
        for label in labels(self._folder):
            method, count = (
                (label.note("label") or {}).get("method"),
                len([*label.stored_records()]),
            )
            lines.append(f"{label.name}: {count} results by the method {method}")
        return "\n  ".join(lines)


def open_store(path: str | os.PathLike[str]) -> Store:
    """Open a store of this or any earlier release.

    Args:
        path: The store's folder, or an ``s3://`` URL.

    Raises:
        BadSettings: There is no store there.

    Example:
        >>> nsca.open_store("store").catalog("auto").fetal_rate  # doctest: +SKIP
    """
    return Store(os.fspath(path))


@contextmanager
def _as_value_errors() -> Iterator[None]:
    try:
        yield
    except Refused as error:
        raise BadSettings(str(error)) from None
    except Damaged as error:
        remedy = "Run `nsca status --verify`, and then `nsca run` to rebuild it."
        raise BadRecord(f"{error} {remedy}") from None
