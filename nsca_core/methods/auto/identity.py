"""What made a train of spikes: the mother, a machine, muscle, noise or a fetus.

Each source other than a fetus has its signs. A sign is a soft threshold on a feature, which gives a
probability and not a verdict, and a train is a fetus's as far as no other source explains it.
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


# The mother. Her own waves keep one place in her cycle, or are wider than any fetal QRS.
INDEPENDENT = Threshold(0.45, 0.04)
NARROW_HZ = Threshold(17.5, 0.4)
MATERNAL_WIDTH_RATIO = Threshold(0.85, 0.03)  # a slower heart that is also wider is the adult one
FETAL_WIDTH_RATIO = Threshold(1.2, 0.03)  # else a slow, wide train is missed maternal beats
# A heart with no second one to compare it with has to be clearly fetal in both respects.
# Its resting rate counts: a mother in labour can reach a fetal rate, but she falls back from it.
LONE_HZ, LONE_BPM = Threshold(20.5, 0.4), Threshold(116.0, 1.2)
LONE_AT_BEST = 0.9  # a wrong sampling rate makes an adult look the same

# A machine. Its clicks reach far above the band of a QRS, or are brief and keep perfect time.
SHARP = Threshold(0.14, 0.012)
CLOCKWORK = Threshold(0.25, 0.02)
BRIEF_HZ, EDGED = Threshold(36.0, 2.0), Threshold(0.025, 0.003)
CLOCK_ALONE = 0.35  # a true QRS in perfect time comes from a test device, and is wanted

# Muscle. A motor unit fires fast and irregularly at once, or faster than the tracker can follow.
FAST_BPM, IRREGULAR = Threshold(170.0, 4.0), Threshold(0.028, 0.003)
SURPLUS, FIRM_RHYTHM = Threshold(0.35, 0.04), Threshold(1.4, 0.15)

# Noise. A faint heart shows itself by its rhythm. Chance gives up to 3 on this scale, and up to 7
# about one beat in five is wrong.
BEYOND_CHANCE, SIGNIFICANT_RHYTHM = Threshold(4.0, 0.4), Threshold(7.0, 0.6)
# A minute's beats. What is left of mains and of other hearts has a faint rhythm too, which would
# pass any test of significance in a long enough record.
MOST_COUNTED = 150
# Bigeminy has a rhythm that the tracker doesn't model, and so can't find by chance.
ALTERNATING, STEADY = Threshold(0.1, 0.015), Threshold(0.02, 0.003)
STANDS_OUT = Threshold(1.5, 0.25)  # the evidence below which a train's other features mean little
# A train that is slow, wide or partly locked has to be clear as well: a fetus is rarely any of
# these, while electrode motion and the mother's P and T waves often are.
SLOW_BPM, WIDE_HZ = Threshold(100.0, 3.0), Threshold(23.0, 0.7)
WHOLLY_INDEPENDENT, ENOUGH_EVIDENCE = Threshold(0.78, 0.02), Threshold(3.0, 0.3)
# A heart without a rhythm has to show many beats, each of them clear, with nothing in between.
CLEAR_EVIDENCE, CLEAR_COUNT = Threshold(2.7, 0.15), Threshold(15.0, 1.0)
CLEAR_SURPLUS = Threshold(0.13, 0.015)
TWITCH_HZ = Threshold(42.0, 1.0)  # and it must not be as brief as the spike of a motor unit


@dataclass(frozen=True)
class Identity:
    """The likeliest source of a train, and the probability that it is a fetus."""

    source: Origin
    fetal_probability: float


def identify(train: Features, mother: Heart | None, others: Sequence[Features]) -> Identity:
    """Weigh the signs of each source. ``mother`` is None where her beats weren't found.

    ``others`` are the other trains of the same stretch.
    """
    doubts = {
        Origin.RESIDUE: INDEPENDENT.below(min(train.independence[1:], default=1.0)),
        Origin.MACHINE: _mechanical(train),
        Origin.MUSCLE: _muscular(train),
        Origin.MOTHER: _maternal(train, mother, others),
        Origin.NOISE: 1 - _heart_like(train, others),
    }
    probability = float(prod(1 - doubt for doubt in doubts.values()))
    return Identity(Origin.FETUS if probability > 0.5 else _likeliest(train, doubts), probability)


def could_be_fetal(heart: Heart) -> float:
    """How far a heart's rate and the width of its QRS allow it to be a fetus's."""
    return LONE_BPM.above(heart.resting_bpm) * NARROW_HZ.above(heart.frequency_hz)


def _mechanical(train: Features) -> float:
    clicking = max(BRIEF_HZ.above(train.frequency_hz), EDGED.above(train.sharpness), CLOCK_ALONE)
    return max(SHARP.above(train.sharpness), clicking * CLOCKWORK.above(train.clockwork))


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
    # Motor units fire in company, and a slow one looks like an irregular heart.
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
        return 1 - LONE_AT_BEST * could_be_fetal(heart) * LONE_HZ.above(heart.frequency_hz)
    own = INDEPENDENT.above(train.independence[0]) * NARROW_HZ.above(train.frequency_hz)
    ratio = train.frequency_hz / mother.frequency_hz
    if train.rate_bpm < mother.rate_bpm:
        own *= MATERNAL_WIDTH_RATIO.above(ratio)
    adult = SLOW_BPM.below(train.rate_bpm) * WIDE_HZ.below(train.frequency_hz)
    return 1 - own * (1 - adult * FETAL_WIDTH_RATIO.below(ratio))


def _likeliest(train: Features, doubts: dict[Origin, float]) -> Origin:
    """The source to name. A train that doesn't stand out is noise, whatever its features say."""
    if train.evidence < STANDS_OUT.middle:
        return Origin.NOISE
    if INDEPENDENT.below(train.independence[0]) > 0.5 and doubts[Origin.MACHINE] < 0.5:
        return Origin.MOTHER
    return next((s for s in doubts if doubts[s] > 0.5), max(doubts, key=doubts.__getitem__))
