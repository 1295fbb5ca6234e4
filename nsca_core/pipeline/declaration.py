"""The stages in order, for each kind of record.

For an ECG these are reading, added noise, the method's own stages, and the whole-record stages.
Leads sampled too slowly for an ECG skip the method. A monitor's traces have no segments.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar

from nsca_core.kinds import ECG, EHG, TRACE
from nsca_core.pipeline.leads import Leads
from nsca_core.pipeline.measures import Measures, measure
from nsca_core.pipeline.noise import add_noise
from nsca_core.pipeline.score import Assessment, assess
from nsca_core.pipeline.stage import Given, Pipeline, Scope, Stage
from nsca_core.pipeline.stitch import Stitched, stitch, stitch_twin, too_slow_for_beats
from nsca_core.pipeline.traces import Traces, screen, screen_twin
from nsca_core.pipeline.uterus import (
    UterineSignals,
    Uterus,
    contractions,
    contractions_of_traces,
    uterine_signals,
)
from nsca_core.pipeline.waveform import Waveform, without_mother
from nsca_core.settings import Settings

Read = TypeVar("Read")
_whole = partial(Stage, scope=Scope.RECORD)


def declare(method: Callable[[str, Settings], list[Stage]], settings: Settings) -> Pipeline:
    """The stages that these settings need.

    ``method`` takes the name of the stage that gives the leads. Its last stage must give `Beats`.
    """
    noisy = ("ingest", "recorded-noise") if settings.noise.kind == "recorded" else ("ingest",)
    leads = "ingest" if settings.noise.kind == "none" else "noise"
    own, endings = method(leads, settings), ("", "_2")[: settings.beats.fetuses]
    shared = partial(Stage, scope=Scope.ALL_RECORDS)
    of_leads = [
        shared("recorded-noise", _as_read, (Given.NOISE,), Leads, stored_as="ingest"),
        Stage("ingest", _as_read, (Given.LEADS,), Leads),
        Stage("noise", add_noise, noisy, Leads, "noise"),
        Stage("uterus", uterine_signals, (leads,), UterineSignals),
        _whole("contractions", contractions, (Given.SEGMENTS, "uterus"), Uterus),
    ]
    waveform = Stage("waveform", without_mother, (leads, own[-1].name), Waveform)
    no_beats = _whole("stitch", too_slow_for_beats, (Given.SEGMENTS,), Stitched)
    by_kind = {
        ECG: [*of_leads, *own, waveform, *_of_beats(own[-1].name, endings)],
        EHG: [*of_leads, no_beats, _measures("", "stitch")],
        TRACE: list(_of_traces(endings)),
    }
    return Pipeline({kind: _needed(stages) for kind, stages in by_kind.items()}, settings)


def _of_beats(beats: str, endings: tuple[str, ...]) -> Iterator[Stage]:
    """The whole-record stages, with the suffix _2 for a twin. Each gets the other twin's beats."""
    for fetus, (end, join) in enumerate(zip(endings, (stitch, stitch_twin), strict=False), 1):
        yield _whole(f"stitch{end}", join, (Given.SEGMENTS, beats), Stitched, "beats", fetus=fetus)
    for fetus, end in enumerate(endings, 1):
        own, twin = f"stitch{end}", [f"stitch{other}" for other in endings if other != end]
        scored: tuple[str | Given, ...] = (own, Given.REFERENCE, *twin)
        yield _measures(end, own, Given.SEGMENTS, "waveform", *twin)
        yield _whole(f"score{end}", assess, scored, Assessment, "score", fetus=fetus)


def _of_traces(endings: tuple[str, ...]) -> Iterator[Stage]:
    yield _whole("traces", _as_read, (Given.TRACES,), Traces)
    yield _whole("contractions", contractions_of_traces, ("traces",), Uterus)
    for fetus, (end, each) in enumerate(zip(endings, (screen, screen_twin), strict=False), 1):
        yield _whole(f"screen{end}", each, ("traces",), Stitched, "beats", fetus=fetus)
        yield _measures(end, f"screen{end}")


def _measures(ending: str, heart: str, *more: str | Given) -> Stage:
    inputs = heart, "contractions", Given.ACCELERATION_LIMIT, *more
    fetus = 2 if ending else 1
    return _whole(f"measures{ending}", measure, inputs, Measures, "measures", fetus=fetus)


def _needed(stages: list[Stage]) -> dict[str, Stage]:
    """The whole-record stages and everything that they depend on, by name."""
    needed: set[str | Given] = {stage.name for stage in stages if stage.scope is Scope.RECORD}
    for stage in reversed(stages):
        if stage.name in needed:
            needed.update(stage.inputs)
    return {stage.name: stage for stage in stages if stage.name in needed}


def _as_read(given: Read) -> Read:
    return given
