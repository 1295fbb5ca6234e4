"""The methods. Each is only a name for some settings."""

from collections.abc import Mapping
from typing import Any

from nsca_core.errors import BadSettings
from nsca_core.settings import INDEXES, Settings
from nsca_core.validation import merged, suggestion, validated

DEFAULT_METHOD = "gevd-lpe"

METHODS: dict[str, dict[str, Any]] = {
    **{f"gevd-{index}": {"fusion": {"indexes": [index]}} for index in INDEXES},
    "gevd-union": {"fusion": {"rule": "union"}},
    "gevd-intersection": {"fusion": {"rule": "intersection"}},
    "uwedge": {"fusion": {"rule": "separate"}, "separation": {"algorithm": "uwedge"}},
    "jade": {"separation": {"algorithm": "jade"}},
    "pica": {"separation": {"algorithm": "pica", "input": "signal"}},
}


def settings_of(method: str, changes: Mapping[str, Any] | None = None) -> Settings:
    """The settings of ``method``, with ``changes`` laid over them."""
    if method not in METHODS:
        raise BadSettings(f"There is no method {method!r}. {suggestion(str(method), METHODS)}")
    if changes is not None and not isinstance(changes, Mapping):
        raise BadSettings("Give the settings by stage, as in {'fusion': {'threshold_sd': 2.5}}.")
    return validated(Settings, merged(METHODS[method], changes or {}))
