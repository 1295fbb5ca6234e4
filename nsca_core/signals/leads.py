"""Leads as they are recorded: finding their faults, and filtering across those."""

import numpy as np

from nsca_core.arrays import Floats, Mask, samples
from nsca_core.signals.filtering import bridged, resampled_mask, working_signal
from nsca_core.signals.windows import long_runs

FLAT_S = 0.5  # no living signal holds one value this long
CLIPPED_S = 0.004  # nor does it rest this long on its extreme value
REPORTED_SHARE = 0.002  # a fault that touches less of a lead is not worth a note
DUPLICATE_CORRELATION = 0.99999


def conditioned(
    signal: Floats, fs: float, low_hz: float, high_hz: float
) -> tuple[Floats, Mask, tuple[str, ...]]:
    """At the working rate: the leads in a band, their unusable samples, and each one's fault."""
    unusable, faults = _screen(signal, fs)
    filtered = working_signal(bridged(signal, unusable), fs, low_hz, high_hz)
    return filtered, resampled_mask(unusable, fs, filtered.shape[1]), faults


def _screen(signal: Floats, fs: float) -> tuple[Mask, tuple[str, ...]]:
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
