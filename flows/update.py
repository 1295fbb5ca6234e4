"""Bringing a label up to date with its input and its corrections, with no server or cluster."""

import json
import time
from collections.abc import Callable, Container, Generator, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from nsca.collector import collector_paused
from nsca.errors import DamagedCorrections
from nsca.flows.planning.run import Plan, Request, make_plan
from nsca.flows.runtime.dispatch import SMALL_RUN
from nsca.flows.summary import Summary, failures_in
from nsca.labels import check_settings, keep_settings
from nsca.readers.subjects import read_sheet
from nsca.storage.corrections.applying import corrections_key
from nsca.storage.corrections.log import Log, intact_logs, log_path, log_paths, read_log
from nsca.storage.corrections.moving import Moves
from nsca.storage.corrections.results import corrupt_logs, secure_edits, store_corrected
from nsca.storage.store.catalog import Row, as_document, timestamp
from nsca.storage.store.maintenance import sweep_scratch
from nsca.storage.store.results import Label
from nsca.storage.subjects import first_few
from nsca.tasks.jobs import Ending, Failure, RecordJob, Rows, Waiting, failed_row
from nsca_core.measures.heart import FAILED

CATALOG_EVERY_S = 120.0
CATALOG_SHARE = 0.02  # of the run's time, at most: a long catalogue is written less often

Execute = Callable[[Sequence[RecordJob]], Generator[tuple[RecordJob, Ending], None, None]]
Announce = Callable[[Summary, Row], None]


def _no_jobs(jobs: Sequence[RecordJob]) -> Generator[tuple[RecordJob, Ending], None, None]:
    assert not jobs
    yield from ()


