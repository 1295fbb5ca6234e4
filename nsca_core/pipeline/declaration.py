"""The stages in order: reading and added noise, the method's own, then the whole-record ones."""

from collections.abc import Callable, Iterator
from functools import partial

from nsca_core.pipeline.leads import Leads
from nsca_core.pipeline.measures import Measures, measure
from nsca_core.pipeline.noise import add_noise
from nsca_core.pipeline.score import Assessment, assess
from nsca_core.pipeline.stage import Given, Pipeline, Scope, Stage
from nsca_core.pipeline.stitch import Stitched, stitch, stitch_twin
from nsca_core.pipeline.waveform import Waveform, without_mother
from nsca_core.settings import Settings


def declare(method: Callable[[str, Settings], list[Stage]], settings: Settings) -> Pipeline:
    """The stages that these settings need.

    ``method`` takes the name of the stage that gives the leads. Its last stage must give `Beats`.
    """
    noisy = ("ingest", "recorded-noise") if settings.noise.kind == "recorded" else ("ingest",)
    leads = "ingest" if settings.noise.kind == "none" else "noise"
    own = method(leads, settings)
    shared = partial(Stage, scope=Scope.ALL_RECORDS)
    stages = [
        shared("recorded-noise", _as_read, (Given.NOISE,), Leads, stored_as="ingest"),
        Stage("ingest", _as_read, (Given.LEADS,), Leads),
        Stage("noise", add_noise, noisy, Leads, "noise"),
        *own,
        Stage("waveform", without_mother, (leads, own[-1].name), Waveform),
        *_of_the_record(own[-1].name, settings.beats.fetuses),
    ]
    needed: set[str | Given] = {stage.name for stage in stages if stage.scope is Scope.RECORD}
    for stage in reversed(stages):
        if stage.name in needed:
            needed.update(stage.inputs)
    return Pipeline({stage.name: stage for stage in stages if stage.name in needed}, settings)


def _of_the_record(beats: str, fetuses: int) -> Iterator[Stage]:
    """The whole-record stages, with the suffix _2 for a twin. Each gets the other twin's beats."""
    endings, whole = ("", "_2")[:fetuses], partial(Stage, scope=Scope.RECORD)
    for fetus, (end, join) in enumerate(zip(endings, (stitch, stitch_twin), strict=False), 1):
        yield whole(f"stitch{end}", join, (Given.SEGMENTS, beats), Stitched, "beats", fetus=fetus)
    for fetus, end in enumerate(endings, 1):
        own, twin = f"stitch{end}", [f"stitch{other}" for other in endings if other != end]
        measured: tuple[str | Given, ...] = (own, Given.SEGMENTS, "waveform", *twin)
        scored: tuple[str | Given, ...] = (own, Given.REFERENCE, *twin)
        yield whole(f"measures{end}", measure, measured, Measures, "measures", fetus=fetus)
        yield whole(f"score{end}", assess, scored, Assessment, "score", fetus=fetus)


def _as_read(leads: Leads | None) -> Leads | None:
    return leads
