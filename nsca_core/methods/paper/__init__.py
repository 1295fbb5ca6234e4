"""The paper's Algorithm 1. `algorithm.py` lists the stages; the other modules hold the steps."""

from typing import Any, Final

INDEXES: Final = ("mean", "variance", "colour", "power", "lpe")
BASELINES = ("jade", "pica")  # the algorithms that use no epochs
ALGORITHMS = ("gevd", "uwedge", *BASELINES)
# Each variant, with the settings that define it.
VARIANTS: dict[str, dict[str, Any]] = {
    **{f"gevd-{index}": {"fusion": {"indexes": [index]}} for index in INDEXES},
    "gevd-union": {"fusion": {"rule": "union"}},
    "gevd-intersection": {"fusion": {"rule": "intersection"}},
    "gevd-vote": {"fusion": {"rule": "vote"}},
    "uwedge": {"fusion": {"rule": "none"}, "separation": {"algorithm": "uwedge"}},
    "jade": {"separation": {"algorithm": "jade"}},
    "pica": {"separation": {"algorithm": "pica", "input": "signal"}},
}
# The columns of the paper's Table I.
TABLE_I = ("jade", "uwedge", *(f"gevd-{name}" for name in (*INDEXES, "union", "intersection")))
