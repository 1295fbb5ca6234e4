"""The methods. Each is only a name for some settings.

This module imports nothing heavy, so that the command line's help can list them.
"""

from typing import Any, Final

DEFAULT_METHOD = "auto"
PAPER_INDEXES: Final = ("mean", "variance", "colour", "power", "lpe")
# The columns of the paper's Table I.
PAPER_METHODS = (
    "jade",
    "uwedge",
    *(f"gevd-{name}" for name in (*PAPER_INDEXES, "union", "intersection")),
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
    **{f"gevd-{index}": {"fusion": {"indexes": [index]}} for index in PAPER_INDEXES},
    "gevd-union": {"fusion": {"rule": "union"}},
    "gevd-intersection": {"fusion": {"rule": "intersection"}},
    "gevd-vote": {"fusion": {"rule": "vote"}},
    "uwedge": {"fusion": {"rule": "none"}, "separation": {"algorithm": "uwedge"}},
    "jade": {"separation": {"algorithm": "jade"}},
    "pica": {"separation": {"algorithm": "pica", "input": "signal"}},
}
