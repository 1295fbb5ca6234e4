"""Facts about files, such as their digests, kept so that an unchanged file isn't read again."""

import gzip
import hashlib
import json
import os
import time
import zlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from nsca.storage.folders import Entry

# File times are coarse: a file that changed this recently could change again with the same stamp.
TRUSTED_AGE_S = 2.0


class FileCache:
    """Cached values, keyed by the fact's name and by the file's path and stamp."""

    def __init__(self, saved: bytes = b"") -> None:
        self._facts: dict[str, dict[str, Any]] = {}  # by name, and then by file
        with suppress(OSError, EOFError, ValueError, zlib.error):  # a corrupt cache is rebuilt
            self._facts = json.loads(gzip.decompress(saved))
        self._added, self._too_young = set[str](), set[str]()

    def knows(self, entry: Entry, name: str) -> bool:
        return _key(entry) in self._facts.get(name, ())

    def fact(self, entry: Entry, name: str, compute: Callable[[str], Any]) -> Any:
        """The cached value. On a miss, ``compute`` is called with the file's path."""
        facts, key = self._facts.setdefault(name, {}), _key(entry)
        if key not in facts:
            is_young = time.time() - entry.changed_at <= TRUSTED_AGE_S
            facts[key] = compute(entry.path)
            if is_young:
                self._too_young.add(key)
            else:
                self._added.add(key)
        return facts[key]

    def to_save(self, present: Iterable[Entry]) -> bytes | None:
        """The serialised cache, without changed or deleted files; None if nothing was added."""
        if not self._added:
            return None
        kept = set(map(_key, present)) - self._too_young
        facts = {
            name: {key: value for key, value in by_file.items() if key in kept}
            for name, by_file in self._facts.items()
        }
        return gzip.compress(json.dumps(facts).encode(), compresslevel=1)


def _key(entry: Entry) -> str:
    """A digest, since the name of a file that is no recording has no place in the store."""
    return hashlib.blake2b(os.fsencode(f"{entry.path} {entry.stamp}"), digest_size=12).hexdigest()
