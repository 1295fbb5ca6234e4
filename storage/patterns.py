"""Matching many names against many wildcard patterns."""

import re
from collections import Counter
from collections.abc import Sequence
from fnmatch import fnmatchcase


class Patterns:
    """Patterns as `fnmatch` has them. A name that equals a pattern matches it too.

    Each is indexed by its rarest literal substring, and is tried only on names that contain it.
    """

    def __init__(self, patterns: Sequence[str]) -> None:
        self._patterns, self._filed = patterns, dict[str, list[int]]()
        runs = [re.split(r"\[!?.[^\]]*\]|[*?]", each) for each in patterns]
        counts = Counter(run for of_one in runs for run in of_one)
        for number, of_one in enumerate(runs):
            rarest = min(of_one, key=lambda run: (not run, counts[run], -len(run)))
            self._filed.setdefault(rarest, []).append(number)
        self._lengths = set(map(len, self._filed))

    def matching(self, *names: str) -> list[int]:
        """The numbers of the patterns that match any of the names, in order."""
        return sorted(
            {
                number
                for name in names
                for run in {name[at : at + n] for n in self._lengths for at in range(len(name) + 1)}
                for number in self._filed.get(run, ())
                if name == self._patterns[number] or fnmatchcase(name, self._patterns[number])
            }
        )
