"""Nonstationary component analysis, and the fetal ECG by it: pure functions on arrays.

The names in ``__all__`` are the public interface. The modules below are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from nsca_core.errors import BadRecord, BadSettings

if TYPE_CHECKING:
    from nsca_core.extraction import Extraction, Fetus, extract
    from nsca_core.generic import Components, find_epochs, separate, track_indexes
    from nsca_core.methods.auto.online.monitor import Monitor, Update

__all__ = [
    "BadRecord",
    "BadSettings",
    "Components",
    "Extraction",
    "Fetus",
    "Monitor",
    "Update",
    "extract",
    "find_epochs",
    "separate",
    "track_indexes",
]

_MODULES = {
    "extraction": ("Extraction", "Fetus", "extract"),
    "generic": ("Components", "find_epochs", "separate", "track_indexes"),
    "methods.auto.online.monitor": ("Monitor", "Update"),
}


def __getattr__(name: str) -> Any:
    # SciPy and numba take seconds to import, which `nsca --help` must not pay.
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
