"""The stages of ``auto`` for one segment. It shares steps 1 and 5 with the paper's algorithm."""

from dataclasses import replace

from nsca_core.methods.auto.beats import track_beats
from nsca_core.methods.auto.cancellation import subtract_mother
from nsca_core.methods.auto.fetal_trains import Trains, find_trains
from nsca_core.methods.paper.algorithm import step_1, step_5, steps_2_to_4
from nsca_core.pipeline.beats import Beats
from nsca_core.pipeline.stage import Stage
from nsca_core.settings import Settings


def stages(leads: str, settings: Settings) -> list[Stage]:
    """From the stage that gives the ``leads`` to their beats."""
    cancellation = steps_2_to_4()  # only where the settings ask for what the paper's stage offers
    if settings.ekf.canceller == "svd" and not settings.ekf.deflations:
        cancellation = replace(cancellation, name="cancellation", function=subtract_mother)
    searched = (leads, "peaks", cancellation.name, "fusion")
    return [
        step_1(leads),
        cancellation,
        *step_5(cancellation.name, settings),
        Stage("trains", find_trains, searched, Trains, "separation", {"beats": "beats"}),
        Stage("beats", track_beats, ("peaks", "trains"), Beats, "beats"),
    ]
