"""Loading what an edit needs, so that the first one is as quick as the rest."""

from functools import cache

import numpy as np

from nsca.digests import code_of
from nsca.storage.corrections.applying import corrected
from nsca_core.measures.baseline import SHORTEST_RECORD_S
from nsca_core.measures.heart import from_beats
from nsca_core.settings import MeasureSettings
from nsca_core.stages.measures import measure
from nsca_core.uterus.contractions import unknown_uterus


@cache
def warm_up() -> None:
    code_of(corrected)
    duration_s = 2 * SHORTEST_RECORD_S
    beats = from_beats(np.arange(0, duration_s, 0.4), duration_s)
    measure(beats, unknown_uterus(), settings=MeasureSettings())
