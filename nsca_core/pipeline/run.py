"""The pipeline, declared once. Runs in memory, keys, plans and tasks are all derived from this."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

from nsca_core.settings import Settings
from nsca_core.signals.segments import Segment
from nsca_core.stages.beats import Beats, pick_beats, track_beats
from nsca_core.stages.ekf import Cancelled, cancel_mother
from nsca_core.stages.fusion import Epochs, fuse
from nsca_core.stages.indexes import Indexes, track_innovation
from nsca_core.stages.ingest import Leads
from nsca_core.stages.measures import Measures, measure
from nsca_core.stages.noise import add_noise
from nsca_core.stages.peaks import Filtered, find_peaks
from nsca_core.stages.score import Assessment, assess
from nsca_core.stages.separation import Separated, separate
from nsca_core.stages.stitch import Stitched, stitch, stitch_twin
from nsca_core.stages.trains import Trains, find_trains
from nsca_core.stages.waveform import Waveform, without_mother

# What comes from outside: each segment's leads, a recording of noise, the list of segments, and
# the reference beats.
INGEST, RECORDED_NOISE, SEGMENTS, REFERENCE = "ingest", "recorded-noise", "segments", "reference"


class Scope(Enum):
    SEGMENT = "segment"
    RECORD = "record"


@dataclass(frozen=True)
class Stage:
    """A step that turns the results of ``inputs`` into a ``result``.

    ``function`` takes the inputs in their order. A stage of the whole record gets an input that
    belongs to segments as an iterator over them. ``settings`` names the group of settings for each
    further argument. A stage of the whole record belongs to the result of one ``fetus``.
    """

    name: str
    scope: Scope
    inputs: tuple[str, ...]
    function: Callable[..., Any]
    result: type
    settings: Mapping[str, str] = field(default_factory=dict)
    fetus: int = 1

    def run(self, inputs: Sequence[Any], settings: Settings) -> Any:
        groups = {argument: getattr(settings, name) for argument, name in self.settings.items()}
        return self.function(*inputs, **groups)


def pipeline(settings: Settings) -> dict[str, Stage]:
    """The stages that these settings need, by name and in order."""
    segment, record = Scope.SEGMENT, Scope.RECORD
    noise = (INGEST, RECORDED_NOISE) if settings.noise.kind == "recorded" else (INGEST,)
    leads = INGEST if settings.noise.kind == "none" else "noise"
    fusion = {**_own("fusion"), "tracking": "indexes"}
    if settings.fusion.rule == "vote":  # it tries the peak detector
        fusion["beats"] = "beats"
    is_auto = settings.separation.algorithm == "space-time"
    stages = [
        Stage("noise", segment, noise, add_noise, Leads, _own("noise")),
        Stage("peaks", segment, (leads,), find_peaks, Filtered, _own("peaks")),
        Stage("ekf", segment, ("peaks",), cancel_mother, Cancelled, _own("ekf")),
        Stage("indexes", segment, ("ekf",), track_innovation, Indexes, _own("indexes")),
        Stage("fusion", segment, ("peaks", "ekf", "indexes"), fuse, Epochs, fusion),
        *(_stages_of_auto(leads) if is_auto else _stages_of_the_paper(settings)),
        Stage("waveform", segment, (leads, "beats"), without_mother, Waveform),
        *_stages_of_the_record(settings.beats.fetuses),
    ]
    needed = {stage.name for stage in stages if stage.scope is record}
    for stage in reversed(stages):
        if stage.name in needed:
            needed.update(stage.inputs)
    return {stage.name: stage for stage in stages if stage.name in needed}


def stages_by_fetus(settings: Settings, scored: bool) -> dict[int, list[str]]:
    """The names of the stages of the whole record, for each fetus."""
    names: dict[int, list[str]] = {}
    for stage in pipeline(settings).values():
        if stage.scope is Scope.RECORD and (scored or REFERENCE not in stage.inputs):
            names.setdefault(stage.fetus, []).append(stage.name)
    return names


def _stages_of_auto(leads: str) -> list[Stage]:
    searched = (leads, "peaks", "ekf", "fusion")
    groups = {**_own("separation"), "beats": "beats"}
    return [
        Stage("trains", Scope.SEGMENT, searched, find_trains, Trains, groups),
        Stage("beats", Scope.SEGMENT, ("peaks", "trains"), track_beats, Beats, _own("beats")),
    ]


def _stages_of_the_paper(settings: Settings) -> list[Stage]:
    inputs: tuple[str, ...] = ("peaks", "ekf", "fusion")
    if settings.separation.algorithm in ("jade", "pica"):  # these use no epochs
        inputs = ("peaks", "ekf") if settings.separation.input == "innovation" else ("peaks",)
    return [
        Stage("separation", Scope.SEGMENT, inputs, separate, Separated, _own("separation")),
        Stage("beats", Scope.SEGMENT, ("peaks", "separation"), pick_beats, Beats, _own("beats")),
    ]


def _stages_of_the_record(fetuses: int) -> Iterator[Stage]:
    """Those of a second fetus have names that end in _2. Each looks at the other's beats too."""
    endings, record = ("", "_2")[:fetuses], Scope.RECORD
    for fetus, (end, join) in enumerate(zip(endings, (stitch, stitch_twin), strict=False), 1):
        inputs = SEGMENTS, "beats"
        yield Stage(f"stitch{end}", record, inputs, join, Stitched, _own("beats"), fetus)
    for fetus, end in enumerate(endings, 1):
        own, twin = f"stitch{end}", [f"stitch{other}" for other in endings if other != end]
        measured, scored = (own, SEGMENTS, "waveform", *twin), (own, REFERENCE, *twin)
        yield Stage(f"measures{end}", record, measured, measure, Measures, _own("measures"), fetus)
        yield Stage(f"score{end}", record, scored, assess, Assessment, _own("score"), fetus)


