"""How things in a store are known: the store by a marker file, and results by digests."""

import hashlib
import json
from typing import Any

MARKER = "nsca-store.json"


def digest(*parts: Any) -> str:
    """128 bits of the SHA-256 of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]
