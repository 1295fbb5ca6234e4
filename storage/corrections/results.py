"""A label's results with their corrections.

A correction is safe once it is in its log. The datasets and the catalogue are updated when the
label's lock is free. Until then, the readers here apply the log in memory.
"""

import logging
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress

from nsca.errors import Busy, Damaged, DamagedCorrections, explain
from nsca.storage.corrections.applying import corrected, corrections_key
from nsca.storage.corrections.log import Log, intact_logs
from nsca.storage.corrections.recovery import log_of
from nsca.storage.store.catalog import Row, row_from
from nsca.storage.store.datasets import Dataset
from nsca.storage.store.results import Label
from nsca.storage.store.swaps import rereading
from nsca_core.measures.heart import FAILED


def corrected_record(label: Label, name: str) -> tuple[Dataset, Log]:
    record = label.open_record(name)
    log = log_of(label, record)
    return corrected(label, record, log), log


def corrected_rows(label: Label) -> dict[str, Row]:
    rows = label.rows()
    for name in lagging(rows, intact_logs(label.store, label.name)):
        rows[name] = corrected_row(label, rows[name])
    return rows


@rereading
def corrected_row(label: Label, listed: Row, quickly: bool = False) -> Row:
    try:
        record = label.open_record(listed.record)
        return _row_after(listed, corrected(label, record, log_of(label, record), quickly))
    except Damaged:  # reported when that record is opened
        return listed


def lagging(rows: Mapping[str, Row], logs: Iterable[Log]) -> Iterator[str]:
    """The records whose rows are out of date with their logs."""
    for log in logs:
        row = rows.get(log.record)
        if row and row.status != FAILED and row.corrections_key != corrections_key(log):
            yield log.record


def store_corrected(label: Label, rows: Mapping[str, Row], logs: Iterable[Log]) -> dict[str, Row]:
    """Rewrite the datasets that lag behind these logs. Returns the rows that must change.

    The caller holds the label's lock.
    """
    changed = {}
    for name in lagging(rows, logs):
        with suppress(Damaged):  # the next run rebuilds it
            stored = label.open_record(name)
            record = corrected(label, stored, log_of(label, stored))
            if record is not stored:
                label.replace_record(name, record)
            changed[name] = _row_after(rows[name], record)
    return changed


def write_through(label: Label) -> bool:
    """Bring the datasets and the catalogue up to date. False if that isn't possible now.

    The corrections are safe either way, so a failure is only logged.
    """
    try:
        with label.locked(briefly=True):
            rows = label.rows()
            changed = store_corrected(label, rows, intact_logs(label.store, label.name))
            if changed:
                with suppress(Damaged):  # the next reader rebuilds it from the datasets
                    label.write_catalog(rows | changed, label.open_catalog().attrs, final=False)
    except Busy:
        return False
    except (OSError, DamagedCorrections) as error:
        message = "The corrections are saved, but the Zarr datasets are not yet updated. %s"
        logging.getLogger(__name__).warning(message, explain(error))
        return False
    return True


def _row_after(listed: Row, record: Dataset) -> Row:
    """The record's own row, with the fields that only the catalogue keeps up to date."""
    known = {name: getattr(listed, name) for name in ("outdated", "source", "settings_key")}
    return row_from(record.attrs | known)
