"""A user's own method: a function of ``(signal, fs)`` that returns the fetal beats in seconds.

`loading.py` imports it, and `stages.py` gives it the same leads, noise and segments as our methods.
"""

from typing import Any

from nsca_core.methods import auto

# Maternal detection and cancellation use the same settings as `auto`.
DEFAULTS: dict[str, Any] = {name: auto.DEFAULTS[name] for name in ("peaks", "ekf")}
