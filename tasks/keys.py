"""The key of every stage of a record: a digest of its code, its settings and its inputs' keys."""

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
from nsca_core.pipeline.run import (
    INGEST,
    RECORDED_NOISE,
    REFERENCE,
    SEGMENTS,
    Scope,
    Stage,
    pipeline,
)
from nsca_core.signals.segments import cut

RESULT = "result"
SOURCES = {INGEST: opened, RECORDED_NOISE: read_noise, SEGMENTS: cut, REFERENCE: read_reference}


class Keys:
    """The keys under one configuration. None needs the recording to be opened.

    A stage's *recipe* is a digest of the code and settings of the stage and of all before it, and
    is the same for every record. Its key adds the files that it depends on.
    """

    def __init__(self, config: Config, noise: Files | None) -> None:
        self.stages = pipeline(config)
        # A recording of noise counts by its content, wherever it lies.
        self._groups = config.model_dump(mode="json", exclude={"noise": {"file", "fs_hz"}})
        self._recipes = {name: code_of(function) for name, function in SOURCES.items()}
        if noise:
            recorded = self._recipes[RECORDED_NOISE], noise.content_key, config.noise.fs_hz
            self._recipes[RECORDED_NOISE] = digest(*recorded)
        self._scored = {REFERENCE, RESULT}
        for stage in self.stages.values():
            inputs = [self._recipes[name] for name in stage.inputs]
            settings = {argument: self._groups[name] for argument, name in stage.settings.items()}
            self._recipes[stage.name] = digest(stage.name, _code(stage), settings, inputs)
            if self._scored.intersection(stage.inputs):
                self._scored.add(stage.name)
        ends = [self._recipes[s.name] for s in self.stages.values() if s.scope is Scope.RECORD]
        self._recipes[RESULT] = digest(code_of(results_of), self._groups["measures"], ends)

    def of(self, name: str, files: Files) -> str:
        """The key of a stage, or of the `RESULT`. A segment's key follows from its stage's."""
        recipe = self._recipes[name]
        if name == RECORDED_NOISE:
            return recipe
        parts: list[Any] = [recipe, files.content_key, _reading_key(files.ingest)]
        if name in self._scored:
            source = files.source
            parts += [files.reference_key, files.ingest.reference, source.names_fetal_reference]
        return digest(*parts, *["recorded_at"] * (name == RESULT and files.ingest.recorded_at))

    def settings_of(self, stage: Stage) -> dict[str, Any]:
        """The stage's own group of settings, as its dataset shows them."""
        return dict(self._groups.get(stage.settings.get("settings", ""), {}))

    @cached_property
    def code(self) -> str:
        """A digest of all the code behind a result."""
        ends = code_of(results_of), code_of(*SOURCES.values())
        return digest(ends, [_code(stage) for stage in self.stages.values()])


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
    codes = [Keys(Config.of(method, noisy), None).code for method in ("auto", "gevd-union")]
    return digest(version("nsca-pipeline"), codes)
