"""The fetal ECG and heart rate in abdominal recordings: read files, extract beats, open stores.

>>> import nsca
>>> result = nsca.extract("recordings/a01")  # doctest: +SKIP

The names in ``__all__`` are the public interface, and the modules below are private. Importing this
package starts nothing, and changes no environment variable.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from nsca_core.errors import BadRecord, BadSettings

if TYPE_CHECKING:
    from nsca.library.analysis import extract, measure, score
    from nsca.library.recording import Recording, read
    from nsca.library.store import Store, open_store

__all__ = [
    "BadRecord",
    "BadSettings",
    "Recording",
    "Store",
    "extract",
    "measure",
    "open_store",
    "read",
    "score",
]

_MODULES = {
    "analysis": ("extract", "measure", "score"),
    "recording": ("Recording", "read"),
    "store": ("Store", "open_store"),
}


def __getattr__(name: str) -> Any:
    # xarray, SciPy and numba take seconds to import, which `nsca --help` must not pay.
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.library.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
