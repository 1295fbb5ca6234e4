"""Planning a run: which records are current, which must be computed, and why."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import isnan
from posixpath import basename, splitext
from typing import Any

from nsca.config import Config, matching
from nsca.digests import digest
from nsca.errors import Refused, explain
from nsca.flows.planning.files import files_of, noise_of, scanned
from nsca.readers.source import Source, printable
from nsca.readers.subjects import Sheet, cohort_from
from nsca.storage.folders import is_file
from nsca.storage.store.catalog import TWIN_ENDING, Row, twin_name
from nsca.storage.store.results import Label
from nsca.storage.subjects import Cohort
from nsca.tasks.jobs import Files, RecordJob, failed_row
from nsca.tasks.keys import Keys
from nsca_core.measures.episodes import acceleration_limit
from nsca_core.measures.heart import FAILED

LOST_SETTINGS = (
    "It has been renamed, and the settings under [records] match only its former name. "
    "Change that pattern, or delete it if they no longer apply."
)


@dataclass(frozen=True)
class Request:
    """What a run is asked for: the main flow's parameters, which that flow documents."""

    input: str
    method: str
    settings: Mapping[str, Any]
    records: Sequence[str] = ()
    force: bool = False
    replace: bool = False
    scheduled: bool = False
    by_operator: bool = False  # started in the UI, so recorded failures are tried again

    @cached_property
    def config(self) -> Config:
        """The user's own ``settings``, completed with the defaults."""
        return Config.of(self.method, self.settings)


@dataclass
class Plan:
    before: dict[str, Row]  # the catalogue before the run
    rows: dict[str, Row]  # the catalogue after planning, before any job has run
    code_key: str
    passed_over: dict[str, str]
    names: set[str]  # of all recordings in the input
    cohort: Cohort  # from the run's sheet of subjects, or else from the label's last one
    jobs: list[RecordJob] = field(default_factory=list)
    failure_keys: dict[str, str] = field(default_factory=dict)  # by job, for a lasting failure
    current: list[Row] = field(default_factory=list)  # includes recorded failures
    refused: list[Row] = field(default_factory=list)
    waiting: dict[str, str] = field(default_factory=dict)
    resolved: list[str] = field(default_factory=list)  # failures that no longer apply
    upgraded: set[str] = field(default_factory=set)  # outdated only because the code is new
    remarks: list[str] = field(default_factory=list)  # on the sheet of subjects

    def twin_of(self, name: str) -> Row | None:
        """The row of the second fetus in this recording, if it has one."""
        row = self.rows.get(twin_name(name))
        return row if row and row.fetus > 1 else None

    def is_gone(self, name: str) -> bool:
        """Whether a record's file no longer exists, in the input or anywhere else."""
        row = self.rows.get(name)
        if (row.recording if row else name) in self.names:
            return False
        try:
            return row is None or not is_file(row.source)
        except OSError:  # unreachable is not the same as deleted
            return False


@dataclass(frozen=True)
class _Scanned:
    """The scanned input. ``files`` covers the wanted sources that are no longer being written."""

    url: str
    is_folder: bool
    sources: list[Source]
    wanted: set[str]
    files: dict[int, Files | OSError]  # by the source's position
    passed_over: dict[str, str]
    unreadable: list[OSError]
    nothing_found: Refused


def make_plan(label: Label, request: Request, sheet: Sheet | None = None) -> Plan:
    """Compare the input with the catalogue. This writes nothing but the scan's cache."""
    found = _scan_input(label, request)  # first, to free its memory before the rows are read
    planner = _Planner(found, label, request, sheet)
    planner.check_not_empty()
    planner.drop_stale_failures()
    planner.mark_outdated()
    planner.follow_renames()
    # If two files map to one record name, the one in the catalogue goes first and keeps the name.
    numbered = sorted(enumerate(found.sources), key=lambda pair: not planner.holds_name(pair[1]))
    for number, source in numbered:
        if source.name in found.wanted:
            planner.add(source, found.files.pop(number, None))
    planner.plan.refused += (_unreadable_row(error, found.url) for error in found.unreadable)
    return planner.plan


