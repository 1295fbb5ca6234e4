"""Nonstationary component analysis of any multichannel signal: indexes, epochs, components."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nsca_core.arrays import Floats, Mask
from nsca_core.errors import BadRecord, BadSettings
from nsca_core.methods.paper import step5a_indexes as indexes
from nsca_core.methods.paper.step5b_epochs import combine, flag_epochs, union
from nsca_core.methods.paper.step6_to_9_separation import epoch_weights
from nsca_core.separation.spatial import covariance
from nsca_core.settings import FusionSettings, Group, IndexSettings, check_tracked
from nsca_core.validation import as_tables, validated


@dataclass(frozen=True, kw_only=True, eq=False)
class Components:
    """What `separate` found. Below, x is the signal minus its mean.

    Attributes:
        sources: ``weights.T @ x``, as ``(component, time)`` with unit variance.
        weights: The unmixing matrix, as ``(channel, component)``.
        patterns: The mixing matrix, for which ``x = patterns @ sources``.
        eigenvalues: Each source's variance within the epochs, in descending order.
    """

    sources: Floats
    weights: Floats
    patterns: Floats
    eigenvalues: Floats


class _Settings(Group):
    indexes: IndexSettings = IndexSettings()
    fusion: FusionSettings = FusionSettings()


def track_indexes(
    signal: ArrayLike, fs: float, *, settings: Mapping[str, Any] | None = None
) -> dict[str, Floats]:
    """Track the paper's indexes of nonstationarity in each channel.

    Args:
        signal: ``(channel, time)``, with no missing sample.
        fs: The sampling rate, in Hz.
        settings: The tables ``indexes`` and ``fusion``, as for `extract`. The default windows suit
            a fetal QRS, so give the length of your events.

    Returns:
        Each index by its name, in the signal's shape.

    Example:
        >>> list(track_indexes(eeg, 128, settings={"indexes": {"window_s": 0.2}}))
        ['mean', 'variance', 'colour', 'power', 'lpe']
    """
    windows, _ = _checked_settings(settings)
    return indexes.track_indexes(_centred(signal), _checked_rate(fs), windows)


def find_epochs(signal: ArrayLike, fs: float, *, settings: Mapping[str, Any] | None = None) -> Mask:
    """Find the samples at which any channel is nonstationary.

    Args:
        signal: ``(channel, time)``, with no missing sample.
        fs: The sampling rate, in Hz.
        settings: As for `track_indexes`.

    Returns:
        A ``(time,)`` mask; or ``(index, time)`` if ``fusion.rule`` is ``"none"``.

    Example:
        >>> epochs = find_epochs(eeg, 128, settings={"indexes": {"names": ["lpe"]}})
    """
    windows, fusion = _checked_settings(settings)
    centred = _centred(signal)
    found = indexes.track_indexes(centred, _checked_rate(fs), windows)
    by_index = union(flag_epochs(centred, fs, found, windows, fusion).swapaxes(0, 1))
    epochs = combine(by_index, fusion)
    return epochs if fusion.rule == "none" else epochs[0]


def separate(signal: ArrayLike, epochs: ArrayLike) -> Components:
    """Find the components that stand out in the epochs.

    Args:
        signal: ``(channel, time)``, with no missing sample.
        epochs: One ``(time,)`` mask, for a generalised eigenvalue decomposition; or several, as
            ``(set, time)``, for approximate joint diagonalisation.

    Returns:
        The sources, with their unmixing and mixing matrices.

    Raises:
        BadRecord: The masks don't fit the signal, or are empty.

    Example:
        >>> separate(eeg, find_epochs(eeg, 128)).sources.shape == eeg.shape
        True
    """
    centred, masks = _centred(signal), np.atleast_2d(epochs)
    if masks.dtype != bool or masks.shape[1:] != centred.shape[1:]:
        raise BadRecord(f"Give the epochs as true or false for each of {centred.shape[1]} samples.")
    if not masks.any():
        raise BadRecord("There are no epochs. Lower the threshold that found them.")
    weights, eigenvalues = epoch_weights(centred, masks, jointly=len(masks) > 1, shrinkage=False)
    sources, patterns = weights.T @ centred, covariance(centred) @ weights
    return Components(sources=sources, weights=weights, patterns=patterns, eigenvalues=eigenvalues)


def _checked_settings(settings: Mapping[str, Any] | None) -> tuple[IndexSettings, FusionSettings]:
    """Validate the two groups of settings. By default, every tracked index is fused."""
    chosen = validated(_Settings, as_tables(settings))
    windows, fusion = chosen.indexes, chosen.fusion
    foreign = {"lead", "prune_lead", "maternal_qrs_s"} & fusion.model_fields_set
    if foreign:
        raise BadSettings(f"fusion.{min(foreign)} is for ECGs. Pass only the channels you want.")
    if fusion.rule == "vote":
        raise BadSettings("The rule 'vote' looks for a fetal heart. Choose 'weighted' or another.")
    if "indexes" not in fusion.model_fields_set:
        fusion = fusion.model_copy(update={"indexes": windows.names})
    check_tracked(fusion, windows)
    return windows, fusion


def _centred(signal: ArrayLike) -> Floats:
    values = np.atleast_2d(np.asarray(signal, dtype=float))
    if values.ndim != 2 or not 0 < values.shape[0] < values.shape[1]:
        raise BadRecord(f"The signal's shape is {values.shape}. Give it as (channel, time).")
    if not np.isfinite(values).all():
        raise BadRecord("The signal has missing samples. Fill them in, or cut them out.")
    return values - values.mean(axis=1, keepdims=True)


def _checked_rate(fs: float) -> float:
    if not 0 < fs < np.inf:
        raise BadSettings(f"The sampling rate can't be {fs}. Give it in Hz.")
    return fs