class LabelUpdate:
    """One run of a label. The constructor only plans it. The caller holds the label's lock."""

    def __init__(self, label: Label, request: Request) -> None:
        self.label, self.request, self.started_at = label, request, timestamp()
        if not request.replace:
            check_settings(label, request.method, request.settings)
        sheet = request.config.run.subjects
        self._sheet = read_sheet(sheet, request.config.ingest) if sheet else None
        with collector_paused():
            self.plan = make_plan(label, request, self._sheet)
        self.summary = Summary(
            label.store.url,
            label.name,
            cached=self.plan.current,
            waiting=self.plan.waiting,
            passed_over=self.plan.passed_over,
            catalog=self.plan.rows,
            before=self.plan.before,
            attempted=len(self.plan.jobs),
        )
        self._reviews = ReviewsInRun(label, self.plan, self.summary)

    @property
    def is_idle(self) -> bool:
        """Whether there is nothing to compute, and the failures are unchanged."""
        plan = self.plan
        failures = failures_in(plan.rows) | {row.record: row.message for row in plan.refused}
        return not plan.jobs and failures == failures_in(plan.before)

    def carry_out(
        self, execute: Execute = _no_jobs, announce: Announce = lambda summary, row: None
    ) -> Summary:
        """Carry out the plan. After an error, ``summary`` still has what was done.

        ``execute`` runs the jobs, and yields each with its ending. ``announce`` gets new failures.
        """
        label, request, plan = self.label, self.request, self.plan
        self._announce = announce
        sweep_scratch(label.store)
        document = {"state": "unfinished", "started_at": self.started_at, "input": request.input}
        label.write_document("last-run", document)
        self._reviews.secure()
        self.summary.not_reached = {job.name for job in plan.jobs}
        if plan.resolved or plan.refused or plan.jobs:
            label.mark_behind()
        # Marking every dataset would hold up an upgrade, whose old results are of the right files.
        self._mark_datasets(apart_from=plan.upgraded)
        keep_settings(label, request.method, request.settings)
        if self._sheet or plan.cohort.inherited:
            self._keep_subjects()
        for name in plan.resolved:
            label.forget_failure(name)
        for row in plan.refused:
            self._fail(row)
        self._run_jobs(execute)
        document |= {"state": "finished", "ended_at": timestamp()}
        label.write_document("last-run", {**document, **self.summary.counts()})
        return self.summary

    def _keep_subjects(self) -> None:
        """Store the sheet's contents under the label, for later runs that aren't given one."""
        plan, cohort = self.plan, self.plan.cohort
        names = {*(row.recording for row in plan.rows.values()), *(job.name for job in plan.jobs)}
        if self._sheet:
            self.summary.remarks += plan.remarks
            self.summary.remarks += cohort.complaints(sorted(names | plan.waiting.keys()))
        document = as_document(cohort)
        if document != self.label.document("subjects"):
            self.label.mark_behind()
            self.label.write_document("subjects", document)

    def _run_jobs(self, execute: Execute) -> None:
        """Run the jobs. Write the catalogue periodically and at the end, even after an error."""
        settings = json.dumps(self.request.config.label_settings())
        attrs = {"method": self.request.method, "settings": settings}
        endings, ended = execute(self.plan.jobs), False
        due_at = time.monotonic() + CATALOG_EVERY_S
        try:
            for job, ending in endings:
                self._apply(job, ending)
                start = time.monotonic()
                if start > due_at:
                    self.label.write_catalog(self.plan.rows, attrs, final=False)
                    took_s = time.monotonic() - start
                    due_at = start + max(CATALOG_EVERY_S, took_s / CATALOG_SHARE)
            self._reviews.finish()
            self._mark_datasets(apart_from={row.record for row in self.summary.new})
            self.summary.remarks += self.label.damaged_subjects()
            ended = True
        finally:
            endings.close()  # always stop the cluster before the lock is released
            with suppress(OSError):
                self._collect_unreturned()
            self.label.save_catalog(self.plan.rows, self.plan.before, attrs, ended)

    def _mark_datasets(self, apart_from: Container[str]) -> None:
        """Make the records' datasets agree with the catalogue on whether they are current."""
        plan = self.plan
        for name, row in plan.rows.items():
            was_outdated = name in plan.before and plan.before[name].outdated
            if (row.outdated or was_outdated) and name not in apart_from:
                self._mark_dataset(row)

    def _mark_dataset(self, row: Row) -> None:
        first = self.plan.rows.get(row.recording, row)  # of twins, only its row has the failure
        failure = first.message if first.status == FAILED else ""
        self.label.mark_record(row.record, row.outdated, failure)

    def _collect_unreturned(self) -> None:
        """After a stop, add the results that unfinished batches had already stored.

        Only in a small run does a batch store its results one by one.
        """
        unended = [job for job in self.plan.jobs if job.name in self.summary.not_reached]
        for job in unended[:SMALL_RUN]:
            row, old = self.label.stored_row(job.name), self.plan.before.get(job.name)
            is_fresh = row and row.is_current and row.processed_at >= self.started_at
            if row and is_fresh and not (old and row.same_as(old)):
                twin = self.label.stored_row(row.other_twin) if row.other_twin else None
                self._apply(job, Rows((row, twin) if twin and twin.fetus > 1 else (row,)))

    def _apply(self, job: RecordJob, ending: Ending) -> None:
        self.summary.not_reached.discard(job.name)
        if isinstance(ending, Rows):
            twin = self.plan.twin_of(job.name)
            if twin and len(ending.each) == 1:
                del self.plan.rows[twin.record]
            self.plan.rows.update({row.record: row for row in ending.each})
            self.summary.new += self._reviews.applied_to(ending.each)
        elif isinstance(ending, Failure):
            key = self.plan.failure_keys[job.name] if ending.lasting else ""
            self._fail(failed_row(job, ending.message, self.plan.code_key, key))
        elif isinstance(ending, Waiting):
            self.summary.waiting[job.name] = ending.why

    def _fail(self, row: Row) -> None:
        old = self.plan.before.get(row.record)
        if old and _cause(old) == _cause(row):
            row = self.label.remember_failure(replace(row, processed_at=old.processed_at))
            self.summary.cached.append(row)
        else:
            self._announce(self.summary, row)
            row = self.label.remember_failure(row)
            self.summary.newly_failed.append(row)
        self.plan.rows[row.record] = row
        self._mark_dataset(row)
        twin = self.plan.twin_of(row.record)
        if twin:
            self.plan.rows[twin.record] = replace(twin, outdated=True)
            self._mark_dataset(self.plan.rows[twin.record])


def _cause(row: Row) -> tuple[str, ...]:
    return row.status, row.message, row.content_key


class ReviewsInRun:
    """Keeps and applies corrections during a run. It updates the plan and the summary in place."""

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
