"""The average fetal beat in each lead, and the detection of beats with an atypical QRS."""

from dataclasses import dataclass

import numpy as np

from nsca_core.arrays import WORKING_HZ, Floats, Mask, as_float32, samples
from nsca_core.signals.peaks import distance_to_nearest
from nsca_core.signals.windows import stack

BEFORE, AFTER = samples(0.2), samples(0.42)  # from before the P wave to a slow heart's T wave
LAGS_S = np.arange(-BEFORE, AFTER + 1) / WORKING_HZ
GROUPS = 24  # blocks of consecutive beats, for a block bootstrap
HALF_QRS, OVERLAP = samples(0.036), samples(0.1)
# An atypical QRS correlates below UNLIKE with the median QRS, has ABOVE_NOISE times the squared
# error of noise or of a typical beat, and is one of FEWEST_ALIKE that correlate above ALIKE.
UNLIKE, ABOVE_NOISE, ALIKE, FEWEST_ALIKE = 0.6, 3.0, 0.7, 3


@dataclass(frozen=True)
class BeatSums:
    """Weighted sums of beats, by group. Adding two pools the beats of their stretches."""

    weights: Floats  # (group, lead)
    beats: Floats  # (group, lead, lag)
    squares: Floats  # (lead, lag)

    @classmethod
    def of_nothing(cls, leads: int) -> "BeatSums":
        beats = np.zeros((1, leads, LAGS_S.size))
        return cls(np.zeros((1, leads)), beats, beats[0])

    def __add__(self, other: "BeatSums") -> "BeatSums":
        """One group that holds the beats of both."""
        weights = np.concatenate([self.weights, other.weights]).sum(axis=0, keepdims=True)
        beats = np.concatenate([self.beats, other.beats]).sum(axis=0, keepdims=True)
        return BeatSums(weights, beats, self.squares + other.squares)

    def mean(self, counts: Floats | None = None) -> Floats:
        """The average beat as ``(lead, lag)``; or one for each row of ``counts`` of the groups."""
        counts = np.ones(len(self.weights)) if counts is None else counts
        total = counts @ self.weights
        return np.tensordot(counts, self.beats, 1) / np.where(total > 0, total, np.nan)[..., None]

    def sd(self) -> Floats:
        total = self.weights.sum(axis=0)[:, None]
        squares = self.squares / np.where(total > 0, total, np.nan)
        return np.sqrt(np.maximum(squares - self.mean() ** 2, 0))


def sum_beats(leads: Floats, beats: Floats) -> BeatSums:
    """Sum the beats of each lead, weighted by their inverse noise variance (Leski, 2002).

    ``beats`` are positions in ``leads``. One that touches a missing sample or an edge is left out.
    """
    beats = beats[(beats > BEFORE + 1) & (beats < leads.shape[1] - AFTER - 2)]
    if beats.size == 0:
        return BeatSums.of_nothing(len(leads))
    stacked = stack(leads, beats, BEFORE, AFTER)
    whole = np.isfinite(stacked.sum(axis=2))
    stacked[~whole] = 0
    stacked -= stacked.mean(axis=2, keepdims=True)
    rough = stacked.sum(axis=1, keepdims=True) / np.maximum(whole.sum(axis=1), 1)[:, None, None]
    variance = np.where(whole, np.mean((stacked - rough) ** 2, axis=2), np.inf)
    # Without a floor, the beat nearest to the average would take most of the weight.
    medians = [[np.median(v[w]) if w.any() else 1] for v, w in zip(variance, whole, strict=True)]
    floor = np.array(medians) + 1e-30
    weights = floor / np.maximum(variance, floor)
    count = min(GROUPS, beats.size)
    member = np.arange(beats.size) * count // beats.size == np.arange(count)[:, None]
    grouped = (weights[:, None] * member).astype(stacked.dtype)  # (lead, group, beat)
    squares = (weights[:, None].astype(stacked.dtype) @ stacked**2)[:, 0].astype(float)
    sums = (grouped @ stacked).swapaxes(0, 1).astype(float)
    return BeatSums(grouped.sum(axis=2).T, sums, squares)


def lead_choices(leads: int) -> Floats:
    """Lead subsets for a jackknife, as rows of ones and zeros. Each omits a quarter, or one."""
    groups = min(leads, 4) if leads > 1 else 0
    return (np.arange(leads) % 4 != np.arange(groups)[:, None]).astype(float)


def of_another_shape(leads: Floats, beats: Floats, others: Floats) -> Mask:
    """Beats whose QRS complex is unlike the usual one, and like a few others.

    ``others`` are the beats of other hearts. A beat that overlaps one of them is never flagged.
    """
    if beats.size < 3 * FEWEST_ALIKE:
        return np.zeros(beats.size, dtype=bool)
    # Cut out each complex with an equally long stretch on either side, to estimate the noise.
    wide = np.nan_to_num(stack(leads, beats, 3 * HALF_QRS, 3 * HALF_QRS - 1))
    wide = wide.reshape(len(leads), beats.size, 3, -1, 3).mean(axis=4)  # decimate to the QRS band
    line = as_float32(np.linalg.qr(np.vander(np.arange(wide.shape[3]), 2))[0])
    wide -= wide @ line @ line.T
    scale = np.median(wide[:, :, 0].std(axis=2), axis=1)
    wide /= np.where(scale > 0, scale, np.inf)[:, None, None, None]  # 0 in a mostly missing lead
    before, qrs, after = wide.transpose(2, 1, 0, 3).reshape(3, beats.size, -1)
    template = np.median(qrs, axis=0)
    units = qrs / (np.linalg.norm(qrs, axis=1, keepdims=True) + 1e-30)
    likeness = units @ template / (np.linalg.norm(template) + 1e-30)
    misfit = np.sum((qrs - template) ** 2, axis=1)
    noise = np.minimum(np.sum(before**2, axis=1), np.sum(after**2, axis=1))
    expected = np.maximum(noise, np.quantile(misfit, 0.25))
    odd = (likeness < UNLIKE) & (misfit > ABOVE_NOISE * expected)
    odd &= np.abs(distance_to_nearest(beats, others)) > OVERLAP
    odd[odd] = np.sum(units[odd] @ units[odd].T > ALIKE, axis=1) >= FEWEST_ALIKE
    return odd
