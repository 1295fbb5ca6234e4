"""The faults of a monitor's heart-rate trace. A faulty sample is left out, and never repaired.

A Doppler monitor can lock on to every second beat, count each beat twice, or follow the mother.
Each of these starts and ends with a jump or a loss, so the trace is cut there into pieces, and each
piece is judged against its neighbours.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from nsca_core.arrays import RATE_HZ, Floats, Integers, Mask, samples
from nsca_core.measures.heart_rate import JUMP_BPM, NORMAL_BPM, smoothed
from nsca_core.measures.scoring import RATE_TOLERANCE_BPM
from nsca_core.signals.windows import covering, follows, long_runs

SPIKE_S = 10.0  # a piece this short that is far from both its neighbours is an artefact
# A heart with a 2:1 block halves its rate too. A piece that lasts longer than this is kept.
LONGEST_MISCOUNT_S = 180.0
OCTAVE_TOLERANCE = 0.15  # in octaves: the true rate moves by up to 10 % between the two pieces
# The longest losses across which a jump is abrupt, and a piece is a neighbour.
ABRUPT_S, NEAR_S = 2.0, 60.0
EDGE_S = 1.0  # a piece's rate at each end is the median of this much
SHARED_S = 60.0  # a falling fetal rate may cross the maternal one, but doesn't follow it this long
STUCK_S = 60.0  # twice the longest that a heart held one rate in public labours, in whole bpm
SMOOTH_STEPS = 11  # from one turn to the next, on average: twice the most of any public trace
FINEST_BPM = 0.25  # the step of a monitor's rates
SHARED_PART = 2 / 3  # a shorter piece is maternal if it matches that rate for over this share


class Fault(IntEnum):
    NONE = 0
    LOST = 1
    SPIKE = 2
    HALVED = 3
    DOUBLED = 4
    MOTHER = 5
    UNUSABLE = 6  # as marked by a person
    STUCK = 8


@dataclass(frozen=True)
class _Piece:
    start: int
    stop: int
    first_bpm: float
    last_bpm: float

    @property
    def length_s(self) -> float:
        return (self.stop - self.start) / RATE_HZ


def find_faults(fetal: Floats, maternal: Floats) -> Integers:
    """The `Fault` of each sample. Both rates are at 4 Hz, with NaN where they are lost."""
    faults = np.where(np.isnan(fetal), Fault.LOST, Fault.NONE).astype(np.int8)
    is_maternal = np.abs(smoothed(fetal) - smoothed(maternal)) < RATE_TOLERANCE_BPM
    faults[long_runs(is_maternal, samples(SHARED_S, RATE_HZ))] = Fault.MOTHER
    for piece in _pieces(fetal):
        if is_maternal[piece.start : piece.stop].mean() > SHARED_PART:
            faults[piece.start : piece.stop] = Fault.MOTHER
    faults[_is_stuck(fetal)] = Fault.STUCK
    # Remove the briefest faults first, so that longer pieces are compared with valid neighbours.
    for longest_s in (1.0, SPIKE_S, 3 * SPIKE_S, LONGEST_MISCOUNT_S):
        pieces = _pieces(np.where(faults == Fault.NONE, fetal, np.nan), across_s=ABRUPT_S)
        before: _Piece | None = None
        for piece, after in zip(pieces, [*pieces[1:], None], strict=False):
            is_judged = len(pieces) > 1 and piece.length_s <= longest_s
            fault = _fault(before, piece, after) if is_judged else Fault.NONE
            if fault != Fault.NONE:
                part = faults[piece.start : piece.stop]
                part[part == Fault.NONE] = fault
            else:
                before = piece
    return faults


def _is_stuck(rate: Floats) -> Mask:
    """Where one value is repeated for longer than a heart would, even across losses.

    A drawn curve rests at its baseline too. It moves smoothly, and ends at its first value.
    """
    at, is_stuck = np.flatnonzero(np.isfinite(rate)), np.zeros(rate.size, dtype=bool)
    changes = np.diff(rate[at])
    directions, steps = np.sign(changes[changes != 0]), np.abs(changes)
    is_smooth = directions.size >= SMOOTH_STEPS * (1 + np.count_nonzero(np.diff(directions)))
    if is_smooth and rate[at[0]] == rate[at[-1]]:
        return is_stuck
    is_rounding = (steps < FINEST_BPM / 2) & follows(steps == 0)
    repeats = long_runs((steps == 0) | is_rounding, samples(STUCK_S, RATE_HZ))
    is_stuck[at[1:][repeats]] = is_stuck[at[:-1][repeats]] = True
    return is_stuck


def sudden_steps(rate: Floats) -> Floats:
    """The ``(start, end)`` of pieces that begin and end with a jump away from the rest."""
    pieces = _pieces(rate, across_s=NEAR_S)
    spans = [
        (piece.start, piece.stop)
        for before, piece, after in zip(pieces, pieces[1:], pieces[2:], strict=False)
        if piece.length_s < before.length_s + after.length_s
        and _stands_apart(before, piece, after)
        and _is_abrupt(before, piece, after)
    ]
    return np.reshape(spans, (-1, 2)) / RATE_HZ


def leaps(rate: Floats) -> Mask:
    """The pieces that lie above the normal range and far above their neighbours.

    These are double counting or an arrhythmia, and must not be taken for accelerations.
    """
    pieces = _pieces(rate, across_s=NEAR_S)
    spans = [
        (piece.start, piece.stop)
        for before, piece, after in zip(pieces, pieces[1:], pieces[2:], strict=False)
        if piece.length_s <= LONGEST_MISCOUNT_S
        and min(piece.first_bpm, piece.last_bpm) > max(NORMAL_BPM[1], before.last_bpm)
        and _stands_apart(before, piece, after)
    ]
    return covering(np.array(spans, int), rate.size)


def _pieces(rate: Floats, across_s: float = 0.0) -> list[_Piece]:
    """Cut at each jump, and at each loss that is longer than ``across_s``."""
    at, edge = np.flatnonzero(np.isfinite(rate)), samples(EDGE_S, RATE_HZ)
    is_cut = (np.abs(np.diff(rate[at])) > JUMP_BPM) | (np.diff(at) - 1 > across_s * RATE_HZ)

    def piece(part: Integers) -> _Piece:
        first, last = (np.median(rate[each]) for each in (part[:edge], part[-edge:]))
        return _Piece(part[0], part[-1] + 1, float(first), float(last))

    return [piece(part) for part in np.split(at, np.flatnonzero(is_cut) + 1) if part.size]


def _fault(before: _Piece | None, piece: _Piece, after: _Piece | None) -> Fault:
    if before and piece.start - before.stop > NEAR_S * RATE_HZ:
        before = None
    if after and after.start - piece.stop > NEAR_S * RATE_HZ:
        after = None
    if before and after and _is_abrupt(before, piece, after):
        octaves = np.log2([piece.first_bpm / before.last_bpm, piece.last_bpm / after.first_bpm])
        for fault, octave in ((Fault.HALVED, -1), (Fault.DOUBLED, 1)):
            if np.all(np.abs(octaves - octave) < OCTAVE_TOLERANCE):
                return fault
    is_spike = piece.length_s <= SPIKE_S and _stands_apart(before, piece, after)
    return Fault.SPIKE if is_spike else Fault.NONE


def _is_abrupt(before: _Piece, piece: _Piece, after: _Piece) -> bool:
    """Whether either edge is a jump. A piece between two long losses may be a deceleration."""
    return min(piece.start - before.stop, after.start - piece.stop) <= ABRUPT_S * RATE_HZ


def _stands_apart(before: _Piece | None, piece: _Piece, after: _Piece | None) -> bool:
    """Whether it lies far above, or far below, whatever neighbours it has."""
    steps = []
    if before:
        steps.append(piece.first_bpm - before.last_bpm)
    if after:
        steps.append(piece.last_bpm - after.first_bpm)
    return all(step > JUMP_BPM for step in steps) or all(step < -JUMP_BPM for step in steps)
