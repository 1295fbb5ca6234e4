"""Classify a spike train by its source: the mother, a machine, muscle, noise or a fetus.

Each non-fetal source gets a probability from logistic thresholds on the train's features. The
fetal probability is the product of their complements.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from math import prod, sqrt
from typing import NamedTuple, TypeVar

from scipy.special import expit

from nsca_core.arrays import Floats
from nsca_core.methods.auto.features import Features
from nsca_core.methods.auto.residual import Heart

Values = TypeVar("Values", float, Floats)


class Origin(StrEnum):
    FETUS = "fetus"
    MOTHER = "mother"
    RESIDUE = "residue"  # of another train, or its P or T wave
    MACHINE = "machine"
    MUSCLE = "muscle"
    NOISE = "noise"


class Threshold(NamedTuple):
    """A logistic step: one half at ``middle``, and 0.73 at one ``width`` beyond it."""

    middle: float
    width: float

    def above(self, value: Values) -> Values:
        return expit((value - self.middle) / self.width)

    def below(self, value: Values) -> Values:
        return 1 - self.above(value)


# The mother. Her waves are phase-locked to her cycle, or are wider than any fetal QRS.
INDEPENDENT = Threshold(0.45, 0.04)
NARROW_HZ = Threshold(17.5, 0.4)
MATERNAL_WIDTH_RATIO = Threshold(0.85, 0.03)  # a slower heart that is also wider is the adult one
FETAL_WIDTH_RATIO = Threshold(1.2, 0.03)  # else a slow, wide train is missed maternal beats
# A heart with no other to compare it with must be clearly fetal in both QRS width and rate. The
# resting rate is used, because a mother in labour reaches fetal rates only for a while.
LONE_HZ, LONE_BPM = Threshold(20.5, 0.4), Threshold(116.0, 1.2)
LONE_CEILING = 0.9  # below 1: at a wrong sampling rate, an adult heart looks fetal

# A machine. Its clicks reach far above the band of a QRS, or are brief and strictly periodic.
SHARP = Threshold(0.14, 0.012)
PERIODIC = Threshold(0.25, 0.02)
BRIEF_HZ, STEEP = Threshold(36.0, 2.0), Threshold(0.025, 0.003)
PERIODIC_ALONE = 0.35  # low, so that the periodic QRS of a test device still counts as fetal

# Muscle. A motor unit fires both fast and irregularly, or faster than the tracker can follow.
FAST_BPM, IRREGULAR = Threshold(170.0, 4.0), Threshold(0.028, 0.003)
SURPLUS, FIRM_RHYTHM = Threshold(0.35, 0.04), Threshold(1.4, 0.15)

# Noise. A faint heart is recognised by the significance of its rhythm, rhythm * sqrt(count). Noise
# reaches 3, and below 7 about one beat in five is wrong.
BEYOND_CHANCE, SIGNIFICANT_RHYTHM = Threshold(4.0, 0.4), Threshold(7.0, 0.6)
# Cap the count at a minute's beats. Residues of mains and of other hearts have a faint rhythm too,
# which would become significant in a long enough record.
MOST_COUNTED = 150
# The tracker doesn't model bigeminy, so it can't produce that rhythm from noise.
ALTERNATING, STEADY = Threshold(0.1, 0.015), Threshold(0.02, 0.003)
STANDS_OUT = Threshold(1.5, 0.25)  # the evidence below which a train's other features mean little
# A train that is slow, wide or partly locked has to be clear as well: a fetus is rarely any of
# these, while electrode motion and the mother's P and T waves often are.
SLOW_BPM, WIDE_HZ = Threshold(100.0, 3.0), Threshold(23.0, 0.7)
WHOLLY_INDEPENDENT, ENOUGH_EVIDENCE = Threshold(0.78, 0.02), Threshold(3.0, 0.3)
# An irregular train counts as a heart only with many clear beats and no spikes between them.
CLEAR_EVIDENCE, CLEAR_COUNT = Threshold(2.7, 0.15), Threshold(15.0, 1.0)
CLEAR_SURPLUS = Threshold(0.13, 0.015)
TWITCH_HZ = Threshold(42.0, 1.0)  # and it must not be as brief as the spike of a motor unit


@dataclass(frozen=True)
class Identity:
    """The likeliest source of a train, and the probability that it is a fetus."""

    source: Origin
    fetal_probability: float


def identify(train: Features, mother: Heart | None, others: Sequence[Features]) -> Identity:
    """Classify a train. ``mother`` is None where her beats weren't found.

    ``others`` are the other trains of the same stretch.
    """
    chances = {
        Origin.RESIDUE: INDEPENDENT.below(min(train.independence[1:], default=1.0)),
        Origin.MACHINE: _mechanical(train),
        Origin.MUSCLE: _muscular(train),
        Origin.MOTHER: _maternal(train, mother, others),
        Origin.NOISE: 1 - _heart_like(train, others),
    }
    probability = float(prod(1 - chance for chance in chances.values()))
    return Identity(Origin.FETUS if probability > 0.5 else _likeliest(train, chances), probability)


def could_be_fetal(heart: Heart) -> float:
    """The probability that a heart is fetal, from its rate and QRS width alone."""
    return LONE_BPM.above(heart.resting_bpm) * NARROW_HZ.above(heart.frequency_hz)


def _mechanical(train: Features) -> float:
    clicking = max(BRIEF_HZ.above(train.frequency_hz), STEEP.above(train.sharpness), PERIODIC_ALONE)
    return max(SHARP.above(train.sharpness), clicking * PERIODIC.above(train.periodicity))


def _muscular(train: Features) -> float:
    return max(
        FAST_BPM.above(train.rate_bpm) * IRREGULAR.above(train.irregularity),
        SURPLUS.above(train.surplus) * FIRM_RHYTHM.below(train.rhythm),
    )


def _rhythmic(train: Features) -> float:
    significance = train.rhythm * sqrt(min(train.count, MOST_COUNTED))
    clear = ENOUGH_EVIDENCE.above(train.evidence) * BEYOND_CHANCE.above(significance)
    repeating = ALTERNATING.above(train.alternation) * STEADY.below(train.irregularity)
    repeating *= CLEAR_COUNT.above(train.count) * STANDS_OUT.above(train.evidence)
    return max(SIGNIFICANT_RHYTHM.above(significance), clear, repeating)


def _heart_like(train: Features, others: Sequence[Features]) -> float:
    rhythmic = _rhythmic(train)
    suspect = max(
        SLOW_BPM.below(train.rate_bpm),
        WIDE_HZ.below(train.frequency_hz),
        WHOLLY_INDEPENDENT.below(min(train.independence)),
    )
    rhythmic *= 1 - suspect * ENOUGH_EVIDENCE.below(train.evidence)
    # A slow motor unit resembles an irregular heart, and rarely fires alone. So if another train
    # is muscle, accept this one only on its rhythm.
    if any(other.evidence > STANDS_OUT.middle and _muscular(other) > 0.5 for other in others):
        return rhythmic
    clear = CLEAR_EVIDENCE.above(train.evidence) * CLEAR_COUNT.above(train.count)
    clear *= CLEAR_SURPLUS.below(abs(train.surplus)) * TWITCH_HZ.below(train.frequency_hz)
    return max(rhythmic, clear)


def _maternal(train: Features, mother: Heart | None, others: Sequence[Features]) -> float:
    if mother is None:
        heart = Heart(train.rate_bpm, train.resting_bpm, train.frequency_hz)
        # Her beats may be too faint to cancel, and still show as a slower and wider train.
        wide = (other for other in others if other.frequency_hz < NARROW_HZ.middle)
        if any(other.rate_bpm < LONE_BPM.middle and _rhythmic(other) > 0.5 for other in wide):
            return 1 - could_be_fetal(heart)
        return 1 - LONE_CEILING * could_be_fetal(heart) * LONE_HZ.above(heart.frequency_hz)
    distinct = INDEPENDENT.above(train.independence[0]) * NARROW_HZ.above(train.frequency_hz)
    ratio = train.frequency_hz / mother.frequency_hz
    if train.rate_bpm < mother.rate_bpm:
        distinct *= MATERNAL_WIDTH_RATIO.above(ratio)
    adult = SLOW_BPM.below(train.rate_bpm) * WIDE_HZ.below(train.frequency_hz)
    return 1 - distinct * (1 - adult * FETAL_WIDTH_RATIO.below(ratio))


def _likeliest(train: Features, chances: dict[Origin, float]) -> Origin:
    """The likeliest non-fetal source. A train with little evidence always counts as noise."""
    if train.evidence < STANDS_OUT.middle:
        return Origin.NOISE
    if INDEPENDENT.below(train.independence[0]) > 0.5 and chances[Origin.MACHINE] < 0.5:
        return Origin.MOTHER
    return next((s for s in chances if chances[s] > 0.5), max(chances, key=chances.__getitem__))