def _scan_input(label: Label, request: Request) -> _Scanned:
    config = request.config

    def has_result(name: str, path: str) -> bool:
        row = label.stored_row(name) if label.has_record(name) else None
        return row is not None and basename(row.source) == printable(basename(path))

    def is_settled(source: Source) -> bool:
        age_s = now - max(entry.changed_at for entry in source.entries)
        return not (request.scheduled and 0 <= age_s < config.run.settle_s)

    with scanned(request.input, label.store, config, has_result) as scan:
        sources, now = scan.sources(config.ingest_of), time.time()
        wanted = matching([source.name for source in sources], request.records if sources else ())
        ready = [n for n, each in enumerate(sources) if each.name in wanted and is_settled(each)]
        scan.hash_ahead(entry for number in ready for entry in sources[number].entries)
        files: dict[int, Files | OSError] = {}
        for number in ready:
            try:
                files[number] = files_of(scan, sources[number], config)
            except OSError as error:
                files[number] = error
    return _Scanned(
        scan.folder.url,
        scan.is_folder,
        sources,
        wanted,
        files,
        scan.passed_over,
        scan.unreadable,
        scan.nothing_found(),
    )


def _unreadable_row(error: OSError, input: str) -> Row:
    place = printable(str(error.filename))
    name = f"{basename(place)}/ ({digest(place)[:6]})"
    return Row(name, FAILED, printable(explain(error).replace(f"{input}/", "")), source=place)


