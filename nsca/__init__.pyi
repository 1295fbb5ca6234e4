from .errors import BadRecord, BadSettings
from .library.analysis import extract, measure, score
from .library.recording import Recording, read
from .library.results import plot, to_mne
from .library.store import Store, open_store

__all__ = [
    "BadRecord",
    "BadSettings",
    "Recording",
    "Store",
    "extract",
    "measure",
    "open_store",
    "plot",
    "read",
    "score",
    "to_mne",
]
