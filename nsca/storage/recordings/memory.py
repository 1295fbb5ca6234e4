"""What is known of files, so that an unchanged one is never read again."""

import hashlib
import json
import time
from bisect import bisect_left
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from nsca.storage.folders import Entry

# A file younger than this could change again within its clock's tick, and keep its stamp.
TRUSTED_AGE_S = 2.0
HASH = 16  # bytes
FILE, FACT = 24, 32  # hex digits of a line: those that stand for the file, and for the whole fact


class Memory:
    """Facts by file. One holds for as long as the file's stamp and the fact's name do.

    They are saved as sorted lines, each a digest and a value in JSON, after a line with a checksum.
    A line is looked up where it lies, so a million facts take some 100 MB.
    """

    def __init__(self, saved: bytes = b"") -> None:
        body = memoryview(saved)[2 * HASH + 1 :]
        self._saved = saved if saved[: 2 * HASH] == _hash(body) else b""
        self._ends = np.flatnonzero(np.frombuffer(self._saved, np.uint8) == ord("\n")).data
        self._new: dict[bytes, bytes] = {}
        self._unsettled: set[bytes] = set()

    def knows(self, entry: Entry, name: str) -> bool:
        return self._look_up(_fact_key(entry, name)) is not None

    def fact(self, entry: Entry, name: str, learn: Callable[[str], Any]) -> Any:
        """A file's fact of that name. ``learn`` finds it from the path, if it isn't known."""
        key = _fact_key(entry, name)
        if (value := self._look_up(key)) is None:
            if time.time() - entry.changed_at <= TRUSTED_AGE_S:
                self._unsettled.add(key)
            value = self._new[key] = json.dumps(learn(entry.path)).encode()
        return json.loads(value.decode())

    def to_save(self, present: Iterable[Entry]) -> bytes | None:
        """The facts of the files that are there as they were; None if none has been learnt."""
        lines = [key + value for key, value in self._new.items() if key not in self._unsettled]
        if not lines:
            return None
        files = {_fact_key(entry, "")[:FILE] for entry in present}
        lines += (line for line in self._saved.split(b"\n")[1:] if line[:FILE] in files)
        body = b"\n".join([*sorted(lines), b""])
        return _hash(body) + b"\n" + body

    def _look_up(self, key: bytes) -> bytes | None:
        if key in self._new:
            return self._new[key]
        saved, ends = self._saved, self._ends
        last = max(len(ends) - 1, 0)
        line = bisect_left(ends, key, hi=last, key=lambda end: saved[end + 1 : end + 1 + FACT])
        if line < last and saved.startswith(key, ends[line] + 1):
            return saved[ends[line] + 1 + FACT : ends[line + 1]]
        return None


def _fact_key(entry: Entry, name: str) -> bytes:
    file = _hash(f"{entry.path}\0{entry.stamp}".encode(errors="surrogateescape"))
    return file[:FILE] + _hash(name.encode())[: FACT - FILE]


def _hash(data: bytes | memoryview) -> bytes:
    return hashlib.blake2b(data, digest_size=HASH).hexdigest().encode()
