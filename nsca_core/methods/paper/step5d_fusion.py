"""Step 5: fuse the epochs of each index and lead into those that are used."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from nsca_core.arrays import WORKING_HZ, Floats, Mask, Variable, samples
from nsca_core.errors import BadRecord
from nsca_core.methods.paper.step5a_indexes import Indexes, power_envelope
from nsca_core.methods.paper.step5c_thresholds import flag_epochs
from nsca_core.methods.paper.voting import learnt_vote
from nsca_core.settings import BeatSettings, FusionSettings, IndexSettings
from nsca_core.signals.windows import around, widened
from nsca_core.stages.leads import Filtered, Innovation

# The paper's windows for the maternal QRS in a lead's power envelope, and its margin.
MATERNAL_WINDOW_S, MATERNAL_BACKGROUND_S, MATERNAL_MARGIN_S = 0.020, 0.400, 0.015


@dataclass(frozen=True)
class Epochs:
    epochs: Annotated[Mask, Variable("set time", "1", "Nonstationary samples, for each covariance")]


def fuse(
    filtered: Filtered,
    left: Innovation,
    indexes: Indexes,
    tracking: IndexSettings,
    settings: FusionSettings,
    beats: BeatSettings | None = None,
) -> Epochs:
    """Threshold the indexes, prune the maternal QRS, and join the leads and the indexes."""
    leads, length = filtered.signal.shape
    if max(settings.lead or 1, settings.prune_lead or 1) > leads:
        raise BadRecord(f"There are {leads} leads: lower fusion.lead or fusion.prune_lead.")
    innovation, variance = left.innovation, left.innovation_variance
    flags = flag_epochs(innovation, WORKING_HZ, vars(indexes), tracking, settings, variance)
    if settings.prune_lead:
        maternal = envelope_epochs(filtered.signal[settings.prune_lead - 1], settings.threshold_sd)
    else:
        peaks = filtered.maternal_peaks if settings.maternal_qrs_s else np.empty(0)
        maternal = around(peaks, samples(settings.maternal_qrs_s), length)
    flags = prune(flags, filtered.missing | maternal)
    if settings.lead:
        flags = flags[:, [settings.lead - 1]]
    if settings.rule == "vote":
        assert beats, "the vote needs the settings of the peak detector"
        reach = samples(beats.peak_window_s)
        return Epochs(learnt_vote(flags, innovation, filtered.maternal_peaks, reach)[None])
    return Epochs(combine(union(flags.swapaxes(0, 1)), settings))


def envelope_epochs(lead: Floats, threshold_sd: float) -> Mask:
    """The maternal QRS complexes, from the power envelope of a mainly maternal lead."""
    envelope = power_envelope(lead, samples(MATERNAL_WINDOW_S), samples(MATERNAL_BACKGROUND_S))
    return widened(envelope > threshold_sd * envelope.std(), samples(MATERNAL_MARGIN_S))


def union(epochs: Mask) -> Mask:
    """The samples in any set along the first axis. This is also the paper's insertion."""
    return np.asarray(epochs.any(axis=0))


def intersection(epochs: Mask) -> Mask:
    """The samples in every set along the first axis."""
    return np.asarray(epochs.all(axis=0))


def vote(epochs: Mask, weights: Floats, quorum: float) -> Mask:
    """The samples whose sets together have more than the fraction ``quorum`` of the weight."""
    return np.asarray(weights @ epochs > quorum * weights.sum())


def prune(epochs: Mask, unwanted: Mask) -> Mask:
    """``epochs`` without the samples that another source explains."""
    return epochs & ~unwanted


def combine(by_index: Mask, settings: FusionSettings) -> Mask:
    """Apply the rule to ``(index, time)`` epochs, which gives ``(set, time)``."""
    match settings.rule:
        case "union":
            return union(by_index)[None]
        case "intersection":
            return intersection(by_index)[None]
        case "weighted":
            weights = np.array([(settings.weights or {}).get(n, 1.0) for n in settings.indexes])
            return vote(by_index, weights, settings.quorum)[None]
        case _:
            return by_index
