"""What is known of files, so that an unchanged one is never read again."""

import json
import time
from collections.abc import Callable, Container
from typing import Any

from nsca.storage.folders import Entry

# A file younger than this could change again within its clock's tick, and keep its stamp.
TRUSTED_AGE_S = 2.0


class Memory:
    """Facts by file. One holds for as long as the file's stamp does."""

    def __init__(self, saved: bytes = b"{}") -> None:
        try:
            self._old: dict[str, Any] = dict(json.loads(saved))
        except (ValueError, TypeError):
            self._old = {}
        self._new: dict[str, Any] = {}

    def fact(self, entry: Entry, name: str, learn: Callable[[str], Any]) -> Any:
        """A file's fact of that name. ``learn`` finds it from the path, if it isn't known."""
        if entry.path not in self._new:
            old = self._old.get(entry.path, {})
            settled = time.time() - entry.changed_at > TRUSTED_AGE_S
            fresh = {"stamp": entry.stamp, "settled": settled}
            self._new[entry.path] = dict(old) if old.get("stamp") == entry.stamp else fresh
        facts = self._new[entry.path]
        if name not in facts:
            facts[name] = learn(entry.path)
        return facts[name]

    def to_save(self, present: Container[str]) -> bytes | None:
        """The facts of the files that are still there; None if they are as they were given."""
        kept = {path: facts for path, facts in self._old.items() if path in present}
        now = kept | {path: facts for path, facts in self._new.items() if facts["settled"]}
        return json.dumps(now).encode() if now != self._old else None
