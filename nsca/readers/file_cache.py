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
BUCKET = 3  # hex digits that choose the few lines in which a fact is searched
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
        self._buckets: dict[bytes, tuple[int, int]] = {}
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
        if key[:BUCKET] not in self._buckets:
            self._buckets[key[:BUCKET]] = (
                self._offset(key[:BUCKET]),
                self._offset(key[:BUCKET] + b"g"),
            )
        start = self._saved.find(b"\n" + key, *self._buckets[key[:BUCKET]]) + 1
        return self._saved[start + FACT : self._saved.index(b"\n", start)] if start else None

    def _offset(self, prefix: bytes) -> int:
        """Where the line before the first that is not below ``prefix`` ends."""
        saved, ends = self._saved, self._ends
        if not saved:
            return 0
        line = bisect_left(
            ends, prefix, hi=len(ends) - 1, key=lambda end: saved[end + 1 : end + FACT]
        )
        return int(ends[line])


def _fact_key(entry: Entry, name: str) -> bytes:
    file = _hash(f"{entry.path}\0{entry.stamp}".encode(errors="surrogateescape"))
    return file[:FILE] + _hash(name.encode())[: FACT - FILE]


def _hash(data: bytes | memoryview) -> bytes:
    return hashlib.blake2b(data, digest_size=HASH).hexdigest().encode()
