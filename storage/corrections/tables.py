"""A log as a table, for the library, exports, reports and the review page."""

from math import nan
from typing import Any

from nsca.storage.corrections.belonging import Automatic
from nsca.storage.corrections.log import Correction, Event, Log
from nsca.storage.store.datasets import Dataset

WITH_END, TIMELESS = ("move", "unusable", "beats"), ("unmark", "reviewed")


def edit_table(record: Dataset, log: Log, history: bool = False) -> dict[str, list[Any]]:
    """The edits in force, as columns; with ``history``, every entry. A missing time is NaN."""
    entries = log.entries if history else log.standing
    applied = {edit.id for edit in Automatic(record).applied(log)} if entries else set()
    timed = [e if isinstance(e, Correction) and e.kind not in TIMELESS else None for e in entries]
    table: dict[str, list[Any]] = {
        "kind": [each.kind for each in entries],
        "time_s": [each.time_s if each else nan for each in timed],
        "until_s": [each.until_s if each and each.kind in WITH_END else nan for each in timed],
        "author": [each.author for each in entries],
        "made_at": [each.made_at for each in entries],
        "applied": [each.id in applied for each in entries],
        "id": [each.id for each in entries],
    }
    if history:
        table["withdrawn"] = [each.id in log.withdrawals for each in entries]
        table["target"] = [each.target if isinstance(each, Event) else "" for each in entries]
    return table | {"name": [each.name if isinstance(each, Correction) else "" for each in entries]}
