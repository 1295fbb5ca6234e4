"""Matching many names against many wildcard patterns."""

import re
from collections import Counter
from collections.abc import Sequence
from fnmatch import fnmatchcase
from itertools import chain

WILDCARD = re.compile(r"\[!?.[^\]]*\]|[*?]")


class Patterns:
    """Patterns as `fnmatch` has them. A name that equals a pattern matches it too.

    A sheet may have a pattern for each subject, and trying thousands on each of 100,000 records
    takes minutes. So each is indexed by its rarest literal part, and is tried only on names that
    contain that.
    """

    def __init__(self, patterns: Sequence[str]) -> None:
        self._patterns = patterns
        self._by_literal: dict[str, list[int]] = {}
        literals = [WILDCARD.split(pattern) for pattern in patterns]
        counts = Counter(chain.from_iterable(literals))
        for number, parts in enumerate(literals):
            rarest = min(parts, key=lambda part: (not part, counts[part], -len(part)))
            self._by_literal.setdefault(rarest, []).append(number)
        self._lengths = set(map(len, self._by_literal))

    def matching(self, *names: str) -> list[int]:
        """The numbers of the patterns that match any of the names, in order."""
        matched = set()
        for name in names:
            parts = {name[at : at + n] for n in self._lengths for at in range(len(name) + 1)}
            for part in parts:
                for number in self._by_literal.get(part, ()):
                    if name == self._patterns[number] or fnmatchcase(name, self._patterns[number]):
                        matched.add(number)
        return sorted(matched)
