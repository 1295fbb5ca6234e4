"""The source of a spike train, as the fitted classifier judges it."""

from dataclasses import dataclass
from enum import StrEnum

from nsca_core.methods.auto import classifier
from nsca_core.methods.auto.features import Features
from nsca_core.methods.auto.parameters import Identifying


class Origin(StrEnum):
    FETUS = "fetus"
    MOTHER = "mother"  # waves locked to the maternal beats, or missed maternal beats
    ADULT = "adult"  # an adult's heart that wasn't subtracted
    RESIDUE = "residue"  # of another train, or its P or T wave
    MACHINE = "machine"
    MOVEMENT = "movement"
    MUSCLE = "muscle"
    NOISE = "noise"


HEARTS = Origin.FETUS, Origin.ADULT


@dataclass(frozen=True)
class Identity:
    """The likeliest source of a train, and the probabilities that it is a fetus, and any heart.

    ``is_novel`` marks a train that is unlike every fetus that the classifier was fitted to.
    """

    source: Origin
    fetal_probability: float
    heart_probability: float
    is_novel: bool = False


def identify(train: Features, has_mother: bool) -> Identity:
    """Classify a train. If the recording has no mother, any heart counts as fetal."""
    model, features = classifier.fitted(), vars(train)
    chances = model.probabilities(features)
    heart = chances[Origin.FETUS] + chances[Origin.ADULT]
    if train.relative_size > 1 and train.resting_bpm < Identifying.FETAL_BPM:
        # The larger of two hearts at an adult's rate may be hers, and the smaller a bystander's.
        chances |= {Origin.FETUS: 0.0, Origin.ADULT: heart}
    fetal = chances.pop(Origin.FETUS) + (0 if has_mother else chances.pop(Origin.ADULT))
    is_fetal = fetal > Identifying.LEAST_PROBABILITY
    source = Origin.FETUS if is_fetal else Origin(max(chances, key=chances.__getitem__))
    return Identity(source, fetal, heart, model.novelty(features) > 1)
