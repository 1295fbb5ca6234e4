"""Numba compilation of the recursive loops."""

import logging
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# These fast-math flags let sums be reordered and vectorised, and leave NaN handling intact.
_jit = partial(numba.njit, nogil=True, fastmath={"reassoc", "contract"}, error_model="numpy")


class _Notice(event.Listener):
    """Logs one warning when compilation starts. Loading kernels from the cache logs nothing."""

    given = False

    def on_start(self, started: Any) -> None:
        if not self.given and started.data["dispatcher"].py_func.__module__.startswith("nsca"):
            self.given = True
            logging.getLogger("nsca_core").warning(
                "Compiling the method for this computer. This takes up to a minute, and only once."
            )

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())


def compiled(function: Function) -> Function:
    """Compile on first use, and cache the machine code on disk if possible."""
    try:
        return cast(Function, _jit(cache=True)(function))
    except RuntimeError:  # neither the package's folder nor the home folder can be written
        return cast(Function, _jit()(function))
