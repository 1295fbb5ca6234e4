"""The default method: cancel the maternal ECG, find the spike trains left, and classify each.

`stages.py` lists the stages. `online` runs the method in real time.
"""

from typing import Any

ALGORITHMS = ("space-time",)
DEFAULTS: dict[str, Any] = {
    # The search applies its own band-pass filter, so the fetal ECG can keep a wider band.
    "peaks": {"low_hz": 3.0, "high_hz": 100.0, "leads": "all"},
    "ekf": {"canceller": "svd"},
    "indexes": {"names": ["lpe"]},
    "fusion": {"indexes": ["lpe"]},
    "separation": {"algorithm": ALGORITHMS[0]},
}
