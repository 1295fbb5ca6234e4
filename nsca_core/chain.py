"""Algorithm 1 as a chain of stages. `extract` runs it in memory, the pipeline through a store."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from nsca_core.settings import Group, Settings
from nsca_core.stages.beats import Beats, pick_beats, track_beats
from nsca_core.stages.ekf import Cancelled, cancel_mother
from nsca_core.stages.fusion import Epochs, fuse
from nsca_core.stages.indexes import Indexes, track_innovation
from nsca_core.stages.ingest import Leads
from nsca_core.stages.noise import add_noise
from nsca_core.stages.peaks import Filtered, find_peaks
from nsca_core.stages.separation import Separated, separate
from nsca_core.stages.trains import Trains, find_trains

# Two results that come from outside: the segment's leads, and a recording of noise.
INGEST, RECORDED_NOISE = "ingest", "recorded-noise"


@dataclass(frozen=True)
class Stage:
    """``function`` turns the results of the stages in ``needs`` into a ``result``."""

    name: str
    needs: tuple[str, ...]
    function: Callable[..., Any]
    settings: Group
    result: type
    borrowed: tuple[str, ...] = ()  # the other groups of settings that shape its result

    def __call__(self, *inputs: Any) -> Any:
        return self.function(*inputs, settings=self.settings)


def chain(settings: Settings) -> list[Stage]:
    """The stages that these settings need for one segment, in order."""
    s = settings
    noise = (INGEST, RECORDED_NOISE) if s.noise.kind == "recorded" else (INGEST,)
    leads = INGEST if s.noise.kind == "none" else "noise"
    fusion = partial(fuse, tracking=s.indexes, beats=s.beats)
    voting = ("beats",) if s.fusion.rule == "vote" else ()  # the vote tries the peak detector
    stages = [
        Stage("noise", noise, add_noise, s.noise, Leads),
        Stage("peaks", (leads,), find_peaks, s.peaks, Filtered),
        Stage("ekf", ("peaks",), cancel_mother, s.ekf, Cancelled),
        Stage("indexes", ("ekf",), track_innovation, s.indexes, Indexes),
        Stage("fusion", ("peaks", "ekf", "indexes"), fusion, s.fusion, Epochs, voting),
        *(_of_auto(s, leads) if s.separation.algorithm == "space-time" else _of_the_paper(s)),
    ]
    needed = {"beats"}
    for stage in reversed(stages):
        if stage.name in needed:
            needed.update(stage.needs)
    return [stage for stage in stages if stage.name in needed]


def _of_auto(s: Settings, leads: str) -> list[Stage]:
    return [
        Stage(
            "trains",
            (leads, "peaks", "ekf", "fusion"),
            find_trains,
            s.separation,
            Trains,
            ("separation",),
        ),
        Stage("beats", ("peaks", "trains"), track_beats, s.beats, Beats),
    ]


def _of_the_paper(s: Settings) -> list[Stage]:
    needs: tuple[str, ...] = ("peaks", "ekf", "fusion")
    if s.separation.algorithm in ("jade", "pica"):  # these use no epochs
        needs = ("peaks", "ekf") if s.separation.input == "innovation" else ("peaks",)
    return [
        Stage("separation", needs, separate, s.separation, Separated),
        Stage("beats", ("peaks", "separation"), pick_beats, s.beats, Beats),
    ]


def run_chain(leads: Leads, settings: Settings, noise: Leads | None = None) -> dict[str, Any]:
    """The result of every stage for one segment, by the stage's name."""
    results: dict[str, Any] = {INGEST: leads, RECORDED_NOISE: noise}
    for stage in chain(settings):
        results[stage.name] = stage(*(results[name] for name in stage.needs))
    return results
