"""The digests that identify stages, results and settings."""

import hashlib
import json
from typing import Any


def digest(*parts: Any) -> str:
    """128 bits of the SHA-256 of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]
