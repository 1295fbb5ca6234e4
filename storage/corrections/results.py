"""A label's results with their corrections.

A correction is safe once it is in its log. The datasets and the catalogue are updated when the
label's lock is free. Until then, the readers here apply the log in memory.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress

from nsca.errors import Busy, Damaged, DamagedCorrections
from nsca.storage.corrections.applying import corrected
from nsca.storage.corrections.log import Log, log_at, log_paths, read_log
from nsca.storage.store.catalog import FAILED, Row, row_from
from nsca.storage.store.datasets import Dataset
from nsca.storage.store.results import Label
from nsca.storage.store.swaps import replace_dataset


def corrected_record(label: Label, name: str) -> Dataset:
    return corrected(label, label.open_record(name), read_log(label.store, label.name, name))


def corrected_rows(label: Label) -> dict[str, Row]:
    rows = label.rows()
    for log in _logs(label, rows):
        if rows[log.record].corrections_key != log.revision:
            with suppress(Damaged):  # reported when that record is opened
                record = corrected(label, label.open_record(log.record), log)
                rows[log.record] = row_after(rows[log.record], record)
    return rows


def row_after(listed: Row, record: Dataset) -> Row:
    """The record's own row, with the fields that only the catalogue keeps up to date."""
    known = {name: getattr(listed, name) for name in ("outdated", "source", "settings_key")}
    return row_from(record.attrs | known)


def store_corrected(label: Label, rows: Mapping[str, Row]) -> dict[str, Row]:
    """Rewrite the datasets that lag behind their logs. Returns the rows that must change.

    The caller holds the label's lock.
    """
    changed = {}
    for log in _logs(label, rows):
        with suppress(Damaged):  # the next run rebuilds it
            stored = label.open_record(log.record)
            record = corrected(label, stored, log)
            if record is not stored:
                path, columns = label.record_path(log.record), record.columns(streamed=True)
                replace_dataset(label.store, label.area, path, columns, record.attrs)
            if rows[log.record].corrections_key != log.revision:
                changed[log.record] = row_after(rows[log.record], record)
    return changed


def write_through(label: Label) -> bool:
    """Bring the datasets and the catalogue up to date. False if a run is writing the label."""
    try:
        with label.locked(briefly=True):
            rows = label.rows()
            if changed := store_corrected(label, rows):
                with suppress(Damaged):  # the next reader rebuilds it from the datasets
                    attrs = label.open_catalog().attrs
                    label.write_catalog(rows | changed, attrs, final=False)
    except Busy:
        return False
    return True


def damaged_logs(label: Label) -> Iterator[str]:
    for path in log_paths(label.store, label.name):
        try:
            log_at(label.store, path)
        except DamagedCorrections as error:
            yield str(error)


def _logs(label: Label, rows: Mapping[str, Row]) -> Iterator[Log]:
    """The undamaged logs of the records that have a result."""
    for path in log_paths(label.store, label.name):
        with suppress(DamagedCorrections):
            log = log_at(label.store, path)
            if log.record in rows and rows[log.record].status != FAILED:
                yield log
