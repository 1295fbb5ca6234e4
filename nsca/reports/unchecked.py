"""What the pages show of beats from a user's own function.

Such a function gives no confidence, so 1 is stored for each beat. The pages show neither that nor
the quality, which follows from it. A monitor's trace under the same label never went through the
function, and keeps its quality.
"""

from math import nan

from nsca.storage.store.catalog import Row
from nsca.storage.store.datasets import Dataset
from nsca.storage.store.records import kind_of
from nsca_core.kinds import ECG
from nsca_core.methods import is_own

NO_QUALITY = "a user's function gives no confidence for its beats"


def unchecked_note(method: str | None) -> str:
    """The line that says where the beats come from; empty for a built-in method."""
    if not is_own(method or ""):
        return ""
    return f"The beats come from a user's function, {method}, and nsca has not checked them."


def is_unchecked(record: Dataset) -> bool:
    return kind_of(record) == ECG and is_own(record.attrs["method"])


def note_on(record: Dataset) -> str:
    return unchecked_note(record.attrs["method"]) if is_unchecked(record) else ""


def measured_quality(row: Row, method: str | None) -> float:
    """The row's quality, or NaN if it wasn't measured."""
    return nan if row.record_kind == ECG and is_own(method or "") else row.quality
