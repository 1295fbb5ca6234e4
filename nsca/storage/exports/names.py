"""File names for records."""

import re

from nsca.storage.digest import digest

LONGEST_STEM = 220  # bytes: a file's name may have 255, and needs room for its ending


def file_stem(record: str) -> str:
    """A record's path without an ending. A name that is too long is cut, and tagged."""
    folder, slash, name = record.rpartition("/")
    if len(name.encode()) <= LONGEST_STEM:
        return record
    start = name.encode()[: LONGEST_STEM - 7].decode(errors="ignore")
    return f"{folder}{slash}{start}_{digest(name)[:6]}"


def wfdb_name(name: str) -> str:
    """A name that WFDB allows. One that had to be changed gets a tag that keeps it distinct."""
    allowed = re.sub(r"[^-\w]", "_", name, flags=re.ASCII)
    return name if allowed == name else f"{allowed}_{digest(name)[:6]}"
