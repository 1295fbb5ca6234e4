"""Importing a user's function from its name, and reporting its errors."""

import sys
import traceback
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import cache
from pkgutil import resolve_name
from typing import Any

from nsca_core.errors import BadSettings

Detector = Callable[..., Any]
LONGEST_MESSAGE = 300  # characters
# The packages whose frames lie above the user's in a traceback.
CALLERS = ("nsca_core", "importlib", "_frozen_importlib", "_frozen_importlib_external", "pkgutil")


@cache
def load(name: str) -> Detector:
    """The function ``package.module:function``. The working folder is searched last."""
    if "" not in sys.path:
        sys.path.append("")
    try:
        with redirect_stdout(sys.stderr):
            function = resolve_name(name)
    except (Exception, SystemExit) as error:
        remedy = "Correct the name or the module, which must be installed or in the working folder."
        raise BadSettings(
            f"The method {name} can't be imported: {described(error)}. {remedy}"
        ) from None
    if not callable(function):
        remedy = "Name a function that takes the signal and its sampling rate."
        raise BadSettings(f"The method {name} is not a function. {remedy}")
    return function


def name_of(function: Detector) -> str:
    """``module:name`` of a function, of a partial's function, or of a callable object's class."""
    if not hasattr(function, "__qualname__"):
        function = getattr(function, "func", type(function))
    return f"{function.__module__}:{function.__qualname__}"


def described(error: BaseException) -> str:
    """An error in one line, with its place in the user's code if it has one."""
    text = " ".join(f"{type(error).__name__}: {error}".split())[:LONGEST_MESSAGE].rstrip(":.")
    for frame, line in traceback.walk_tb(error.__traceback__):
        module = frame.f_globals.get("__name__", "")
        if module.split(".")[0] not in CALLERS:
            return f"{text} (in {module}, line {line})"
    return text
