"""Algorithm 1 of the paper, as the stages of one segment."""

from nsca_core.methods.paper import BASELINES
from nsca_core.methods.paper.step1_maternal_peaks import find_peaks
from nsca_core.methods.paper.step4b_innovation import cancel_mother
from nsca_core.methods.paper.step5a_indexes import Indexes, track_innovation
from nsca_core.methods.paper.step5b_epochs import Epochs, fuse
from nsca_core.methods.paper.step6_to_9_separation import separate
from nsca_core.methods.paper.step9_source_choice import Separated, pick_beats
from nsca_core.pipeline.stage import Stage
from nsca_core.settings import Settings
from nsca_core.stages.beats import Beats
from nsca_core.stages.inputs import FILTERED_FOLDER, INNOVATION_FOLDER, Filtered, Innovation


def stages(leads: str, settings: Settings) -> list[Stage]:
    """The stages from leads to beats. ``leads`` names the stage that supplies the leads."""
    separated: tuple[str, ...] = ("peaks", "ekf", "fusion")
    if settings.separation.algorithm in BASELINES:
        separated = ("peaks", "ekf") if settings.separation.input == "innovation" else ("peaks",)
    return [
        step_1(leads),
        steps_2_to_4(),
        *step_5("ekf", settings),
        Stage("separation", separate, separated, Separated, "separation"),  # steps 6 to 9
        Stage("beats", pick_beats, ("peaks", "separation"), Beats, "beats"),
    ]


def step_1(leads: str) -> Stage:
    """The maternal R peaks."""
    return Stage("peaks", find_peaks, (leads,), Filtered, "peaks", stored_as=FILTERED_FOLDER)


def steps_2_to_4() -> Stage:
    """The average maternal beat, its model, and the innovation of the EKF that tracks it."""
    return Stage("ekf", cancel_mother, ("peaks",), Innovation, "ekf", stored_as=INNOVATION_FOLDER)


def step_5(innovation: str, settings: Settings) -> list[Stage]:
    """The epochs in which the ``innovation`` is nonstationary."""
    groups = {"tracking": "indexes"}
    if settings.fusion.rule == "vote":  # the vote runs the peak detector
        groups["beats"] = "beats"
    return [
        Stage("indexes", track_innovation, (innovation,), Indexes, "indexes"),
        Stage("fusion", fuse, ("peaks", innovation, "indexes"), Epochs, "fusion", groups),
    ]