class _Planner:
    def __init__(
        self, found: _Scanned, label: Label, request: Request, sheet: Sheet | None
    ) -> None:
        self.found, self.label, self.request = found, label, request
        self.config = request.config
        self.noise = noise_of(self.config)
        self.keys = Keys(request.method, self.config, self.noise)
        before = label.rows()
        self.stored, self.damaged = set(label.stored_records()), label.damaged()
        rows = {n: row for n, row in before.items() if row.status == FAILED or n in self.stored}
        names = {source.name for source in found.sources}
        self.plan = Plan(before, rows, self.keys.code, found.passed_over, names, label.cohort())
        if sheet:
            self._take_sheet(sheet)
        self.settings_key = self.config.label_key()
        self.claimed: dict[str, Source] = {}  # the recording that has each name in this run
        self.former_names: dict[str, str] = {}  # of the recordings that have been renamed

    def _take_sheet(self, sheet: Sheet) -> None:
        """Replace the label's cohort. It keeps its columns, and the records of other inputs."""
        plan, earlier = self.plan, self.plan.cohort
        known = {*(row.recording for row in plan.rows.values()), *plan.names}
        wanted = self.config.run.subject_columns
        cohort, plan.remarks = cohort_from(sheet, known, wanted, earlier.titles.values())
        others = (row for row in plan.rows.values() if not self._is_from_here(row))
        cohort = cohort.inheriting(earlier.inherited, plan.names)
        plan.cohort = cohort.with_rows_from(earlier, {row.recording for row in others} - plan.names)

    def follow_renames(self) -> None:
        """Recognise renamed recordings, and give them the sheet's rows of their former names."""
        plan, cohort = self.plan, self.plan.cohort
        readable = (each for each in self.found.files.values() if isinstance(each, Files))
        names = {key: f.source.name for f in readable for key in (f.content_key, f.samples_key)}
        for row in plan.rows.values():
            name = names.get(row.samples_key or row.content_key)
            if name and plan.is_gone(row.record):
                self.former_names[name] = row.recording
        inherited = {
            name: [cohort.patterns[number] for number in cohort.rows_of(former)]
            for name, former in self.former_names.items()
        }
        plan.cohort = cohort.inheriting(cohort.inherited | inherited, ())

    def check_not_empty(self) -> None:
        """An empty folder is an error, unless a schedule is waiting for its first recording."""
        rows = self.plan.rows.values()
        had_some = any(self._is_from_here(row) and row.status != FAILED for row in rows)
        if not self.found.sources and (had_some or not self.request.scheduled):
            raise self.found.nothing_found

    def drop_stale_failures(self) -> None:
        """Drop a failure if its file is gone, or if it is a name clash, which is checked again."""
        failed = [row for row in self.plan.rows.values() if row.status == FAILED]
        urls = {row.source for row in failed}
        names = {s.printable_url: s.name for s in self.found.sources if s.printable_url in urls}
        for row in failed:
            name_of_file = names.get(row.source)
            is_gone = self.found.is_folder and self._is_from_here(row) and name_of_file is None
            has_other_name = name_of_file in self.found.wanted and name_of_file != row.record
            is_clash = has_other_name and not (row.failure_key or row.key)
            if is_gone or is_clash:
                del self.plan.rows[row.record]
                self.plan.resolved.append(row.record)
                earlier = self.label.stored_row(row.record)
                if earlier:
                    self._restore(earlier)

    def _restore(self, earlier: Row) -> None:
        """Let a failed record's earlier result stand again, with its twin's."""
        outdated = self.label.open_record(earlier.record).attrs["method"] != self.request.method
        for row in filter(None, (earlier, self.plan.twin_of(earlier.record))):
            self.plan.rows[row.record] = replace(row, outdated=outdated)

    def holds_name(self, source: Source) -> bool:
        row = self.plan.rows.get(source.name)
        return row is not None and row.source == source.printable_url

    def add(self, source: Source, files: Files | OSError | None) -> None:
        """Plan for one recording. ``files`` is None if it may still be being written."""
        name, plan = source.name, self.plan
        if files is None:
            plan.waiting[name] = "it may still be being written"
            self.claimed.setdefault(name, source)
            return
        if isinstance(files, OSError):
            job = self._job(Files(source, self.config.ingest, content_key="", reference_key=None))
        else:
            job = self._job(self._with_age(files))
        clash = self._clash(job)
        if clash:
            plan.refused.append(clash)
            return
        self.claimed[name] = source
        if isinstance(files, OSError):
            plan.refused.append(failed_row(job, explain(files), plan.code_key))
        elif self._has_lost_its_settings(name):
            plan.refused.append(failed_row(job, LOST_SETTINGS, plan.code_key))
        else:
            self._add_unless_current(job)

    def _has_lost_its_settings(self, name: str) -> bool:
        """Whether ``[records]`` says how to read this recording, but only under its former name."""
        if name not in self.former_names or name in self.stored:
            return False
        now, before = map(self.config.ingest_of, (name, self.former_names[name]))
        usual = self.config.declared(self.config.ingest)
        return before != usual and now == usual

    def _with_age(self, files: Files) -> Files:
        """The files, with the acceleration threshold for the record's gestational age.

        A current result with no baseline has no accelerations, so a new age doesn't invalidate it.
        """
        row = self.plan.rows.get(files.source.name)
        age = self.plan.cohort.gestational_age(files.source.name)
        if isnan(age) and files.ingest.age_from_header:
            return replace(files, acceleration_limit=None)
        limit = acceleration_limit(age)
        if row and isnan(row.baseline) and abs(row.acceleration_limit - limit) > 0:
            as_before = replace(files, acceleration_limit=row.acceleration_limit)
            if row.key == self.keys.of_result(as_before):
                return as_before
        is_same = limit == files.acceleration_limit
        return files if is_same else replace(files, acceleration_limit=limit)

    def mark_outdated(self) -> None:
        """Mark the results of other settings, or of a method that ``replace`` has replaced."""
        has_other_method = self.label.method() not in (None, self.request.method)
        for name, row in self.plan.rows.items():
            if row.status != FAILED and (has_other_method or row.settings_key != self.settings_key):
                self.plan.rows[name] = replace(row, outdated=True)

    def _add_unless_current(self, job: RecordJob) -> None:
        plan, key = self.plan, self.keys.of_result(job.files)
        failure_key = digest(key, self.config.run.time_limit_s)
        row = plan.rows.get(job.name)
        if row and row.status == FAILED and row.failure_key != failure_key:
            earlier = self.label.stored_row(job.name) if job.name in self.stored else None
            if earlier and earlier.key == key:  # the file is back as it was
                row = plan.rows[job.name] = earlier
                plan.resolved.append(job.name)
        twin = self.plan.twin_of(job.name)
        if row and not job.force and self._is_current(row, twin, key, failure_key):
            self._keep(row, job.files.source)
            if twin and row.status != FAILED:
                self._keep(twin, job.files.source)
            return
        plan.jobs.append(replace(job, why=self._why(job, row)))
        plan.failure_keys[job.name] = failure_key
        for old in (row, twin):
            if old and old.status != FAILED and old.key != key:
                plan.rows[old.record] = replace(old, outdated=True)  # until the job has ended
                is_same_file = old.content_key == job.files.content_key
                if is_same_file and not old.outdated and old.code_key != plan.code_key:
                    plan.upgraded.add(old.record)

    def _is_current(self, row: Row, twin: Row | None, key: str, failure_key: str) -> bool:
        """Whether a result, or a recorded failure, is what computing it again would give."""
        has_twin = row.fetuses == self.config.beats.fetuses == 2
        if has_twin and (twin is None or twin.key != key or twin.record in self.damaged):
            return False
        if row.status == FAILED:
            return row.failure_key == failure_key and not self.request.by_operator
        return row.key == key and row.record not in self.damaged

    def _keep(self, row: Row, source: Source) -> None:
        """List a row as current, updated in case its file has moved."""
        now: dict[str, Any] = {
            "source": source.printable_url,
            "settings_key": self.settings_key,
            "outdated": row.outdated and row.status == FAILED,
        }
        if any(getattr(row, name) != value for name, value in now.items()):  # a copy is slow
            row = replace(row, **now)
        self.plan.rows[row.record] = row
        self.plan.current.append(row)

    def _job(self, files: Files) -> RecordJob:
        return RecordJob(
            files.source.name,
            self.label.store.url,
            files,
            self.request.method,
            self.config,
            noise=self.noise,
            label=self.label.name,
            force=self.request.force,
            token=self.label.token,
        )

    def _clash(self, job: RecordJob) -> Row | None:
        """A failure if another recording has this name. A file that only moved is no clash."""
        source, row = job.files.source, self.plan.rows.get(job.name)
        other = self.claimed[job.name].files[0].path if job.name in self.claimed else None
        remedy = "Rename one of them."
        is_contested = not other and not self.request.replace and not self.holds_name(source)
        if is_contested and row and (job.name in self.stored or is_file(row.source)):
            if row.content_key != job.files.content_key:
                other = self._file_of(row)
            remedy = "Rename one of them, or give another --label, or --replace."
        name, first = job.name, job.name.removesuffix(TWIN_ENDING)
        if self.config.beats.fetuses > 1:  # a file's name can also clash with that of a second twin
            if first != name and first in self.plan.names and not self._singleton(name):
                other = f"the second fetus of {first}"
            elif holder := self._singleton(twin_name(name)):
                name, other = holder.record, self._file_of(holder)
                remedy = "A second twin needs that name. Rename this file, or give another --label."
        if other is None:
            return None
        listed_as = f"{job.name}{splitext(source.url)[1]} ({digest(source.url)[:6]})"
        message = f"The name {name!r} belongs to another recording, {other}. {remedy}"
        return failed_row(replace(job, name=listed_as), message, self.plan.code_key)

    def _file_of(self, row: Row) -> str:
        return row.file if self._is_from_here(row) else f"{row.file} of another input"

    def _singleton(self, name: str) -> Row | None:
        """The stored result of this name, unless it belongs to a second twin."""
        row = self.label.stored_row(name) if name in self.stored else None
        return row if row and row.fetus == 1 else None

    def _why(self, job: RecordJob, row: Row | None) -> str:
        """The reason for computing a record again, for the log; empty for a new record."""
        if job.force:
            return "the run is forced"
        if row is None:
            return "the result was deleted" if job.name in self.plan.before else ""
        limit = job.files.acceleration_limit or row.acceleration_limit
        reasons = {
            "the file changed": row.content_key != job.files.content_key,
            "the settings changed": row.settings_key != self.settings_key,
            "the code changed": row.code_key != self.plan.code_key,
            "the gestational age changed": abs(row.acceleration_limit - limit) > 0,
            "the last attempt failed": row.status == FAILED,
            "the result was damaged": job.name in self.damaged,
        }
        otherwise = "the reference or the record's own settings changed"
        return next((why for why, holds in reasons.items() if holds), otherwise)

    def _is_from_here(self, row: Row) -> bool:
        return row.source.startswith(f"{self.found.url}/")
