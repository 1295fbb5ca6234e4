"""The stages of ``auto`` for one segment. It shares steps 1 and 5 with the paper's algorithm."""

from dataclasses import replace

from nsca_core.arrays import Floats, as_float32
from nsca_core.maternal.subspace import maternal_ecg
from nsca_core.methods.auto.beats import track_beats
from nsca_core.methods.auto.fetal_trains import Trains, find_trains
from nsca_core.methods.auto.weighting import LOUDER_THAN_HER
from nsca_core.methods.paper.algorithm import step_1, step_5, steps_2_to_4
from nsca_core.methods.paper.step4b_innovation import in_each_mixture
from nsca_core.pipeline.beats import Beats
from nsca_core.pipeline.leads import Filtered, Innovation
from nsca_core.pipeline.stage import Stage
from nsca_core.separation.shared_noise import without_shared_noise
from nsca_core.settings import CancelSettings, Settings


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


def subtract_mother(filtered: Filtered, settings: CancelSettings) -> Innovation:
    """Subtract the mother's average beat and its principal components, refitted per mixture."""

    def without_her(signal: Floats, peaks: Floats) -> Floats:
        return signal - as_float32(maternal_ecg(signal, peaks, settings.rank))

    def subtract(signal: Floats, peaks: Floats) -> Innovation:
        left = without_her(signal, peaks)
        is_drowned = left.var() > LOUDER_THAN_HER * signal.var()
        # Loud noise that the leads share hides how her beats vary, so its direction is done apart.
        if is_drowned and (quiet := without_shared_noise(signal)) is not signal:
            left = without_her(quiet, peaks) + without_her(signal - quiet, peaks)
        return Innovation(left)

    return in_each_mixture(filtered, subtract)
