"""The space-time matched filter: weights over leads and lags that maximise the SNR of known beats.

With the beats as the epochs, A has rank one: the average beat h. The first generalised eigenvector
is then C⁻¹h, the noise-whitened matched filter.
"""

import math

import numpy as np
import scipy

from nsca_core.arrays import Floats, as_float32
from nsca_core.compiled import compiled
from nsca_core.signals.windows import stack

LOADING = 0.003  # diagonal, of the mean variance: keeps the filter from amplifying empty bands
# A floor on a beat's expected output where leads nearly cancel, as a share of their absolute sum.
LEAST_RESPONSE = 0.2
MEMORIES = (np.inf, 8.0, 2.5)  # template spans in blocks, for a still, shifting or turning fetus


class MatchedFilter:
    """Filters for one stretch of leads, in which ``gains`` weights each sample of each lead.

    They have ``reach`` lags to either side. Each ``block`` of samples gets a template of its own.
    """

    def __init__(self, leads: Floats, gains: Floats, reach: int, block: int) -> None:
        self.gains, self.reach, self.block = gains, reach, block
        self.weighted = leads * gains
        total = _loaded(lagged_covariance(self.weighted, 2 * reach + 1), LOADING)
        self._whitener = scipy.linalg.lapack.dtrtri(np.linalg.cholesky(total), lower=True)[0].T
        self._inverse = self._whitener @ self._whitener.T

    def whitened(self, beats: Floats) -> Floats:
        """The leads around each beat as one row, in coordinates in which the noise is white."""
        stretches = _stack_between_samples(self.weighted, beats, self.reach)
        return stretches.transpose(1, 0, 2).reshape(beats.size, -1) @ self._whitener

    def amplitude(self, beats: Floats) -> Floats:
        """The filter's output, normalised to about 1 at beats and 0 between them.

        The template is cross-validated: each block of time is filtered with an average of the other
        blocks' beats. Otherwise noise peaks would match a template that was made from them.
        """
        channels, length = self.weighted.shape
        blocks = np.arange(math.ceil(length / self.block))
        member = (np.rint(beats) // self.block == blocks[:, None]).astype(float)
        stretches = _stack_between_samples(self.weighted, beats, self.reach)
        sums = member @ stretches.transpose(1, 0, 2).reshape(beats.size, -1)
        exposure = member @ self.gains[:, np.rint(beats).astype(int)].T
        fits = (self._fit(sums, exposure, memory) for memory in MEMORIES)
        _, weights, response = max(fits, key=lambda fit: fit[0])
        weights = weights.reshape(blocks.size, channels, -1).astype(np.float32)
        return _filter(self.weighted, self.gains, weights, response.astype(np.float32), self.block)

    def _fit(self, sums: Floats, exposure: Floats, memory: float) -> tuple[float, Floats, Floats]:
        """For one memory: the cross-validation score, and each block's weights and responses.

        A response is one lead's contribution to the filter's output for a usual beat.
        """
        blocks = np.arange(len(sums))
        distance = np.abs(blocks - blocks[:, None])
        nearness = (distance > 0) / (1 + (distance / memory) ** 2) ** 2
        weighted = (nearness @ sums).reshape(*exposure.shape, -1)
        weights = weighted.reshape(sums.shape) @ self._inverse
        by_lead = np.sum(weights.reshape(weighted.shape) * weighted, axis=2)
        noise = np.sqrt(by_lead.sum(axis=1)) + 1e-30
        response = by_lead / (nearness @ exposure + 1e-30) / noise[:, None]
        weights /= noise[:, None]
        return float(np.sum(weights * sums)), weights, response


class RecursiveFilter:
    """The matched filter for a stream: C and h are running sums with exponential forgetting."""

    def __init__(self, channels: int, reach: int, loading: float = LOADING) -> None:
        self.reach, self._loading = reach, loading
        self._sums = np.zeros((channels, 2 * reach + 1))
        self._total = np.zeros((self._sums.size, self._sums.size))
        self._exposure, self._response = np.zeros(channels), np.zeros(channels)
        self._weights = np.zeros_like(self._sums)

    def learn(
        self, leads: Floats, gains: Floats, beats: Floats, new: slice, retained: float
    ) -> None:
        """Add the ``new`` samples and the ``beats``. The past keeps the weight ``retained``."""
        weighted, lags = leads * gains, 2 * self.reach + 1
        block = weighted[:, new]
        self._total = retained * self._total + block.shape[1] * lagged_covariance(block, lags)
        stretches = _stack_between_samples(weighted, beats, self.reach)
        self._sums = retained * self._sums + stretches.sum(axis=1)
        at_beats = gains[:, np.rint(beats).astype(int)]
        self._exposure = retained * self._exposure + at_beats.sum(axis=1)
        weights = matched_weights(self._total, self._sums.ravel(), self._loading)
        self._weights = weights.reshape(self._sums.shape) / (np.abs(weights).max() + 1e-300)
        self._response = np.sum(self._weights * self._sums, axis=1) / (self._exposure + 1e-30)

    def amplitude(self, leads: Floats, gains: Floats) -> Floats:
        """The filter's output, normalised to about 1 at beats and 0 between them."""
        weighted, one_block = as_float32(leads * gains), leads.shape[1]
        weights, response = as_float32(self._weights[None]), as_float32(self._response[None])
        return _filter(weighted, as_float32(gains), weights, response, one_block)


def matched_weights(total: Floats, beat: Floats, loading: float, floor: float = 1e-30) -> Floats:
    """C⁻¹h, where the covariance C gets a diagonal loading relative to its mean variance."""
    return np.linalg.solve(_loaded(total, loading, floor), beat)


def _loaded(total: Floats, loading: float, floor: float = 1e-30) -> Floats:
    return total + (loading * np.trace(total) / len(total) + floor) * np.eye(len(total))


def lagged_covariance(signal: Floats, lags: int) -> Floats:
    """The covariance of all leads at all lags. It is block Toeplitz, so few products suffice."""
    channels, length = signal.shape
    ahead = np.array([signal[:, : length - lag] @ signal[:, lag:].T for lag in range(lags)], float)
    both = np.concatenate([ahead[:0:-1].transpose(0, 2, 1), ahead]) / length
    offsets = np.arange(lags) - np.arange(lags)[:, None] + lags - 1
    return both[offsets].transpose(2, 0, 3, 1).reshape(channels * lags, -1)


def _stack_between_samples(signal: Floats, events: Floats, reach: int) -> Floats:
    wide = stack(signal, events, reach + 1)
    late = (events - np.rint(events))[:, None]
    before, at, after = wide[..., :-2], wide[..., 1:-1], wide[..., 2:]
    return at + late * (after - before) / 2 + late**2 * (after - 2 * at + before) / 2


@compiled
def _filter(signal: Floats, gains: Floats, weights: Floats, response: Floats, block: int) -> Floats:
    channels, length = signal.shape
    reach = weights.shape[2] // 2
    output, usual = np.zeros(length, np.float32), np.zeros(length, np.float32)
    for number in range(weights.shape[0]):
        start, stop = number * block, min((number + 1) * block, length)
        least = np.zeros(stop - start, np.float32)
        for channel in range(channels):
            for lag in range(-reach, reach + 1):
                first, last = max(start, -lag), min(stop, length - lag)
                into, out_of = output[first:last], signal[channel, first + lag : last + lag]
                weight = weights[number, channel, lag + reach]
                for t in range(last - first):
                    into[t] += weight * out_of[t]
            usual[start:stop] += response[number, channel] * gains[channel, start:stop]
            least += LEAST_RESPONSE * abs(response[number, channel]) * gains[channel, start:stop]
        usual[start:stop] = np.maximum(usual[start:stop], least)
    return np.where(usual > 0, output / usual, np.float32(0))