def _own(group: str) -> dict[str, str]:
    return {"settings": group}


class Run:
    """The pipeline in memory, for one record. A stage is computed when it is first asked for.

    ``read`` gives a segment's leads, and ``outside`` any recorded noise and reference. Only one
    segment's results are held at a time, apart from those of the stages in ``kept``.
    """

    def __init__(
        self,
        settings: Settings,
        segments: Sequence[Segment],
        read: Callable[[Segment], Leads],
        outside: Mapping[str, Any] | None = None,
        kept: Sequence[str] = ("beats",),
    ) -> None:
        self._settings, self._stages, self._read = settings, pipeline(settings), read
        self._of_record: dict[str, Any] = {SEGMENTS: segments, **(outside or {})}
        self._of_segments: dict[tuple[Segment, str], Any] = {}
        self._kept = kept

    def __getitem__(self, name: str) -> Any:
        """A stage's result; or, if it has one for each segment, an iterator over them."""
        if name in self._of_record:
            return self._of_record[name]
        stage = self._stages.get(name)
        if stage is None or stage.scope is Scope.SEGMENT:
            return self._each_segment(name)
        self._of_record[name] = stage.run([self[each] for each in stage.inputs], self._settings)
        return self._of_record[name]

    def of_segment(self, segment: Segment, name: str) -> Any:
        if name == RECORDED_NOISE:
            return self._of_record.get(name)
        if (segment, name) not in self._of_segments:
            if name == INGEST:
                result = self._read(segment)
            else:
                stage = self._stages[name]
                inputs = [self.of_segment(segment, each) for each in stage.inputs]
                result = stage.run(inputs, self._settings)
            self._of_segments[segment, name] = result
        return self._of_segments[segment, name]

    def _each_segment(self, name: str) -> Iterator[Any]:
        for segment in self._of_record[SEGMENTS]:
            for other, stage in list(self._of_segments):
                if other != segment and stage not in self._kept:
                    del self._of_segments[other, stage]
            yield self.of_segment(segment, name)


def segment_results(leads: Leads, settings: Settings, noise: Leads | None = None) -> dict[str, Any]:
    """The result of every stage of one segment, by the stage's name."""
    duration_s = leads.signal.shape[1] / leads.fs_hz
    segment = Segment(0.0, duration_s, 0.0, duration_s)
    run = Run(settings, [segment], lambda _: leads, {RECORDED_NOISE: noise})
    names = [name for name, stage in pipeline(settings).items() if stage.scope is Scope.SEGMENT]
    return {name: run.of_segment(segment, name) for name in (INGEST, *names)}
