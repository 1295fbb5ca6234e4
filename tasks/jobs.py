"""What a flow sends to a worker, and the result or the failure that comes back: never an array."""

import errno
import traceback
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum

from nsca.config import Config
from nsca.errors import (
    FATAL,
    Busy,
    FromFile,
    Refused,
    StillChanging,
    Unavailable,
    explain,
    explain_among_others,
)
from nsca.readers.settings import IngestSettings
from nsca.readers.source import Source, printable
from nsca.storage.store.catalog import Row, row_from, timestamp
from nsca_core.errors import BadRecord, BadSettings
from nsca_core.measures.episodes import EXCURSION_BPM
from nsca_core.measures.heart import FAILED
from nsca_core.pipeline.record import Header

# These are caused by the path itself, so a retry doesn't help.
LASTING = (errno.ENAMETOOLONG, errno.EINVAL, errno.EILSEQ, errno.ELOOP)
SCORES = ("f1", "se", "ppv", "hrm", "success_rate")


@dataclass(frozen=True, slots=True)
class Files:
    """A recording's files, how to read them, and digests of their content."""

    source: Source
    ingest: IngestSettings
    content_key: str
    reference_key: str | None
    samples_key: str = ""  # excludes a header file, which changes when the files are renamed
    # From the age in the sheet of subjects. With None, the age in the header is used.
    acceleration_limit: float | None = EXCURSION_BPM


@dataclass(frozen=True, slots=True)
class RecordJob:
    """Bring one record's result under a label up to date."""

    name: str
    store: str
    files: Files
    method: str
    config: Config
    noise: Files | None
    label: str
    token: str  # of the run that holds the label's lock
    force: bool = False
    why: str = ""  # the reason for computing it again, for the log

    def identity(self, code_key: str) -> dict[str, str]:
        """The fields of its row that say which record it is, and what it was made from."""
        return {
            "record": self.name,
            "source": self.files.source.printable_url,
            "processed_at": timestamp(),
            "content_key": self.files.content_key,
            "samples_key": self.files.samples_key,
            "reference_key": self.files.reference_key or "",
            "settings_key": self.config.label_key(),
            "code_key": code_key,
        }


@dataclass(frozen=True, slots=True)
class PartJob:
    """One ``segment`` of a long record that has been read; or, with None, the final join."""

    record: RecordJob
    header: Header
    segment: int | None

    @property
    def name(self) -> str:
        return self.record.name


@dataclass(frozen=True, slots=True)
class StudyJob:
    """Score several methods on one record under one draw of noise."""

    name: str
    store: str
    files: Files
    configs: dict[str, Config]  # by method
    noise: Files | None

    @property
    def config(self) -> Config:
        """The first method's configuration, for the settings that all methods share."""
        return next(iter(self.configs.values()))


Job = RecordJob | PartJob | StudyJob


def whole(job: Job) -> RecordJob | StudyJob:
    """The job itself or, for a `PartJob`, its record's job."""
    return job.record if isinstance(job, PartJob) else job


class Mode(Enum):
    """How a batch of jobs is run."""

    POOLED = "the jobs share one task run, but each segment of a long record has its own"
    SEPARATE = "each job has task runs of its own"
    ISOLATED = "one job, with nothing else on the cluster"


@dataclass(frozen=True)
class Rows:
    """A record's result: a row for each fetus."""

    each: tuple[Row, ...]


@dataclass(frozen=True)
class Failure:
    message: str
    lasting: bool = False  # trying again won't help until the file, settings or code change
    fatal: bool = False  # every other record would fail in the same way
    trace: str = ""  # where it was raised, if it is a bug


@dataclass(frozen=True)
class Waiting:
    """The record is left for the next run."""

    why: str


@dataclass(frozen=True)
class Scores:
    """A study's scores by method, and the failure of any method that refused the record."""

    by_method: dict[str, dict[str, float]]
    failure: Failure | None = None


@dataclass(frozen=True)
class Split:
    """A long record has been read into the store, and its segments are to be queued as jobs."""

    header: Header


@dataclass(frozen=True)
class SegmentDone:
    """A segment's results are in the store, ready for the join."""


# An Ending is final for a record's or a study's job. An Outcome can also lead to further jobs.
Ending = Rows | Scores | Failure | Waiting
Outcome = Ending | Split | SegmentDone


def is_transient(error: object) -> bool:
    """Whether a retry may help. A bad record fails at once."""
    return isinstance(error, OSError) and error.errno not in FATAL + LASTING


def outcome_of_error(job: Job, error: BaseException) -> Failure | Waiting:
    """A job's outcome after an error. If its files have changed, that is taken as the cause."""
    try:
        with suppress(OSError):
            whole(job).files.source.check_unchanged()
    except (StillChanging, Unavailable) as change:
        error = change
    if isinstance(error, StillChanging):
        return Waiting("it changed while it was read")
    return failure_from(error, job)


def failure_from(error: BaseException, job: Job) -> Failure:
    """A record's failure. Its message reaches reports and Prefect, so its paths are relative."""
    source, store = whole(job).files.source, whole(job).store
    failure = _classified(error, store)
    if failure.fatal:  # it ends the run, and only the operator reads it
        return failure
    message = source.without_places(failure.message.replace(f"{store}/", ""))
    return replace(failure, message=message)


def _classified(error: BaseException, store: str) -> Failure:
    if isinstance(error, BadRecord | BadSettings):
        parts = [part for part in error.parts if not isinstance(part, FromFile)]
        withheld = " `nsca check` lists the names." if len(parts) < len(error.parts) else ""
        return Failure(explain_among_others(BadRecord(*parts, withheld)), lasting=True)
    if isinstance(error, OSError):
        unwritable = error.errno == errno.EACCES and str(error.filename).startswith(f"{store}/")
        fatal = unwritable or error.errno in FATAL
        return Failure(explain(error), lasting=error.errno in LASTING, fatal=fatal)
    if isinstance(error, Unavailable | Busy | Refused):
        return Failure(str(error), fatal=True)
    if isinstance(error, StillChanging):
        return Failure(str(error))
    if isinstance(error, MemoryError):
        return Failure("It needs more memory than a worker has. Use fewer --channels or --workers.")
    # Report only the type and the traceback: a library's message may quote the file's header.
    message = f"nsca met an unexpected {type(error).__name__}. Please report it."
    return Failure(message, trace="".join(traceback.format_tb(error.__traceback__)))


def failed_row(job: RecordJob, message: str, code_key: str, failure_key: str = "") -> Row:
    """A failed record's row. If it has a reference, its scores are 0, so that means include it.

    The record isn't tried again while its ``failure_key`` stays the same. That is also the row's
    ``key``, as in release 1.0, and it never equals the key of a result.
    """
    source = job.files.source
    scores = dict.fromkeys(SCORES, 0.0) if source.reference else {}
    message = source.without_places(message.replace(f"{job.store}/", ""))
    message = printable(f"{source.files[0].path}: {message}")
    failure = {"status": FAILED, "message": message, "key": failure_key, "failure_key": failure_key}
    return row_from(job.identity(code_key) | scores | failure)
