"""The P or T wave, as an asymmetric Gaussian on a linear baseline, fitted to all leads at once.

That is far less sensitive to noise than a threshold is.
"""

from typing import NamedTuple

import numpy as np

from nsca_core.arrays import Floats
from nsca_core.measures.fetal_beat import LAGS_S, lead_choices
from nsca_core.measures.qrs import Mark

ABOVE_NOISE = 4.0  # a wave's amplitude, relative to the best fit to noise alone
NEARLY_AS_GOOD = 0.9  # a Gaussian that explains this share of what the best does is plausible too
INSIDE_SD = 1.5  # a Gaussian must lie in the search window out to this many SDs from its peak
NOISE_FLOOR = 0.25  # of the median lead's noise variance, so that one clean lead can't dominate
# The number of terms in the baseline polynomial. More terms act like a higher high-pass cutoff.
LEVEL, LINE, CURVE = 1, 2, 3


class Shape(NamedTuple):
    """The candidate Gaussians for a wave. Its onset and end are ``edge_sd`` SDs from its peak."""

    widths_s: tuple[float, ...]
    skews: tuple[float, ...]  # width of the falling side over that of the rising side
    edge_sd: float
    level_weight: float  # the weight of the fit on a constant baseline, relative to a sloping one
    baselines: tuple[int, ...]  # alternative baselines, for estimating the uncertainty


# After a tall P wave the PR segment is depressed. A sloping baseline follows that and absorbs the
# wave's slow rise, which delays the fitted onset. A curved baseline would absorb the wide T wave.
P_WAVE = Shape((0.006, 0.008, 0.0105, 0.0135, 0.017), (1.0,), 1.8, 0.5, (LEVEL, LINE, CURVE))
T_WAVE = Shape((0.014, 0.018, 0.023, 0.029, 0.036, 0.045), (0.5, 0.7, 1.0), 2.2, 0.0, (LEVEL,))


class Wave(NamedTuple):
    onset: Mark
    peak: Mark
    end: Mark
    heights: list[Mark]  # in each lead


def fit_wave(beats: Floats, start_s: float, stop_s: float, shape: Shape) -> Wave | None:
    """Least squares over ``(resampling, lead, lag)``, each lead weighted by its inverse noise.

    None if no wave between the two times stands above the noise.
    """
    inside = np.flatnonzero((start_s <= LAGS_S) & (stop_s >= LAGS_S))
    time, beats = LAGS_S[inside], beats[..., inside]
    grid = np.meshgrid(time[::2], shape.widths_s, shape.skews)
    peak, rise, fall = grid[0].ravel(), grid[1].ravel(), (grid[1] * grid[2]).ravel()
    fits = (peak - INSIDE_SD * rise > start_s) & (peak + INSIDE_SD * fall < stop_s)
    if not fits.any():
        return None
    peak, rise, fall = peak[fits], rise[fits], fall[fits]
    distance = time[:, None] - peak
    gaussians = np.exp(-((distance / np.where(distance < 0, rise, fall)) ** 2) / 2)

    def fitted(signals: Floats, terms: int) -> tuple[Floats, Floats]:
        """The projection on each normalised Gaussian, with the baseline removed; and its height."""
        baseline = np.linalg.qr(np.vander(time, terms))[0]
        atoms = gaussians - baseline @ (baseline.T @ gaussians)
        norms = np.linalg.norm(atoms, axis=0)
        sizes = signals @ (atoms / norms)
        return sizes, sizes / norms

    (sizes, heights), (on_a_level, _) = fitted(beats, LINE), fitted(beats, LEVEL)
    errors = sizes[1:] - sizes[0]  # (resampling, lead, Gaussian)
    noise = np.mean(errors**2, axis=(0, 2))
    weights = 1 / (np.maximum(noise, NOISE_FLOOR * np.median(noise)) + 1e-30)
    by_chance = np.median((weights @ errors**2).max(axis=1))
    if not np.max(weights @ sizes[0] ** 2) > ABOVE_NOISE**2 * by_chance:
        return None
    explained = sizes**2 + shape.level_weight * on_a_level**2
    energy = weights @ explained
    in_fewer_leads = weights * lead_choices(weights.size) @ explained[0]
    on_other_baselines = [weights @ fitted(beats[0], terms)[0] ** 2 for terms in shape.baselines]
    best, others = energy.argmax(axis=1), np.vstack([in_fewer_leads, *on_other_baselines]).argmax(1)
    plausible = energy[0] > NEARLY_AS_GOOD * energy[0].max()

    def mark(times: Floats) -> Mark:
        extremes = np.quantile(times[plausible], [0.1, 0.9])
        return Mark(times[best[0]], times[best[1:]], np.append(times[others], extremes))

    times = peak - shape.edge_sd * rise, peak, peak + shape.edge_sd * fall
    resampled = heights[np.arange(1, len(beats)), :, best[1:]]
    per_lead = zip(heights[0, :, best[0]], resampled.T, heights[0][:, others], strict=True)
    onset, middle, end = map(mark, times)
    return Wave(onset, middle, end, [Mark(*each) for each in per_lead])
