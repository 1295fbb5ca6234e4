"""The digests that identify stages, results and settings."""

import hashlib
import json
from typing import Any

_as_json = json.JSONEncoder(sort_keys=True).encode  # `dumps` would make an encoder for each call


def digest(*parts: Any) -> str:
    """128 bits of the SHA-256 of anything that JSON can hold."""
    return hashlib.sha256(_as_json(parts).encode()).hexdigest()[:32]
