"""The simulator's named scenarios."""

from dataclasses import dataclass

import numpy as np

from nsca_core.simulation import rhythms
from nsca_core.simulation.rhythms import (
    Rhythm,
    dissociated,
    following,
    irregular,
    premature,
    silent,
    sinus,
    steady,
    wide,
)

FETUS, MOTHER = sinus(125, 155), sinus(68, 95)


@dataclass(frozen=True)
class Scenario:
    fetus: Rhythm = FETUS
    mother: Rhythm = MOTHER
    fetal_size: float = 0.2  # of the maternal QRS, over all leads
    turn_deg: float = 0.0  # how far the fetus turns, in the middle of the record
    twin: Rhythm | None = None
    twin_size: float = 0.2


SCENARIOS = {
    "normal": Scenario(),
    "bigeminy": Scenario(premature(FETUS, 0.5, ventricular=False)),
    "ectopic": Scenario(premature(FETUS, 0.1, ventricular=False)),
    "ventricular-ectopic": Scenario(premature(FETUS, 0.1, ventricular=True)),
    "tachycardia": Scenario(following(lambda t: np.where(np.abs(t - 0.5) < 0.2, 250.0, 140.0))),
    "heart-block": Scenario(sinus(58, 58)),
    "no-variability": Scenario(steady(140, 160)),
    "flutter": Scenario(rhythms.flutter(2)),
    "flutter-varying-block": Scenario(rhythms.flutter(2, 3, 4)),
    "complete-block": Scenario(dissociated(steady(50, 65))),
    "ventricular-escape": Scenario(wide(dissociated(steady(40, 55)))),
    "ventricular-tachycardia": Scenario(wide(dissociated(steady(190, 230)))),
    "paced": Scenario(wide(dissociated(steady(100, 120, 0)), is_paced=True)),
    "agonal": Scenario(wide(rhythms.agonal)),
    "small-complexes": Scenario(steady(110, 170), fetal_size=0.07),
    "irregular": Scenario(irregular(0.26, 0.7)),
    "deceleration": Scenario(following(lambda t: 140 - 70 * np.exp(-(((t - 0.5) / 0.15) ** 2)))),
    "pause": Scenario(silent(FETUS, 2.0)),
    "irregular-mother": Scenario(mother=irregular(0.42, 1.1)),
    "fast-mother": Scenario(sinus(130, 134), sinus(122, 126)),
    "turning": Scenario(turn_deg=120),
    "large-fetus": Scenario(fetal_size=0.9),
    "vanishing": Scenario(silent(FETUS, 30.0)),
    "twins": Scenario(sinus(125, 138), twin=sinus(144, 158)),
    "twins-crossing": Scenario(rhythms.swinging(1), twin=rhythms.swinging(-1)),
    "faint-twin": Scenario(sinus(125, 138), twin=sinus(144, 158), twin_size=0.08),
    "mother-alone": Scenario(silent(FETUS, np.inf)),
    "ectopic-mother-alone": Scenario(silent(FETUS, np.inf), premature(MOTHER, 0.15, True)),
}
