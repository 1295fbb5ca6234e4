"""The stages of ``auto`` for one segment. It shares steps 1 and 5 with the paper's algorithm."""

from dataclasses import replace

from nsca_core.methods.auto.beats import track_beats
from nsca_core.methods.auto.fetal_trains import Trains, find_trains
from nsca_core.methods.paper.algorithm import step_1, step_5, steps_2_to_4
from nsca_core.methods.paper.step4b_innovation import subtract_mother
from nsca_core.pipeline.stage import Stage
from nsca_core.settings import Settings
from nsca_core.stages.beats import Beats


def stages(leads: str, settings: Settings) -> list[Stage]:
    """The stages from leads to beats. ``leads`` names the stage that supplies the leads."""
    cancellation = cancellation_for(settings)
    searched = (leads, "peaks", cancellation.name, "fusion")
    more_settings = {"beats": "beats", "peaks": "peaks"}
    return [
        step_1(leads),
        cancellation,
        *step_5(cancellation.name, settings),
        Stage("trains", find_trains, searched, Trains, "separation", more_settings),
        Stage("beats", track_beats, ("peaks", cancellation.name, "trains"), Beats, "beats"),
    ]


def cancellation_for(settings: Settings) -> Stage:
    """The paper's stage is kept for deflation, and for a canceller other than SVD."""
    if settings.ekf.canceller != "svd" or settings.ekf.deflations:
        return steps_2_to_4()
    return replace(steps_2_to_4(), name="cancellation", function=subtract_mother)
