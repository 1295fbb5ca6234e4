"""A record, as the pipeline sees it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Header:
    """What is known of a recording once it has been opened. Small enough to pass around."""

    leads: tuple[str, ...]
    roles: dict[str, str]
    fs: float
    duration_s: float
    notes: tuple[str, ...]
    has_reference: bool
    recorded_at: str = ""
