"""The leads as recorded: the ``ingest`` stage's result, and faults of single leads."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from nsca_core.arrays import Floats, Mask, Variable, samples
from nsca_core.signals.windows import long_runs

FLAT_S = 0.5  # no living signal holds one value this long
CLIPPED_S = 0.004  # nor does it rest this long on its extreme value
REPORTED_SHARE = 0.002  # a fault that touches less of a lead is not worth a note
DUPLICATE_CORRELATION = 0.99999


@dataclass(frozen=True)
class Leads:
    signal: Annotated[Floats, Variable("lead time", "uV", "Abdominal leads, less their offset")]
    chest: Annotated[Floats, Variable("chest_lead time", "uV", "Chest leads, less their offset")]
    fs_hz: float


def ingest(signal: Floats, chest: Floats, fs: float) -> Leads:
    """One segment in single precision. The offset goes first, as it would eat the digits."""
    return Leads(_centred(signal), _centred(chest), float(fs))


def screen(signal: Floats, fs: float) -> tuple[Mask, tuple[str, ...]]:
    """The samples that can't be trusted, and for each lead its fault, or an empty string."""
    unusable = np.isnan(signal)
    faults = [""] * len(signal)
    for number, (lead, bad) in enumerate(zip(signal, unusable, strict=True)):
        repeated = np.append(False, lead[1:] == lead[:-1])
        bad |= _with_first(long_runs(repeated, samples(FLAT_S, fs)))
        if bad.all():
            faults[number] = "flat or missing, left out"
            continue
        if bad.mean() > REPORTED_SHARE:
            faults[number] = "drops out in places"
        extreme = (lead == np.nanmax(lead)) | (lead == np.nanmin(lead))
        clipped = long_runs(extreme & ~bad, max(3, samples(CLIPPED_S, fs)))
        if clipped.mean() > REPORTED_SHARE:
            faults[number] = "clipped in places"
        bad |= clipped
    for number in _duplicates(signal, unusable):
        unusable[number] = True
        faults[number] = "a duplicate of another lead, left out"
    return unusable, tuple(faults)


def lead_notes(names: Sequence[str], faults: Sequence[str]) -> tuple[str, ...]:
    """A sentence for each faulty lead."""
    return tuple(f"Lead {name}: {why}." for name, why in zip(names, faults, strict=True) if why)


def _centred(signal: Floats) -> Floats:
    result = np.empty(signal.shape, dtype=np.float32)
    for source, lead in zip(signal, result, strict=True):
        probe = source[:: max(1, source.size // 256)]
        probe = probe[np.isfinite(probe)]
        with np.errstate(over="ignore"):
            lead[:] = source - (np.median(probe) if probe.size else 0.0)
        lead[np.isinf(lead)] = np.nan
    return result


def _with_first(repeated: Mask) -> Mask:
    """A run of repeats, with the sample that they repeat."""
    return repeated | np.append(repeated[1:], False)


def _duplicates(signal: Floats, unusable: Mask) -> list[int]:
    # Steps are compared, since distinct leads can share all but a trace of a large wander or hum.
    step = max(1, signal.shape[1] // 2000)
    usable = ~(unusable[:, 1::step] | unusable[:, :-1:step])
    steps = np.where(usable, signal[:, 1::step] - signal[:, :-1:step], 0).astype(float)
    products = steps @ steps.T
    norms = np.sqrt(np.diag(products))
    alike = np.abs(products) > DUPLICATE_CORRELATION * np.outer(norms, norms)
    return np.flatnonzero(np.tril(alike, -1).any(axis=1)).tolist()
