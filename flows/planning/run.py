"""Planning a run: which records are current, which must be computed, and why."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from posixpath import basename, splitext
from typing import Any

from nsca.flows.planning.subjects import noise_of, subject_of
from nsca.storage.config import Config, matching
from nsca.storage.digest import digest
from nsca.storage.errors import explain
from nsca.storage.folders import is_file
from nsca.storage.recordings.discovery import Survey
from nsca.storage.recordings.source import Source, printable
from nsca.storage.store.catalog import FAILED, Row
from nsca.storage.store.results import Label
from nsca.tasks.code import code_key
from nsca.tasks.jobs import Job, Subject
from nsca.tasks.keys import RESULT, key_maker
from nsca.tasks.result import failed_row


@dataclass(frozen=True)
class Request:
    """What a run is asked for. ``settings`` are the user's own, and ``config`` is all of them."""

    input: str
    method: str
    settings: Mapping[str, Any]
    config: Config
    only: Sequence[str] = ()
    force: bool = False
    replace: bool = False
    scheduled: bool = False


@dataclass
class Plan:
    rows: dict[str, Row]  # the catalogue, as it will be without any job
    jobs: list[Job] = field(default_factory=list)
    failure_keys: dict[str, str] = field(default_factory=dict)  # under which a job's would last
    current: list[str] = field(default_factory=list)  # remembered failures too
    refused: list[Row] = field(default_factory=list)
    waiting: dict[str, str] = field(default_factory=dict)
    resolved: list[str] = field(default_factory=list)  # failures that no longer hold


def make_plan(survey: Survey, label: Label, rows: dict[str, Row], request: Request) -> Plan:
    """Compare the input with the catalogue's ``rows``. Nothing is written."""
    planner = _Planner(survey, label, rows, request)
    sources = survey.sources(request.config)
    planner.check_not_empty(sources)
    wanted = matching([source.name for source in sources], request.only)
    planner.drop_stale_failures(sources, wanted)
    planner.mark_outdated()
    # Of two files with one name, the one that already has it goes first, and keeps it.
    for source in sorted(sources, key=lambda source: not planner.holds_name(source)):
        if source.name in wanted:
            planner.add(source)
    planner.plan.refused += map(_unreadable_row, survey.unreadable)
    return planner.plan


def _unreadable_row(error: OSError) -> Row:
    place = printable(str(error.filename))
    name = f"{basename(place)}/ ({digest(place)[:6]})"
    return Row(name, FAILED, printable(explain(error)), source=place)


