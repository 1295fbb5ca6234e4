"""Classifying errors: a bad record fails at once, and a transient error is retried."""

import errno
import traceback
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
from nsca.tasks.jobs import Failure, Job, whole
from nsca_core.errors import BadRecord, BadSettings

# These are caused by the path itself, so a retry doesn't help.
LASTING = (errno.ENAMETOOLONG, errno.EINVAL, errno.EILSEQ, errno.ELOOP)


def is_transient(error: object) -> bool:
    return isinstance(error, OSError) and error.errno not in FATAL + LASTING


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
