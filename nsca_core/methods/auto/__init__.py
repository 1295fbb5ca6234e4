"""The default method: find every train of spikes beside the mother's, and identify the fetal one.

`stages.py` has the whole. `online` applies it to a recording that is still being made.
"""

from typing import Any

ALGORITHMS = ("space-time",)
DEFAULTS: dict[str, Any] = {
    # The search picks its own band, so the fetal ECG can keep a wider one.
    "peaks": {"low_hz": 3.0, "high_hz": 100.0, "leads": "all"},
    "ekf": {"canceller": "svd"},
    "indexes": {"names": ["lpe"]},
    "fusion": {"indexes": ["lpe"]},
    "separation": {"algorithm": ALGORITHMS[0]},
}
