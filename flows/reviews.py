"""Preserving and applying manual corrections during a run."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from nsca.errors import DamagedCorrections
from nsca.flows.planning.run import Plan
from nsca.flows.summary import Summary
from nsca.storage.corrections.applying import corrections_key
from nsca.storage.corrections.log import Log, intact_logs, log_path, log_paths, read_log
from nsca.storage.corrections.moving import Moves
from nsca.storage.corrections.results import corrupt_logs, secure_edits, store_corrected
from nsca.storage.store.catalog import Row
from nsca.storage.store.results import Label
from nsca.storage.subjects import first_few
from nsca.tasks.failures import failed_row
from nsca_core.measures.heart import FAILED


class ReviewsInRun:
    """Updates the plan and the summary in place. The caller holds the label's lock."""

    def __init__(self, label: Label, plan: Plan, summary: Summary) -> None:
        self._label, self._plan, self._summary = label, plan, summary
        self._paths: set[str] = set()  # of the logs

    def secure(self) -> None:
        """Recover lost logs, and refuse any job that would erase the last copy of an edit."""
        label, plan = self._label, self._plan
        Moves(label, plan.rows, (), plan.is_gone).move_orphans()  # or they would look lost
        keys = {log.record: corrections_key(log) for log in intact_logs(label.store, label.name)}
        planned = {job.name for job in plan.jobs}
        refusals = {}
        for name, row in plan.rows.items():
            is_corrected = row.corrections_key or name in keys
            is_at_risk = row.recording in planned or row.corrections_key != keys.get(name)
            # A failed record's earlier result may have edits, which its row doesn't show.
            if (is_corrected or (row.status == FAILED and row.outdated)) and is_at_risk:
                try:
                    self._summary.remarks += filter(None, [secure_edits(label, name)])
                except DamagedCorrections as error:
                    refusals[row.recording] = f"It is not computed again, since {error}"
        for job in plan.jobs:
            if job.name in refusals:
                plan.refused.append(failed_row(job, refusals[job.name], plan.code_key))
        plan.jobs = [job for job in plan.jobs if job.name not in refusals]
        self._paths = set(log_paths(label.store, label.name))

    def applied_to(self, new: Sequence[Row]) -> list[Row]:
        """Correct a job's results at once, since the datasets may be read during a long run."""
        rows = self._plan.rows
        rows.update(store_corrected(self._label, rows, self._logs_of(new)))
        return [rows[row.record] for row in new]

    def finish(self) -> None:
        """Move the edits of renamed records and swapped twins, and apply all edits to results."""
        label, rows, summary = self._label, self._plan.rows, self._summary
        moves = Moves(label, rows, set(self._arrivals()), self._plan.is_gone)
        moves.carry_out()
        for name in moves.renamed:
            rows.pop(name, None)
        rows.update(store_corrected(label, rows, intact_logs(label.store, label.name)))
        for listed in (summary.new, summary.cached):
            listed[:] = [rows.get(row.record, row) for row in listed]
        if moves.renamed:
            names = first_few([f"{old} to {new}" for old, new in moves.renamed.items()])
            summary.remarks.append(f"Results and edits were moved for renamed files: {names}.")
        if moves.orphaned:
            names = first_few(moves.orphaned)
            summary.remarks.append(f"Edits are kept for records that have no result now: {names}.")
        summary.remarks += corrupt_logs(label)

    def _logs_of(self, rows: Sequence[Row]) -> Iterator[Log]:
        for row in rows:
            if log_path(self._label.name, row.record) in self._paths:
                with suppress(DamagedCorrections):
                    yield read_log(self._label.store, self._label.name, row.record)

    def _arrivals(self) -> Iterator[str]:
        """The records that this run has found under a new name, or with new content."""
        for row in self._summary.new:
            old = self._plan.before.get(row.record)
            if old is None or old.status == FAILED or old.content_key != row.content_key:
                yield row.record
