"""A job that fails: a bad record fails at once, and a transient error is retried."""

import errno
import traceback
from contextlib import suppress
from dataclasses import replace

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
from nsca.readers.source import printable
from nsca.storage.store.catalog import Row, row_from
from nsca.tasks.jobs import Failure, Job, RecordJob, Waiting, whole
from nsca_core.errors import BadRecord, BadSettings
from nsca_core.measures.heart import FAILED

# These are caused by the path itself, so a retry doesn't help.
LASTING = (errno.ENAMETOOLONG, errno.EINVAL, errno.EILSEQ, errno.ELOOP)
SCORES = ("f1", "se", "ppv", "hrm", "success_rate")


def is_transient(error: object) -> bool:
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
