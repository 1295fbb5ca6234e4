"""Errors for a bad recording and for bad settings. Messages give the cause and the remedy.

A message is a sequence of parts. An `Argument` among them is formatted for the interface in use: as
a keyword in Python, as a flag on the command line, or as a field of a form.
"""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Argument:
    name: str


Spelling = Callable[[str], str]


def as_keyword(name: str) -> str:
    return f"`{name}=`"


def as_flag(name: str) -> str:
    """``noise_fs`` becomes --noise-fs, and the setting ``beats.fetuses`` --fetuses."""
    return "--" + name.rpartition(".")[2].replace("_", "-")


def as_field(name: str) -> str:
    return f"`{name}`"


class Explained:
    """An error whose message has parts. A part that is itself such an error is flattened."""

    def __init__(self, *parts: object) -> None:
        nested = (part.parts if isinstance(part, Explained) else [part] for part in parts)
        self.parts: tuple[object, ...] = tuple(part for group in nested for part in group)
        self.args = (self.message(),)

    def message(self, spell: Spelling = as_keyword) -> str:
        return "".join(spell(p.name) if isinstance(p, Argument) else str(p) for p in self.parts)

    @property
    def arguments(self) -> tuple[str, ...]:
        """The names of the arguments that the remedy concerns."""
        return tuple(dict.fromkeys(p.name for p in self.parts if isinstance(p, Argument)))


class BadRecord(Explained, ValueError):
    """The recording can't be processed as it is, and trying again won't help."""


class BadSettings(Explained, ValueError):
    """A method, setting or argument is misspelt or out of range."""
