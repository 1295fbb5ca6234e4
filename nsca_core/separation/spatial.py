"""Spatial filters: GEVD and UWEDGE (steps 6 to 8), πCA, JADE, and one against shared noise."""

from itertools import combinations, combinations_with_replacement

import numpy as np

from nsca_core.arrays import Floats, Mask
from nsca_core.errors import Argument, BadRecord
from nsca_core.signals.windows import typical_size, widened

# Eigenvalues below this share of the largest are only float32 rounding error.
RANK_TOLERANCE = 1e-9
SHRINKAGE_BLOCKS = 20
MOST_ITERATIONS, TOLERANCE = 100, 1e-9  # of UWEDGE

MOST_SOURCES = 40  # of JADE: time and memory grow with the fourth power of their number
MOST_SWEEPS, SMALLEST_ANGLE = 100, 1e-7  # of its Jacobi rotations

# Noise that the leads share, as from a loose common electrode.
PROBES, FEWEST_A_LEAD = 1500, 10  # samples, for the covariance of the leads
SCATTER_ROUNDS = 4  # its estimate has settled by then
# Shared noise has this many times the power of any other direction. Below that, the matched filters
# cancel it themselves, and unmixed leads keep a burst in one of them out of the others.
LOUD = 10.0
SMEAR = 12  # samples: around a dropout of some leads, filters have made their noise differ


def covariance(signal: Floats, epochs: Mask | None = None) -> Floats:
    """The second moments of a zero-mean signal, over the epochs or over all of it."""
    chosen = (signal if epochs is None else signal[:, epochs]).astype(float)
    return chosen @ chosen.T / max(chosen.shape[1], 1)


def shrunk_covariance(signal: Floats) -> Floats:
    """The covariance with Ledoit-Wolf shrinkage towards its diagonal.

    Neighbouring samples are far from independent, so the variance of the correlations is
    estimated between blocks of time, not between samples.
    """
    total = covariance(signal)
    scale = np.sqrt(np.outer(np.diag(total), np.diag(total))) + 1e-300
    parts = np.array_split(signal, SHRINKAGE_BLOCKS, axis=1)
    blocks = np.array([covariance(part) for part in parts])
    across = ~np.eye(len(total), dtype=bool)
    uncertainty = np.sum((blocks / scale).var(axis=0, ddof=1)[across]) / SHRINKAGE_BLOCKS
    intensity = min(uncertainty / (np.sum((total / scale)[across] ** 2) + 1e-300), 1.0)
    return np.where(across, (1 - intensity) * total, total)


def whitener(total: Floats) -> Floats:
    """The ``(channel, rank)`` matrix V with VᵀCV = I. Flat and dependent leads add no column."""
    deviation = np.sqrt(np.diag(total))
    # Find the rank from the correlation matrix, so that a lead in other units isn't dropped.
    scale = np.divide(1, deviation, out=np.zeros_like(deviation), where=deviation > 0)
    variances, axes = np.linalg.eigh(total * np.outer(scale, scale))
    kept = variances > RANK_TOLERANCE * max(variances[-1], 1.0)
    return scale[:, None] * axes[:, kept] / np.sqrt(variances[kept])


def with_fixed_signs(weights: Floats) -> Floats:
    """Columns signed so that their largest entry is positive, which makes results reproducible."""
    largest = weights[np.argmax(np.abs(weights), axis=0), np.arange(weights.shape[1])]
    return weights * np.where(largest < 0, -1, 1)


def gevd(target: Floats, total: Floats) -> tuple[Floats, Floats]:
    """W and Λ of equation (1): WᵀAW = Λ and WᵀBW = I, for A = ``target`` and B = ``total``.

    Eigenvalues descend, so the first column maximises the Rayleigh quotient of equation (2).
    """
    whiten = whitener(total)
    eigenvalues, axes = np.linalg.eigh(whiten.T @ target @ whiten)
    return with_fixed_signs(whiten @ axes[:, ::-1]), eigenvalues[::-1]


def leading_weights(target: Floats, total: Floats, count: int) -> Floats:
    """The first ``count`` columns of `gevd`'s W; fewer if the rank is lower."""
    weights, _ = gevd(target, total)
    return weights[:, :count]


def pica(signal: Floats, peaks: Floats) -> tuple[Floats, Floats]:
    """πCA: components in order of how well they repeat at the same phase of the next beat."""
    if peaks.size < 3:
        return gevd(covariance(signal), covariance(signal))
    now = np.arange(int(np.ceil(peaks[0])), int(peaks[-2]))
    then = np.rint(np.interp(now, peaks[:-1], peaks[1:])).astype(int)
    lagged = signal[:, now].astype(float) @ signal[:, then].T / now.size
    return gevd((lagged + lagged.T) / 2, covariance(signal))


def uwedge(targets: Floats, total: Floats) -> tuple[Floats, Floats]:
    """W with WᵀCW = I for C = ``total``, and WᵀAW nearly diagonal for each A in ``targets``.

    Also returns each component's mean variance in the targets, by which they are sorted.
    The iteration is Tichavský and Yeredor's (2009). That uses C only for scaling, so here it runs
    on whitened matrices, and its result is replaced by the nearest orthogonal matrix.
    """
    whiten = whitener(total)
    rank = whiten.shape[1]
    matrices = np.concatenate([np.eye(rank)[None], whiten.T @ targets @ whiten])
    unmixing = np.linalg.eigh(matrices.mean(axis=0))[1].T
    for _ in range(MOST_ITERATIONS):
        leak = _residual_mixing(unmixing @ matrices @ unmixing.T)
        unmixing = np.linalg.lstsq(np.eye(rank) + leak, unmixing)[0]
        unmixing /= np.linalg.norm(unmixing, axis=1, keepdims=True)
        if np.all(np.abs(leak) < TOLERANCE):
            break
    left, _, right = np.linalg.svd(unmixing)
    weights = whiten @ (left @ right).T
    variances = np.einsum("ck,cd,dk->k", weights, targets.mean(axis=0), weights)
    order = np.argsort(-variances)
    return with_fixed_signs(weights[:, order]), variances[order]


