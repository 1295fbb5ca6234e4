"""The two ways in which a caller's input can be wrong. Messages give the cause and the remedy.

A message names the argument that it concerns as in `fs=`. The command line words that as a flag.
"""

import re

_ARGUMENT = re.compile(r"`((?:[a-z]+\.)?([a-z_]+))=`")


class _WithRemedy:
    @property
    def arguments(self) -> tuple[str, ...]:
        """The names of the arguments that the remedy concerns."""
        return tuple(dict.fromkeys(name for name, _ in _ARGUMENT.findall(str(self))))


class BadRecord(ValueError, _WithRemedy):
    """The recording can't be processed as it is, and trying again won't help."""


class BadSettings(ValueError, _WithRemedy):
    """A method, setting or argument is misspelt or out of range."""


def with_flags(message: str) -> str:
    """A message for the command line: `noise_fs=` becomes --noise-fs, and `a.b=` --b."""
    return _ARGUMENT.sub(lambda found: "--" + found[2].replace("_", "-"), message)


def as_parameters(message: str) -> str:
    """A message for someone who filled in a form: `label=` becomes `label`."""
    return _ARGUMENT.sub(r"`\1`", message)
