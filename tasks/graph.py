"""A record's stages as a graph of datasets: what each needs, and how it is computed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from nsca.config import Config
from nsca.readers.inputs import Header, OpenSource, read_noise, read_reference
from nsca.storage.digest import digest
from nsca.storage.store.layout import stage_path
from nsca.tasks.jobs import Files
from nsca.tasks.keys import RESULT, Keys, settings_of_ingest
from nsca_core.pipeline.run import INGEST, RECORDED_NOISE, REFERENCE, SEGMENTS, Scope, Stage
from nsca_core.signals.segments import Segment, cut
from nsca_core.stages.ingest import Leads

Fetch = Callable[["Node"], Any]


@dataclass(frozen=True, eq=False)
class Node:
    """One dataset. ``compute`` is given a function that fetches the result of another node."""

    stage: str
    key: str
    result: type
    compute: Callable[[Fetch], Any]
    inputs: tuple["Node", ...] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)
    leads: tuple[str, ...] = ()
    start_s: float = 0.0

    @property
    def path(self) -> str:
        return stage_path(self.stage, self.key)


class Graph:
    """The nodes of one record under one configuration.

    ``file`` opens the recording, which only ``ingest`` and ``score`` need.
    """

    def __init__(
        self,
        files: Files,
        config: Config,
        noise: Files | None,
        header: Header,
        file: Callable[[], OpenSource],
    ) -> None:
        self._files, self._config, self._header, self._file = files, config, header, file
        self.keys, self.segments = Keys(config, noise), cut(header.duration_s)
        self.key = self.keys.of(RESULT, files)
        self.outside: dict[str, Node] = {}
        if noise:
            load = partial(read_noise, noise.source, config.noise.fs_hz)
            key = self.keys.of(RECORDED_NOISE, files)
            self.outside[RECORDED_NOISE] = Node(INGEST, key, Leads, lambda _: load())
        self.parts = [self._of_segment(segment) for segment in self.segments]
        self.ends: dict[str, Node] = {}
        for stage in self.keys.stages.values():
            is_possible = header.has_reference or REFERENCE not in stage.inputs
            if stage.scope is Scope.RECORD and is_possible:
                self.ends[stage.name] = self._node(stage, self.keys.of(stage.name, files), None)

    @property
    def nodes(self) -> list[Node]:
        """The stages of each segment, and then those of the record."""
        return [node for part in (*self.parts, self.ends) for node in part.values()]

    def each_segment(self, name: str) -> list[Node]:
        return [part[name] for part in self.parts]

    def _of_segment(self, segment: Segment) -> dict[str, Node]:
        def key(name: str) -> str:
            return digest(segment.start_s, segment.stop_s, self.keys.of(name, self._files))

        def read(_: Fetch) -> Leads:
            return self._file().leads(segment)

        settings, leads = settings_of_ingest(self._files.ingest), self._header.leads
        part = {
            INGEST: Node(INGEST, key(INGEST), Leads, read, (), settings, leads, segment.start_s)
        }
        for stage in self.keys.stages.values():
            if stage.scope is Scope.SEGMENT:
                part[stage.name] = self._node(stage, key(stage.name), part, segment.start_s)
        return part

    def _node(
        self, stage: Stage, key: str, part: Mapping[str, Node] | None, start_s: float = 0.0
    ) -> Node:
        """A stage of one segment's ``part`` or, with None, of the whole record."""
        near = {**self.outside, **(self.ends if part is None else part)}

        def nodes_of(name: str) -> Sequence[Node]:
            if name in (SEGMENTS, REFERENCE):
                return ()
            return [near[name]] if name in near else self.each_segment(name)

        def argument(name: str, fetch: Fetch) -> Any:
            if name == SEGMENTS:
                return self.segments
            if name == REFERENCE:
                return read_reference(self._file())
            return fetch(near[name]) if name in near else map(fetch, self.each_segment(name))

        def compute(fetch: Fetch) -> Any:
            return stage.run([argument(name, fetch) for name in stage.inputs], self._config)

        inputs = tuple(node for name in stage.inputs for node in nodes_of(name))
        settings, leads = self.keys.settings_of(stage), self._header.leads
        return Node(stage.name, key, stage.result, compute, inputs, settings, leads, start_s)
