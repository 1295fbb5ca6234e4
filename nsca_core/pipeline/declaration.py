"""The stages in order, for each kind of record.

For an ECG these are reading, added noise, the method's own stages, and the whole-record stages.
Leads sampled too slowly for an ECG skip the method. A monitor's traces have no segments.
"""

from collections.abc import Callable, Iterator
from functools import partial

from nsca_core.measures.heart import FetalHeart
from nsca_core.pipeline.stage import Given, Pipeline, Scope, Stage
from nsca_core.pipeline.stitch import stitch, stitch_twin, too_slow_for_beats
from nsca_core.settings import Settings
from nsca_core.stages.inputs import ECG, EHG, TRACE, Leads, Traces, as_read
from nsca_core.stages.measures import Measures, measure
from nsca_core.stages.noise import add_noise
from nsca_core.stages.score import Assessment, assess
from nsca_core.stages.traces import screen, screen_twin
from nsca_core.stages.uterus import (
    UterineSignals,
    contractions,
    contractions_of_traces,
    uterine_signals,
)
from nsca_core.stages.waveform import Waveform, without_mother
from nsca_core.uterus.contractions import Uterus

_whole = partial(Stage, scope=Scope.RECORD)


def declare(method: Callable[[str, Settings], list[Stage]], settings: Settings) -> Pipeline:
    """The stages that these settings need.

    Args:
        method: Gives a method's own stages, from the name of the stage that gives the leads and
            from the settings. The last of them must give `Beats`.
        settings: They decide whether noise is added, and whether twins are followed.
    """
    leads = "ingest" if settings.noise.kind == "none" else "noise"
    noise_inputs = (
        ("ingest", "recorded-noise") if settings.noise.kind == "recorded" else ("ingest",)
    )
    own = method(leads, settings)
    beats = own[-1].name
    fetuses = range(1, settings.beats.fetuses + 1)

    shared = partial(Stage, scope=Scope.ALL_RECORDS)
    of_leads = [
        shared("recorded-noise", as_read, (Given.NOISE,), Leads, stored_as="ingest"),
        Stage("ingest", as_read, (Given.LEADS,), Leads),
        Stage("noise", add_noise, noise_inputs, Leads, "noise"),
        Stage("uterus", uterine_signals, (leads,), UterineSignals),
        _whole("contractions", contractions, (Given.SEGMENTS, "uterus"), Uterus),
    ]
    waveform = Stage("waveform", without_mother, (leads, beats), Waveform)
    no_beats = _whole("stitch", too_slow_for_beats, (Given.SEGMENTS,), FetalHeart)
    by_kind = {
        ECG: [*of_leads, *own, waveform, *_of_beats(beats, fetuses)],
        EHG: [*of_leads, no_beats, _measures(1, "stitch")],
        TRACE: list(_of_traces(fetuses)),
    }
    return Pipeline({kind: _needed(stages) for kind, stages in by_kind.items()}, settings)


def _of_beats(beats: str, fetuses: range) -> Iterator[Stage]:
    """The whole-record stages of each fetus. Those of a twin also get the other's beats."""
    for fetus in fetuses:
        join, name = stitch if fetus == 1 else stitch_twin, _named("stitch", fetus)
        yield _whole(name, join, (Given.SEGMENTS, beats), FetalHeart, "beats", fetus=fetus)
    for fetus in fetuses:
        own = _named("stitch", fetus)
        twin = [_named("stitch", other) for other in fetuses if other != fetus]
        scored: tuple[str | Given, ...] = (own, Given.REFERENCE, *twin)
        yield _measures(fetus, own, Given.SEGMENTS, "waveform", *twin)
        yield _whole(_named("score", fetus), assess, scored, Assessment, "score", fetus=fetus)


def _of_traces(fetuses: range) -> Iterator[Stage]:
    yield _whole("traces", as_read, (Given.TRACES,), Traces)
    yield _whole("contractions", contractions_of_traces, ("traces",), Uterus)
    for fetus in fetuses:
        function, name = screen if fetus == 1 else screen_twin, _named("screen", fetus)
        yield _whole(name, function, ("traces",), FetalHeart, "beats", fetus=fetus)
        yield _measures(fetus, name)


def _measures(fetus: int, heart: str, *more: str | Given) -> Stage:
    inputs = heart, "contractions", Given.ACCELERATION_LIMIT, *more
    return _whole(_named("measures", fetus), measure, inputs, Measures, "measures", fetus=fetus)


def _named(stage: str, fetus: int) -> str:
    return stage if fetus == 1 else f"{stage}_{fetus}"


def _needed(stages: list[Stage]) -> dict[str, Stage]:
    """The whole-record stages and everything that they depend on, by name."""
    needed: set[str | Given] = {stage.name for stage in stages if stage.scope is Scope.RECORD}
    for stage in reversed(stages):
        if stage.name in needed:
            needed.update(stage.inputs)
    return {stage.name: stage for stage in stages if stage.name in needed}
