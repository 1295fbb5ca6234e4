"""What can go wrong with files, apart from a bad record. Messages give the cause and the remedy."""

import errno


class Refused(Exception):
    """An input or a store can't be used as asked. Nothing was changed."""


class Busy(Exception):
    """Another run is writing the same results."""


class Unavailable(Exception):
    """The disk, the Prefect server or the Dask cluster fails the whole run."""


class Damaged(Exception):
    """A dataset is absent, has lost a part, or fails its checksum."""


class StillChanging(Exception):
    """A recording changed while it was being read, so it waits for the next run."""


def explain(error: OSError) -> str:
    """An operating system's complaint, with what to do about it."""
    remedy = {
        errno.ENOSPC: "Free some space (`nsca prune` can help), and run again.",
        errno.EDQUOT: "Free some space (`nsca prune` can help), and run again.",
        errno.EACCES: "Check the permissions, and run again.",
        errno.EPERM: "Check the permissions, and run again.",
        errno.EROFS: "Choose a place that can be written.",
        errno.ENOENT: "Check the path.",
        errno.ENOTDIR: "Check the path.",
        errno.EEXIST: "Check the path.",
        errno.EISDIR: "Check the path.",
    }.get(error.errno or 0, "Check the disk or the network, and run again.")
    place = f"{error.filename}: " if error.filename else ""
    return f"{place}{str(error.strerror or error).rstrip('.')}. {remedy}"
