"""Errors of files, stores and servers. Messages give the cause and the remedy."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager

from nsca_core.errors import BadRecord, Explained, Spelling, as_flag
from nsca_core.errors import BadSettings as BadSettings  # `nsca` exports both from here

# These stop the whole run: a retry won't help, and the next record would fail in the same way.
FATAL = (errno.ENOSPC, errno.EDQUOT, errno.EROFS)
DEVICE_ERRORS = (errno.EIO, errno.ESTALE, errno.ENODEV, errno.ENXIO, errno.ENOLCK, errno.ETIMEDOUT)
CONNECTION_ERRORS = (errno.ECONNRESET, errno.ECONNREFUSED, errno.ECONNABORTED, errno.ENOTCONN)
ROUTE_ERRORS = (errno.ENETDOWN, errno.ENETUNREACH, errno.EHOSTDOWN, errno.EHOSTUNREACH)
CODES_BY_REMEDY = {
    "Free some space (`nsca prune` can help), and run again.": (errno.ENOSPC, errno.EDQUOT),
    "Check the permissions, and run again.": (errno.EACCES, errno.EPERM),
    "Choose a place that can be written.": (errno.EROFS,),
    "Check the path.": (errno.ENOENT, errno.ENOTDIR, errno.EEXIST, errno.EISDIR),
    "Check the path for a loop of links.": (errno.ELOOP,),
    "Give it a shorter name.": (errno.ENAMETOOLONG,),
    "Rename it, with plain characters.": (errno.EINVAL, errno.EILSEQ),
    "Raise the limit of open files (`ulimit -n`).": (errno.EMFILE, errno.ENFILE),
    "Free some memory, or use fewer workers.": (errno.ENOMEM,),
    "Choose a disk that takes larger files.": (errno.EFBIG,),
    "Check the disk or the network, and run again.": (
        DEVICE_ERRORS + CONNECTION_ERRORS + ROUTE_ERRORS
    ),
}
REMEDIES = {code: remedy for remedy, codes in CODES_BY_REMEDY.items() for code in codes}
# The flags that say how to read a recording, and their settings.
PER_RECORD = {"fs": "fs_hz", "channels": "channels", "variable": "variable"}


class Refused(Exception):
    """An input or a store can't be used as asked. Nothing was changed."""


class Busy(Exception):
    """Another run is writing the same results."""


class Replaced(Busy):
    """A dataset was replaced while it was being read, so the reading has to start again."""


class Unavailable(Exception):
    """The disk, the Prefect server or the Dask cluster is unusable, so the whole run fails."""


class ServerLost(Unavailable):
    """The Prefect server failed once a flow was under way."""


class RunCancelled(Exception):
    """An operator cancelled the run in the Prefect UI."""


class Damaged(Exception):
    """A dataset is absent, has lost a part, or fails its checksum."""


class DamagedCorrections(Exception):
    """A log of corrections is corrupt. Unlike a result, it can't be recomputed."""


class Conflict(Exception):
    """Someone else changed the same corrections first."""


class StillChanging(Exception):
    """A recording changed while it was being read, so it is left for the next run."""


class FileName(str):
    """The name of a file, as a part of a message. It is withheld if it may be a patient's."""


class FromFile(str):
    """A part of a message that quotes the file, and so may name a patient. It is never stored."""


@contextmanager
def about(file: object) -> Iterator[None]:
    """Put the file's name before the message of a `BadRecord`."""
    try:
        yield
    except BadRecord as error:
        raise BadRecord(f"{file}: ", error) from error.__cause__


def explain(error: BaseException, spell: Spelling = as_flag) -> str:
    """An error's cause and remedy. Our messages have both; an `OSError` gets a remedy added."""
    if isinstance(error, Explained):
        return error.message(spell)
    if not isinstance(error, OSError):
        return str(error)
    remedy = REMEDIES.get(error.errno or errno.EIO, "Run again once that is resolved.")
    place = f"{error.filename}: " if error.filename else ""
    return f"{place}{str(error.strerror or error).rstrip('.')}. {remedy}"


def explain_among_others(error: BaseException) -> str:
    """`explain`, for one record of a folder. A flag that suits it may be wrong for the others."""
    flags = error.arguments if isinstance(error, Explained) else ()
    flag = next((name for name in flags if name in PER_RECORD), None)
    if flag:
        return (
            f"{explain(error)} That flag applies to all records. For this one alone, set "
            f'{PER_RECORD[flag]} under [records."NAME"] in a --config file.'
        )
    return explain(error)
