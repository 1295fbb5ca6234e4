"""Moving edits to another record's log, when twins swap places or a recording is renamed."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from nsca.errors import Damaged, DamagedCorrections
from nsca.storage.corrections.applying import corrections_key
from nsca.storage.corrections.belonging import Automatic, by_origin
from nsca.storage.corrections.log import (
    Correction,
    Log,
    LogEntry,
    amend_log,
    entry_from,
    intact_logs,
)
from nsca.storage.corrections.results import log_of
from nsca.storage.store import upgrade
from nsca.storage.store.catalog import TWIN_ENDING, Row, timestamp
from nsca.storage.store.results import Label
from nsca_core.measures.heart import FAILED


class Moves:
    """The moves of one run, made under the label's lock. Each step can be repeated after a crash.

    ``arrived`` are the records that this run has found under a new name or with new content.
    ``is_gone`` tells whether a record's file no longer exists.
    """

    def __init__(
        self,
        label: Label,
        rows: Mapping[str, Row],
        arrived: Collection[str],
        is_gone: Callable[[str], bool],
    ) -> None:
        self._label, self._rows, self._arrived, self._is_gone = label, rows, arrived, is_gone
        self._by_content: dict[str, list[Row]] = {}
        self.renamed: dict[str, str] = {}  # old name to new; the old results are deleted
        self.orphaned: list[str] = []  # names with edits, and with neither a file nor a result

    def carry_out(self) -> None:
        logs = {log.record: log for log in intact_logs(self._label.store, self._label.name)}
        for name, log in logs.items():
            if log.edits and not self._is_up_to_date(log):
                logs[name] = self._move_edits(log)
        new = [self._rows[name] for name in self._arrived]
        names = {(key, r.fetus): r.record for r in new for key in (r.samples_key, r.content_key)}
        for name, row in self._rows.items() if names else ():
            now = names.get((row.samples_key or row.content_key, row.fetus))
            if now and name not in self.renamed and self._is_gone(name):
                with suppress(Damaged, DamagedCorrections):
                    self._rename(name, now)
        self.orphaned = [
            name
            for name, log in logs.items()
            if log.standing and name not in self.renamed and self._is_orphan(name)
        ]

    def move_orphans(self) -> None:
        """Move only the logs of records that no longer exist, such as those from an old backup."""
        for log in intact_logs(self._label.store, self._label.name):
            if log.edits and self._is_orphan(log.record):
                self._move_edits(log)

    def _is_orphan(self, name: str) -> bool:
        return not self._label.has_record(name) and self._is_gone(name)

    def _is_up_to_date(self, log: Log) -> bool:
        row = self._rows.get(log.record)
        is_current = row is not None and row.corrections_key == corrections_key(log)
        is_applied = row is not None and "edits_not_applied" not in row.note_codes.split()
        return is_current and is_applied and not self._is_gone(log.record)

    def _move_edits(self, log: Log) -> Log:
        """Move edits to their records, and return the rest. Retries after a concurrent edit."""
        with suppress(Damaged, DamagedCorrections):
            while moved := self._copy_edits(log):
                log = self._without(log, moved)
                if not moved & log.ids:
                    break
        return log

    def _copy_edits(self, log: Log) -> set[str]:
        """Copy edits to the other records that they fit. Returns the ids that can be removed."""
        label, name, is_gone = self._label, log.record, self._is_gone(log.record)
        own = Automatic(label.open_record(name)) if label.has_record(name) else None
        if own is None and not is_gone and not name.endswith(TWIN_ENDING):
            return set()  # the record has not been processed yet
        fitting, copied, new_name = list[Correction](), list[Correction](), ""
        for group in by_origin(log.edits):
            fits = own is not None and not own.obstacle(group, log)
            fitting += group if fits else []
            targets = [] if fits and not is_gone else list(self._copy(log, group, is_gone))
            if targets:
                copied += group
                new_name = targets[0] if fits else new_name
        if new_name and {edit.id for edit in fitting} <= {edit.id for edit in copied}:
            self._delete_result(name, new_name)
            fitting = []
        # Edits that apply to this record's result stay in its log while that result exists.
        return {e.id for e in log.concerning(copied)} - {e.id for e in log.concerning(fitting)}

    def _without(self, log: Log, ids: set[str]) -> Log:
        """Take entries out of a log, unless it has changed since it was read."""
        rest = [entry for entry in log.entries if entry.id not in ids]
        return self._amend(log.record, lambda now: rest if now == log else now.entries)

    def _rename(self, name: str, new_name: str) -> None:
        """Delete the old result unless edits apply to it. Unapplied edits move to the new name."""
        record = self._label.open_record(name)
        log = log_of(self._label, record)
        if not Automatic(record).applied(log):
            unapplied = log.concerning(log.edits)
            if unapplied:
                self._merge(new_name, unapplied)
                self._without(log, {entry.id for entry in unapplied})
            self._delete_result(name, new_name)

    def _copy(self, log: Log, group: Sequence[Correction], is_gone: bool) -> Iterator[str]:
        """Copy edits to each record that they fit, and yield its name."""
        recordings = set()
        for row in self._candidates(log.record, group[0], is_gone):
            result = Automatic(self._label.open_record(row.record))
            is_twin = group[0].of_twins or result.is_twin
            there = [replace(e, content_key=row.content_key, of_twins=is_twin) for e in group]
            if row.recording not in recordings and not result.obstacle(there, log):
                recordings.add(row.recording)
                by_id = {edit.id: edit for edit in there}
                entries = [by_id.get(e.id, e) for e in log.concerning(group)]
                self._merge(row.record, entries, self._is_original(log))
                yield row.record

    def _candidates(self, name: str, edit: Correction, is_gone: bool) -> list[Row]:
        """Other results of the same recording; older copies only if the edited file is gone."""
        keys, own = {edit.content_key, edit.samples_key}, self._rows.get(name)
        if own and own.content_key == edit.content_key:
            keys.add(own.samples_key)
        found = {row.record: row for key in keys - {""} for row in self._with_content(key)}
        rows = [row for each, row in sorted(found.items()) if not self._is_gone(each)]
        same = [row for row in rows if row.recording in (name, name.removesuffix(TWIN_ENDING))]
        if same:
            return [r for r in same if r.record != name and r.content_key == edit.content_key]
        newer = [r for r in rows if r.record in self._arrived or r.processed_at > edit.made_at]
        return newer or (rows if is_gone else [])

    def _with_content(self, key: str) -> list[Row]:
        if not self._by_content:
            for row in (row for row in self._rows.values() if row.status != FAILED):
                for each in {row.content_key, row.samples_key}:
                    self._by_content.setdefault(each, []).append(row)
        return self._by_content.get(key, [])

    def _is_original(self, log: Log) -> bool:
        """Whether it may be a backup of a log that was lost and rebuilt before its record moved."""
        is_rebuilt = any(entry.author == upgrade.RECOVERED for entry in log.entries)
        return not is_rebuilt and self._is_orphan(log.record)

    def _merge(self, name: str, entries: Sequence[LogEntry], are_originals: bool = False) -> None:
        def merged(log: Log) -> list[LogEntry]:
            new = [entry for entry in entries if entry.id not in log.ids]
            rebuilt = {edit.content_key for edit in log.edits if edit.author == upgrade.RECOVERED}
            if are_originals:
                doubles = [e.id for e in Log(name, tuple(new)).standing if e.content_key in rebuilt]
                new += map(entry_from, upgrade.superseded(doubles, timestamp()))
            return sorted([*new, *log.entries], key=lambda e: e.made_at) if new else [*log.entries]

        self._amend(name, merged)

    def _amend(self, name: str, change: Callable[[Log], Sequence[LogEntry]]) -> Log:
        return amend_log(self._label.store, self._label.name, name, change)

    def _delete_result(self, name: str, new_name: str) -> None:
        self._label.mark_behind()
        self._label.delete_record(name)
        self.renamed[name] = new_name