class _Planner:
    def __init__(
        self, survey: Survey, label: Label, rows: dict[str, Row], request: Request
    ) -> None:
        self.survey, self.label, self.request, self.config = survey, label, request, request.config
        self.listed, self.stored = set(rows), set(label.stored_records())
        self.damaged = label.damaged()
        self.plan = Plan({n: r for n, r in rows.items() if r.status == FAILED or n in self.stored})
        self.noise = noise_of(self.config)
        self.keys_of = key_maker(self.config, self.noise)
        self.settings_key = self.config.label_key()
        self.claimed: dict[str, str] = {}

    def check_not_empty(self, sources: Sequence[Source]) -> None:
        """An empty folder is an error, unless a schedule is waiting for its first recording."""
        rows = self.plan.rows.values()
        had_some = any(self._is_from_here(row) and row.status != FAILED for row in rows)
        if not sources and (had_some or not self.request.scheduled):
            raise self.survey.nothing_found()

    def drop_stale_failures(self, sources: Sequence[Source], wanted: set[str]) -> None:
        """Taking a bad file away resolves its failure. A clash of names is judged anew."""
        names = {source.printable_url: source.name for source in sources}
        for name, row in list(self.plan.rows.items()):
            if row.status != FAILED:
                continue
            gone = self.survey.is_folder and self._is_from_here(row) and row.source not in names
            clashed = names.get(row.source) in wanted and names[row.source] != name and not row.key
            if gone or clashed:
                del self.plan.rows[name]
                self.plan.resolved.append(name)
                if earlier := self.label.stored_row(name):
                    self.plan.rows[name] = earlier

    def holds_name(self, source: Source) -> bool:
        row = self.plan.rows.get(source.name)
        return row is not None and row.source == source.printable_url

    def add(self, source: Source) -> None:
        name, plan = source.name, self.plan
        age_s = time.time() - max(entry.changed_at for entry in source.entries)
        if self.request.scheduled and 0 <= age_s < self.config.run.settle_s:
            plan.waiting[name] = "it may still be being written"
            self.claimed.setdefault(name, source.url)
            return
        try:
            subject, unreadable = subject_of(self.survey, source, self.config), ""
        except OSError as error:
            subject, unreadable = Subject(source, self.config.ingest, "", None), explain(error)
        job = self._job(subject)
        if clash := self._clash(job):
            plan.refused.append(clash)
            return
        self.claimed[name] = source.url
        if unreadable:
            plan.refused.append(failed_row(job, "", unreadable))
        else:
            self._add_unless_current(job)

    def mark_outdated(self) -> None:
        for name, row in self.plan.rows.items():
            if row.status != FAILED and row.settings_key != self.settings_key:
                self.plan.rows[name] = replace(row, outdated=True)

    def _add_unless_current(self, job: Job) -> None:
        name, plan, run = job.name, self.plan, self.config.run
        key, row = self.keys_of(job.subject)[RESULT], plan.rows.get(name)
        failure_key = digest(key, run.time_limit_s)
        if row and row.status == FAILED and row.key != failure_key and name in self.stored:
            earlier = self.label.stored_row(name)
            if earlier and earlier.key == key:  # the file is back as it was
                row = plan.rows[name] = earlier
                plan.resolved.append(name)
        damaged = row is not None and row.status != FAILED and name in self.damaged
        if row and row.key in (key, failure_key) and not (job.force or damaged):
            plan.rows[name] = self._as_current(row, job.subject.source)
            plan.current.append(name)
        else:
            plan.jobs.append(replace(job, why=self._why(job, row)))
            plan.failure_keys[name] = failure_key
            if row and row.status != FAILED and row.key != key:
                plan.rows[name] = replace(row, outdated=True)  # for as long as its job hasn't ended

    def _as_current(self, row: Row, source: Source) -> Row:
        """The row of a result that stands, though its file may have moved."""
        now: dict[str, Any] = {
            "source": source.printable_url,
            "settings_key": self.settings_key,
            "outdated": row.outdated and row.status == FAILED,
        }
        return row if now.items() <= vars(row).items() else replace(row, **now)

    def _job(self, subject: Subject) -> Job:
        return Job(
            subject.source.name,
            self.label.store.url,
            subject,
            {self.request.method: self.config},
            noise=self.noise,
            label=self.label.name,
            force=self.request.force,
            token=self.label.token,
        )

    def _clash(self, job: Job) -> Row | None:
        """A failure, if the name is another recording's. A file that was moved is the same one."""
        source, row = job.subject.source, self.plan.rows.get(job.name)
        rival, remedy = self.claimed.get(job.name), "Rename one of them."
        contested = not rival and not self.request.replace and not self.holds_name(source)
        if contested and row and (job.name in self.stored or is_file(row.source)):
            rival = None if row.content_key == job.subject.content_key else row.source
            remedy = "Rename one of them, or give another --label, or --replace."
        if rival is None:
            return None
        listed_as = f"{job.name}{splitext(source.url)[1]} ({digest(source.url)[:6]})"
        message = f"The name {job.name!r} belongs to another recording, {rival}. {remedy}"
        return failed_row(replace(job, name=listed_as), "", message)

    def _why(self, job: Job, row: Row | None) -> str:
        if job.force:
            return "the run is forced"
        if row is None:
            return "the result was deleted" if job.name in self.listed else ""
        reasons = {
            "the file changed": row.content_key != job.subject.content_key,
            "the settings changed": row.settings_key != self.settings_key,
            "the code changed": row.code_key != code_key(),
            "the last attempt failed": row.status == FAILED,
            "the result was damaged": job.name in self.damaged,
            "the reference or the record's own settings changed": True,
        }
        return next(why for why, holds in reasons.items() if holds)

    def _is_from_here(self, row: Row) -> bool:
        return row.source.startswith(f"{self.survey.folder.url}/")
