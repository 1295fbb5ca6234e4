"""Nonstationary component analysis of any multichannel signal: indexes, epochs, components."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nsca_core.arrays import Floats, Mask
from nsca_core.errors import BadRecord, BadSettings
from nsca_core.nonstationarity import indexes as tracking
from nsca_core.nonstationarity.fusion import combine, union
from nsca_core.nonstationarity.thresholds import flag_epochs
from nsca_core.separation.covariance import covariance
from nsca_core.separation.epochs import epoch_weights
from nsca_core.settings import FusionSettings, IndexSettings
from nsca_core.validation import validated


@dataclass(frozen=True)
class Components:
    """``sources = weights.T @ x`` and ``x = patterns @ sources``, for x the signal less its mean.

    Sources have unit variance. They are sorted by `eigenvalues`, their variance in the epochs.
    """

    sources: Floats
    weights: Floats
    patterns: Floats
    eigenvalues: Floats


def track_indexes(signal: ArrayLike, fs: float, **settings: Any) -> dict[str, Floats]:
    """The indexes of nonstationarity by name, each ``(channel, time)``.

    The keywords are the settings of the ``indexes`` stage. Their default windows suit a fetal QRS:
    set ``window_s`` to the length of your events.
    """
    chosen = validated(IndexSettings, settings)
    return tracking.track_indexes(_centred(signal), _rate(fs), chosen)


def find_epochs(
    signal: ArrayLike,
    fs: float,
    *,
    indexes: Mapping[str, Any] | None = None,
    **settings: Any,
) -> Mask:
    """The nonstationary samples, as a ``(time,)`` mask; one row an index if the rule is separate.

    ``indexes`` holds the keywords of `track_indexes`. The other keywords are the thresholds and
    the rule of the ``fusion`` stage. A sample counts if it is flagged in any channel.
    """
    if foreign := {"lead", "prune_lead", "maternal_qrs_s"} & set(settings):
        raise BadSettings(f"{min(foreign)} is for ECGs. Pass only the channels that you want.")
    windows = validated(IndexSettings, indexes or {})
    fusion = validated(FusionSettings, {**settings, "indexes": windows.names})
    if fusion.rule == "learnt":
        raise BadSettings("The rule 'learnt' looks for a fetal heart. Choose another.")
    centred = _centred(signal)
    found = tracking.track_indexes(centred, _rate(fs), windows)
    epochs = combine(union(flag_epochs(centred, fs, found, windows, fusion).swapaxes(0, 1)), fusion)
    return epochs if fusion.rule == "separate" else epochs[0]


def separate(signal: ArrayLike, epochs: ArrayLike) -> Components:
    """The components that stand out in the epochs: by GEVD for one mask, by AJD for several."""
    centred, masks = _centred(signal), np.atleast_2d(epochs)
    if masks.dtype != bool or masks.shape[1:] != centred.shape[1:]:
        raise BadRecord(f"Give the epochs as true or false for each of {centred.shape[1]} samples.")
    if not masks.any():
        raise BadRecord("There are no epochs. Lower the threshold that found them.")
    weights, eigenvalues = epoch_weights(centred, masks, jointly=len(masks) > 1, shrinkage=False)
    return Components(weights.T @ centred, weights, covariance(centred) @ weights, eigenvalues)


def _centred(signal: ArrayLike) -> Floats:
    values = np.atleast_2d(np.asarray(signal, dtype=float))
    if values.ndim != 2 or not 0 < values.shape[0] < values.shape[1]:
        raise BadRecord(f"The signal's shape is {values.shape}. Give it as (channel, time).")
    if not np.isfinite(values).all():
        raise BadRecord("The signal has missing samples. Fill them in, or cut them out.")
    return values - values.mean(axis=1, keepdims=True)


def _rate(fs: float) -> float:
    if not 0 < fs < np.inf:
        raise BadSettings(f"The sampling rate can't be {fs}. Give it in Hz.")
    return fs
