"""The key of every stage of a record: a digest of its code, its settings and its inputs' keys."""

from collections.abc import Callable
from functools import cache, cached_property
from importlib.metadata import version
from typing import Any

from nsca.config import Config
from nsca.readers.inputs import opened, read_noise, read_reference
from nsca.readers.settings import IngestSettings
from nsca.storage.code_digest import code_of
from nsca.storage.digest import digest
from nsca.storage.store.records import results_of
from nsca.tasks.jobs import Files
from nsca_core.methods import METHODS
from nsca_core.methods.choosing import pipeline_of
from nsca_core.pipeline.stage import Given, Scope, Stage
from nsca_core.signals.segments import Segment, cut

# The code behind each input that no stage produces.
READERS: dict[Given, Callable[..., Any]] = {
    Given.LEADS: opened,
    Given.NOISE: read_noise,
    Given.SEGMENTS: cut,
    Given.REFERENCE: read_reference,
}


class Keys:
    """The keys of one method under one configuration. Computing them opens no recording.

    A stage's *recipe* is a digest of the code and settings of the stage and of all before it, and
    is the same for every record. Its key adds the files that it depends on.
    """

    def __init__(self, method: str, config: Config, noise: Files | None) -> None:
        self.pipeline = pipeline_of(method, config)
        # A recording of noise is identified by its content, not by its path.
        self._groups = config.model_dump(mode="json", exclude={"noise": {"file", "fs_hz"}})
        recipes: dict[str | Given, str] = {given: code_of(f) for given, f in READERS.items()}
        if noise:
            reader = recipes[Given.NOISE]
            recipes[Given.NOISE] = digest(reader, noise.content_key, config.noise.fs_hz)
        self._recipes, self._scored = recipes, set[str | Given]([Given.REFERENCE])
        for stage in self.pipeline.stages.values():
            settings = {argument: self._groups[name] for argument, name in stage.groups.items()}
            inputs = [recipes[name] for name in stage.inputs]
            recipes[stage.name] = digest(stage.name, _code(stage), settings, inputs)
            if self._scored.intersection(stage.inputs):
                self._scored.add(stage.name)
        ends = [recipes[s.name] for s in self.pipeline.stages.values() if s.scope is Scope.RECORD]
        self._result = digest(code_of(results_of), self._groups["measures"], ends)

    def of(self, files: Files, stage: Stage, segment: Segment | None = None) -> str:
        """The key of a stage's result for the whole record, or for one segment."""
        if stage.scope is Scope.ALL_RECORDS:
            return self._recipes[stage.name]
        place = (segment.start_s, segment.stop_s) if segment else None
        return digest(self._recipes[stage.name], place, _files(files, stage.name in self._scored))

    def of_result(self, files: Files) -> str:
        """The key of all that is stored of a record under its label."""
        return digest(self._result, files.ingest.recorded_at, _files(files, with_reference=True))

    def settings_of(self, files: Files, stage: Stage) -> dict[str, Any]:
        """The stage's own group of settings, as recorded in its dataset."""
        if Given.LEADS in stage.inputs:
            return settings_of_ingest(files.ingest)
        return dict(self._groups.get(stage.settings, {}))

    @cached_property
    def code(self) -> str:
        """A digest of all the code behind a result."""
        ends = code_of(results_of), code_of(*READERS.values())
        return digest(ends, [_code(stage) for stage in self.pipeline.stages.values()])


def _files(files: Files, with_reference: bool) -> list[Any]:
    reference = files.reference_key, files.ingest.reference, files.source.names_fetal_reference
    return [files.content_key, _reading_key(files.ingest), reference if with_reference else None]


def settings_of_ingest(ingest: IngestSettings) -> dict[str, Any]:
    """The reading settings that change the leads, and not just the score or the catalogue."""
    return ingest.model_dump(mode="json", exclude={"reference", "recorded_at"})


@cache
def _reading_key(ingest: IngestSettings) -> str:
    return digest(settings_of_ingest(ingest))


def _code(stage: Stage) -> str:
    return digest(stage.function.__name__, code_of(stage.function, stage.result))


def installed_code() -> str:
    """What a worker must share with the flow: the release, and the code of every stage."""
    noisy = {"noise": {"kind": "wgn"}}
    codes = [Keys(method, Config.of(method, noisy), None).code for method in METHODS]
    return digest(version("nsca-pipeline"), codes)