def _residual_mixing(matrices: Floats) -> Floats:
    """One Gauss step: the E for which M[i, j] ≈ E[i, j]·M[j, j] + E[j, i]·M[i, i] in every M."""
    diagonals = np.einsum("kii->ki", matrices)
    gram = diagonals.T @ diagonals
    energy = np.diag(gram)
    moments = np.einsum("kij,kj->ij", matrices, diagonals)
    scale = np.outer(energy, energy)
    determinant = scale - gram**2
    # Two sources whose variances are proportional over the matrices aren't identifiable: skip them.
    solvable = determinant > 1e-12 * scale
    solution = energy[:, None] * moments - gram * moments.T
    return np.divide(solution, determinant, out=np.zeros_like(gram), where=solvable)


def jade(signal: Floats) -> tuple[Floats, Floats]:
    """JADE (Cardoso and Souloumiac, 1993): independent components from fourth-order cumulants.

    Returns the ``(channel, source)`` weights, and the excess kurtosis by which they are sorted.
    """
    centred = signal - signal.mean(axis=1, keepdims=True, dtype=float)
    whiten = whitener(covariance(centred))
    if whiten.shape[1] > MOST_SOURCES:
        limit = f"jade takes at most {MOST_SOURCES} leads."
        raise BadRecord(f"{limit} Choose some with ", Argument("channels"), ".")
    weights = whiten @ _jacobi_rotation(_cumulant_matrices(whiten.T @ centred))
    kurtosis = np.mean(np.square((weights.T @ centred) ** 2), axis=1) - 3
    order = np.argsort(-kurtosis)
    return with_fixed_signs(weights[:, order]), kurtosis[order]


def _cumulant_matrices(white: Floats) -> Floats:
    """The cumulant tensor applied to an orthonormal basis of the symmetric matrices."""
    rank, length = white.shape
    identity = np.eye(rank)
    matrices = np.empty((rank * (rank + 1) // 2, rank, rank))
    for matrix, (i, j) in zip(matrices, combinations_with_replacement(range(rank), 2), strict=True):
        pair = np.outer(identity[i], identity[j])
        gaussian = identity[i, j] * identity + pair + pair.T
        matrix[:] = (white * (white[i] * white[j])) @ white.T / length - gaussian
        matrix *= 1 if i == j else np.sqrt(2)
    return matrices


def _jacobi_rotation(matrices: Floats) -> Floats:
    """The orthogonal matrix that makes ``matrices`` most nearly diagonal, one plane at a time."""
    rotation = np.eye(matrices.shape[1])
    for _ in range(MOST_SWEEPS):
        largest = 0.0
        for p, q in combinations(range(len(rotation)), 2):
            on, off = matrices[:, p, p] - matrices[:, q, q], 2 * matrices[:, p, q]
            angle = np.arctan2(2 * on @ off, on @ on - off @ off) / 4
            largest = max(largest, abs(float(angle)))
            turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
            plane = [p, q]
            rotation[:, plane] = rotation[:, plane] @ turn
            matrices[:, :, plane] = matrices[:, :, plane] @ turn
            matrices[:, plane, :] = turn.T @ matrices[:, plane, :]
        if largest < SMALLEST_ANGLE:
            break
    return rotation


def without_shared_noise(leads: Floats) -> Floats:
    """The leads with the loudest direction of their noise damped to the level of the next.

    The hearts are damped in that direction too, so the result serves to find beats, and not to
    measure them. Zeros count as missing. With no such noise, ``leads`` itself is returned.
    """
    live = np.flatnonzero(leads.any(axis=1))
    probes = leads[live, :: max(1, leads.shape[1] // PROBES)]
    probes = probes[:, probes.all(axis=0)].astype(float)
    if live.size < 2 or probes.shape[1] < FEWEST_A_LEAD * live.size:
        return leads
    size = typical_size(probes)[:, None]
    powers, directions = np.linalg.eigh(_scatter(probes / size))
    if powers[-1] < LOUD * powers[-2]:
        return leads
    direction, missing = directions[:, -1:], leads[live] == 0
    present = ~(missing | widened(missing & ~missing.all(axis=0), SMEAR))
    noise = (direction / size).T @ (leads[live] * present) / (direction.T**2 @ present + 1e-30)
    removed = (1 - np.sqrt(powers[-2] / powers[-1])) * size * direction * noise
    result = np.zeros_like(leads)
    result[live] = (leads[live] - removed) * present
    return result


def _scatter(probes: Floats) -> Floats:
    """Tyler's estimate of a covariance's shape, in which a QRS counts no more than any sample."""
    scatter = np.eye(len(probes))
    for _ in range(SCATTER_ROUNDS):
        distances = np.sum(probes * (np.linalg.inv(scatter) @ probes), axis=0)
        scatter = probes / distances @ probes.T
        scatter = scatter / np.trace(scatter) + 1e-9 * np.eye(len(probes))
    return scatter
