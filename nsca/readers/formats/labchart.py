"""LabChart's MAT export: one vector, in which each channel of each block has a start and an end."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from nsca.readers.contents import Channel, Contents
from nsca_core.arrays import Floats
from nsca_core.errors import BadRecord
from nsca_core.pipeline.notes import Note, Notes

UNKNOWN_GAP_S = 2.0  # longer than any interval between beats


def from_labchart(found: Mapping[str, Any], labels_of: Callable[[int], list[str]]) -> Contents:
    """``labels_of`` takes the number of channels and returns their labels."""
    try:
        data = np.asarray(found["data"], dtype=float).ravel()
        starts, ends = (np.array(found[n], int, ndmin=1) for n in ("datastart", "dataend"))
        count = np.size(found.get("titles", starts)) if starts.ndim == 1 else len(starts)
        starts, ends = starts.reshape(count, -1) - 1, ends.reshape(count, -1)
        rates = np.resize(np.asarray(found.get("samplerate", 0.0), dtype=float), starts.shape)
    except (ValueError, TypeError):
        raise BadRecord("datastart and dataend don't describe its data. Export it again.") from None
    present, top = starts >= 0, float(rates.max(initial=0))
    if not present.any() or ends.max() > data.size or np.any(present & (ends <= starts)):
        raise BadRecord("datastart and dataend reach beyond its data. Export it again.")
    own = rates.max(axis=1) / top if top > 0 else np.ones(count)
    if np.any(present & (rates != rates.max(axis=1, keepdims=True))):
        raise BadRecord("A channel changes its rate between blocks. Export each block alone.")
    lengths = np.max(present * (ends - starts) / np.where(own > 0, own, 1)[:, None], axis=0)
    offsets = np.append(0, np.cumsum(lengths + UNKNOWN_GAP_S * top)[:-1])
    notes: Notes = ()
    if np.size(days := found.get("blocktimes", ())) == lengths.size:
        stated = (np.ravel(days) - np.ravel(days)[0]) * 86_400 * top
        offsets = np.maximum(stated, np.append(0, np.cumsum(lengths)[:-1]))  # never overlapping
    elif lengths.size > 1:
        notes = (Note("untimed_blocks", {"count": lengths.size, "gap_s": UNKNOWN_GAP_S}),)

    def read(chosen: Sequence[int], start: int, stop: int) -> Floats:
        result = np.full((len(chosen), stop - start), np.nan)
        for row, number in zip(result, chosen, strict=True):
            for block in np.flatnonzero(present[number]):
                at = round(offsets[block] * own[number]) - start
                values = data[starts[number, block] : ends[number, block]][max(-at, 0) :]
                place = row[max(at, 0) :][: values.size]
                place[:] = values[: place.size]
        return result

    texts = [str(unit).strip() for unit in np.ravel(found.get("unittext", []))]
    numbers = np.ravel(found.get("unittextmap", [])).astype(int)
    units = [""] * count
    if numbers.size == starts.size:
        numbers = numbers.reshape(count, -1).max(axis=1)
        units = [texts[n - 1] if 0 < n <= len(texts) else "" for n in numbers]
    channels = [
        Channel(label, unit, rate or 1, "" if any(has) else "it is empty")
        for label, unit, rate, has in zip(labels_of(count), units, own, present, strict=True)
    ]
    length = round(offsets[-1] + lengths[-1])
    return Contents("MAT (LabChart)", channels, top or None, length, read, notes)
