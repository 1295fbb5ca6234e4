"""A stored record's episodes, spells and contractions, whichever release made it."""

from math import nan

import numpy as np

from nsca.storage.store.datasets import Dataset
from nsca_core.arrays import Floats
from nsca_core.measures.episodes import Episode

# The fields of an `Episode` that earlier releases may lack, in order, with their defaults.
DETAILS = {"depth": nan, "area": nan, "timing": "", "nadir": nan, "lag": nan}


def stored_episodes(record: Dataset) -> list[Episode]:
    """The episodes and the spells, sorted by start time."""
    episodes, spells = (
        [record.get(f"{which}_{name}").tolist() for name in ("start", "end", "kind")]
        for which in ("episode", "spell")
    )
    count = record.length("episode_kind")
    details = (record.get(f"episode_{n}").tolist() or [none] * count for n, none in DETAILS.items())
    return sorted([*map(Episode, *episodes, *details), *map(Episode, *spells)])


def stored_contractions(record: Dataset) -> Floats:
    """A row for each contraction: its start, peak and end in seconds."""
    return np.column_stack([record.get(f"contraction_{name}") for name in ("start", "peak", "end")])
