"""A record's stages as a graph of datasets: what each needs, and how it is computed."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from nsca.storage.config import Config
from nsca.storage.digest import digest
from nsca.storage.recordings.inputs import Header, OpenSource, read_noise
from nsca.storage.store.layout import stage_path
from nsca.tasks.jobs import Job
from nsca.tasks.keys import RESULT, key_maker, settings_of_ingest
from nsca_core.chain import INGEST, RECORDED_NOISE, Stage, chain
from nsca_core.errors import BadRecord
from nsca_core.signals.segments import Segment, cut
from nsca_core.stages.ingest import Leads
from nsca_core.stages.measures import Measures, measure
from nsca_core.stages.score import Assessment, assess
from nsca_core.stages.stitch import Stitched, stitch


@dataclass(frozen=True, eq=False)
class Node:
    """One dataset. ``compute`` is given an iterator over the results of ``inputs``."""

    stage: str
    key: str
    result: type
    compute: Callable[[Iterator[Any]], Any]
    inputs: tuple["Node", ...] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)
    leads: tuple[str, ...] = ()
    start_s: float = 0.0

    @property
    def path(self) -> str:
        return stage_path(self.stage, self.key)


@dataclass(frozen=True)
class Graph:
    key: str  # of the record's result
    segments: list[Segment]
    parts: list[dict[str, Node]]  # for each segment, by stage
    stitch: Node
    measures: Node
    score: Node | None

    @property
    def ends(self) -> list[Node]:
        """The stages of the whole record."""
        return [node for node in (self.stitch, self.measures, self.score) if node]

    @property
    def nodes(self) -> list[Node]:
        """The stages of each segment, and then those of the record."""
        return [node for part in self.parts for node in part.values()] + self.ends


def build_graph(job: Job, config: Config, header: Header, file: Callable[[], OpenSource]) -> Graph:
    """``file`` opens the recording, which only ``ingest`` and ``score`` need."""
    keys, segments = key_maker(config, job.noise)(job.subject), cut(header.duration_s)
    outside = {}
    if job.noise:
        load = partial(read_noise, job.noise.source, config.noise)
        outside[RECORDED_NOISE] = Node(INGEST, keys[RECORDED_NOISE], Leads, lambda _: load())

    def part(segment: Segment) -> dict[str, Node]:
        def node(name: str, *fields: Any) -> Node:
            key = digest(segment.start_s, segment.stop_s, keys[name])
            return replace(Node(name, key, *fields), leads=header.leads, start_s=segment.start_s)

        read, settings = partial(_read, file, segment), settings_of_ingest(job.subject.ingest)
        nodes = {INGEST: node(INGEST, Leads, read, (), settings)}
        for stage in chain(config):
            inputs = tuple((nodes | outside)[need] for need in stage.needs)
            run, settings = partial(_run, stage), stage.settings.model_dump(mode="json")
            nodes[stage.name] = node(stage.name, stage.result, run, inputs, settings)
        return nodes

    parts = [part(segment) for segment in segments]
    beats = tuple(nodes["beats"] for nodes in parts)
    leads = tuple(nodes.get("noise", nodes[INGEST]) for nodes in parts)
    whole = Node("stitch", keys["stitch"], Stitched, partial(stitch, segments), beats)
    run = partial(_measure, segments)
    measures = Node("measures", keys["measures"], Measures, run, (whole, *leads), {}, header.leads)
    score = None
    if header.has_reference:
        score = Node("score", keys["score"], Assessment, partial(_assess, file), (whole,))
    return Graph(keys[RESULT], segments, parts, whole, measures, score)


def _read(file: Callable[[], OpenSource], segment: Segment, _: Iterator[Any]) -> Leads:
    return file().leads(segment)


def _run(stage: Stage, inputs: Iterator[Any]) -> Any:
    return stage(*inputs)


def _measure(segments: list[Segment], inputs: Iterator[Any]) -> Measures:
    return measure(next(inputs), segments, inputs)


def _assess(file: Callable[[], OpenSource], inputs: Iterator[Any]) -> Assessment:
    try:
        reference = file().reference()
    except BadRecord as error:  # a bad reference costs the score, not the beats
        return Assessment(np.empty(0), notes=(f"{error} Not scored.",))
    return assess(next(inputs), *reference)
