"""The methods. Each is only a name for some settings."""

from collections.abc import Mapping
from typing import Any

from nsca_core.errors import BadSettings
from nsca_core.settings import INDEXES, Settings
from nsca_core.validation import merged, suggestion, validated

DEFAULT_METHOD = "auto"

# The columns of the paper's Table I.
PAPER_METHODS = (
    "jade",
    "uwedge",
    *(f"gevd-{name}" for name in (*INDEXES, "union", "intersection")),
)

METHODS: dict[str, dict[str, Any]] = {
    "auto": {
        # The search picks its own band, so the fetal ECG can keep a wider one.
        "peaks": {"low_hz": 3.0, "high_hz": 100.0, "leads": "all"},
        "ekf": {"canceller": "svd"},
        "indexes": {"names": ["lpe"]},
        "fusion": {"indexes": ["lpe"]},
        "separation": {"algorithm": "space-time"},
    },
    **{f"gevd-{index}": {"fusion": {"indexes": [index]}} for index in INDEXES},
    "gevd-union": {"fusion": {"rule": "union"}},
    "gevd-intersection": {"fusion": {"rule": "intersection"}},
    "gevd-vote": {"fusion": {"rule": "learnt"}},
    "uwedge": {"fusion": {"rule": "separate"}, "separation": {"algorithm": "uwedge"}},
    "jade": {"separation": {"algorithm": "jade"}},
    "pica": {"separation": {"algorithm": "pica", "input": "signal"}},
}


def method_preset(method: str) -> Mapping[str, Any]:
    """How a method's settings differ from the defaults."""
    if method not in METHODS:
        raise BadSettings(f"There is no method {method!r}. {suggestion(str(method), METHODS)}")
    return METHODS[method]


def settings_of(method: str, changes: Mapping[str, Any] | None = None) -> Settings:
    """The settings of ``method``, with ``changes`` laid over them."""
    if changes is not None and not isinstance(changes, Mapping):
        raise BadSettings("Give the settings by stage, as in {'fusion': {'threshold_sd': 2.5}}.")
    return validated(Settings, merged(method_preset(method), changes or {}))
