"""Why a sample of a monitor's trace is left out, and the jumps in what is kept.

`nsca_core.traces` finds the faults. A faulty sample counts as lost signal, and is never repaired.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from nsca_core.arrays import RATE_HZ, Floats, Integers, Mask, samples
from nsca_core.measures.heart_rate import JUMP_BPM, NORMAL_BPM
from nsca_core.signals.windows import covering

BRIEF_S = 10.0  # less than any episode, so a fault this short hides none
LONG_S = 60.0  # a deep fall that lasts this long is a grave one
LONGEST_MISCOUNT_S = 180.0  # a heart with a 2:1 block halves its rate too, and for longer
# The longest losses across which a jump is abrupt, and a piece is a neighbour.
ABRUPT_S, NEAR_S = 2.0, 60.0
EDGE_S = 1.0  # a piece's rate at each end is the median of this much


class Fault(IntEnum):
    NONE = 0
    LOST = 1
    SPIKE = 2
    HALVED = 3
    DOUBLED = 4
    MOTHER = 5  # as the maternal channel confirms
    UNUSABLE = 6  # as marked by a person
    FALSE_SIGNAL = 7  # of which no more can be told
    STUCK = 8


# The false signals that neither a maternal channel nor a person has confirmed, and then all.
UNCONFIRMED = (Fault.SPIKE, Fault.HALVED, Fault.DOUBLED, Fault.FALSE_SIGNAL)
FALSE_SIGNALS = (*UNCONFIRMED, Fault.MOTHER, Fault.UNUSABLE)


@dataclass(frozen=True)
class _Piece:
    """A part of a trace without a jump. It starts and ends with a known sample."""

    start: int
    stop: int
    first_bpm: float
    last_bpm: float

    @property
    def length_s(self) -> float:
        return (self.stop - self.start) / RATE_HZ


def between_jumps(rate: Floats, across_s: float) -> list[Integers]:
    """The known samples, cut at each jump and at each loss that is longer than ``across_s``."""
    at = np.flatnonzero(np.isfinite(rate))
    is_cut = (np.abs(np.diff(rate[at])) > JUMP_BPM) | (np.diff(at) - 1 > across_s * RATE_HZ)
    return [part for part in np.split(at, np.flatnonzero(is_cut) + 1) if part.size]


def stretches_of(marked: Mask, across_s: float = BRIEF_S) -> list[Integers]:
    """The marked samples, in groups that no pause of over ``across_s`` divides."""
    at = np.flatnonzero(marked)
    groups = np.split(at, 1 + np.flatnonzero(np.diff(at) > across_s * RATE_HZ))
    return [group for group in groups if group.size]


def sudden_steps(rate: Floats) -> Floats:
    """The ``(start, end)`` of pieces that begin and end with a jump away from the rest."""
    spans = [
        (piece.start, piece.stop)
        for before, piece, after in _outlying(rate)
        if _is_abrupt(before, piece, after)
    ]
    return np.reshape(spans, (-1, 2)) / RATE_HZ


def leaps(rate: Floats) -> Mask:
    """The pieces that lie above the normal range and far above their neighbours.

    These are double counting or an arrhythmia, and must not be taken for accelerations.
    """
    spans = [
        (piece.start, piece.stop)
        for before, piece, _ in _outlying(rate)
        if piece.length_s <= LONGEST_MISCOUNT_S
        and min(piece.first_bpm, piece.last_bpm) > max(NORMAL_BPM[1], before.last_bpm)
    ]
    return covering(np.array(spans, int), rate.size)


def _outlying(rate: Floats) -> Iterator[tuple[_Piece, _Piece, _Piece]]:
    """Each piece that is far above or below its neighbours and shorter than the two, with them."""
    pieces = _pieces(rate)
    for before, piece, after in zip(pieces, pieces[1:], pieces[2:], strict=False):
        steps = piece.first_bpm - before.last_bpm, piece.last_bpm - after.first_bpm
        stands_apart = min(steps) > JUMP_BPM or max(steps) < -JUMP_BPM
        if stands_apart and piece.length_s < before.length_s + after.length_s:
            yield before, piece, after


def _pieces(rate: Floats) -> list[_Piece]:
    edge = samples(EDGE_S, RATE_HZ)

    def piece(part: Integers) -> _Piece:
        first, last = (np.median(rate[each]) for each in (part[:edge], part[-edge:]))
        return _Piece(part[0], part[-1] + 1, float(first), float(last))

    return [piece(part) for part in between_jumps(rate, across_s=NEAR_S)]


def _is_abrupt(before: _Piece, piece: _Piece, after: _Piece) -> bool:
    """Whether either edge is a jump. A piece between two long losses may be a deceleration."""
    return min(piece.start - before.stop, after.start - piece.stop) <= ABRUPT_S * RATE_HZ
