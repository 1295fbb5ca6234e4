"""The key of every stage of a record: a digest of its code, its settings and its inputs' keys."""

import ast
import sys
import sysconfig
from collections.abc import Callable, Container
from contextlib import suppress
from functools import cache, cached_property
from importlib.machinery import ModuleSpec
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from nsca.config import Config
from nsca.digests import PACKAGES, code_of, digest, imports_of, syntax_of, version_of
from nsca.readers.inputs import opened, read_noise, read_reference
from nsca.readers.settings import IngestSettings
from nsca.storage.store.records import results_of
from nsca.tasks.jobs import Files
from nsca_core.measures.episodes import acceleration_limit
from nsca_core.methods import METHODS
from nsca_core.methods.choosing import pipeline_of
from nsca_core.pipeline.stage import Given, Scope, Stage
from nsca_core.signals.segments import Segment, cut

# The code behind each input that no stage produces.
READERS: dict[Given, Callable[..., Any]] = {
    Given.LEADS: opened,
    Given.TRACES: opened,
    Given.ACCELERATION_LIMIT: acceleration_limit,
    Given.NOISE: read_noise,
    Given.SEGMENTS: cut,
    Given.REFERENCE: read_reference,
}

INSTALLED = [Path(sysconfig.get_path(name)).resolve() for name in ("purelib", "platlib")]


class Keys:
    """The keys of one method under one configuration. Computing them opens no recording.

    A stage's *recipe* is a digest of the code and settings of the stage and of all before it, and
    is the same for every record. Its key adds the files that it depends on. A file's kind isn't
    known until it is opened, so a result's key covers the stages of every kind.
    """

    def __init__(self, method: str, config: Config, noise: Files | None) -> None:
        self.pipeline, self._method = pipeline_of(method, config), method
        # A recording of noise is identified by its content, not by its path.
        self._groups = config.model_dump(mode="json", exclude={"noise": {"file", "fs_hz"}})
        recipes: dict[Stage | Given, str] = {given: code_of(f) for given, f in READERS.items()}
        if noise:
            reader = recipes[Given.NOISE]
            recipes[Given.NOISE] = digest(reader, noise.content_key, config.noise.fs_hz)
        self._recipes, self._given = recipes, dict[Stage, set[Given]]()
        for stages in self.pipeline.by_kind.values():
            for stage in (each for each in stages.values() if each not in recipes):
                self._add(stage, [n if isinstance(n, Given) else stages[n] for n in stage.inputs])
        ends = [recipes[stage] for stage in self._given if stage.scope is Scope.RECORD]
        self._result = digest(code_of(results_of), self._groups["measures"], ends)

    def _add(self, stage: Stage, inputs: list[Stage | Given]) -> None:
        settings = {argument: self._groups[name] for argument, name in stage.groups.items()}
        recipes = [self._recipes[each] for each in inputs]
        self._recipes[stage] = digest(stage.name, self._code(stage), settings, recipes)
        given = ({each} if isinstance(each, Given) else self._given[each] for each in inputs)
        self._given[stage] = set().union(*given)

    def of(self, files: Files, stage: Stage, segment: Segment | None = None) -> str:
        """The key of a stage's result for the whole record, or for one segment."""
        if stage.scope is Scope.ALL_RECORDS:
            return self._recipes[stage]
        place = (segment.start_s, segment.stop_s) if segment else None
        return digest(self._recipes[stage], place, _files(files, self._given[stage]))

    def of_result(self, files: Files) -> str:
        """The key of a record's final result."""
        of_header = files.ingest.recorded_at, files.ingest.age_from_header
        return digest(self._result, of_header, _files(files, list(Given)))

    def settings_of(self, files: Files, stage: Stage) -> dict[str, Any]:
        """The stage's own group of settings, as recorded in its dataset."""
        if Given.LEADS in stage.inputs or Given.TRACES in stage.inputs:
            return settings_of_ingest(files.ingest)
        return dict(self._groups.get(stage.settings, {}))

    @cached_property
    def code(self) -> str:
        """A digest of all the code behind a result."""
        ends = code_of(results_of), code_of(*READERS.values())
        return digest(ends, [self._code(stage) for stage in self._given])

    def _code(self, stage: Stage) -> str:
        own = own_code_of(self._method) if stage.detector else ""
        return digest(stage.function.__name__, code_of(stage.function, stage.result), own)


def _files(files: Files, given: Container[Given]) -> list[Any]:
    reference = files.reference_key, files.ingest.reference, files.source.names_fetal_reference
    return [
        files.content_key,
        _reading_key(files.ingest),
        reference if Given.REFERENCE in given else None,
        files.acceleration_limit if Given.ACCELERATION_LIMIT in given else None,
    ]


def settings_of_ingest(ingest: IngestSettings) -> dict[str, Any]:
    """The reading settings that change the leads, and not just the score or the catalogue."""
    return ingest.model_dump(mode="json", exclude={"reference", "recorded_at", "age_from_header"})


@cache
def _reading_key(ingest: IngestSettings) -> str:
    return digest(settings_of_ingest(ingest))


def installed_code() -> str:
    """What a worker must share with the flow: the release, and the code of every stage."""
    noisy = {"noise": {"kind": "wgn"}}
    codes = [Keys(method, Config.of(method, noisy), None).code for method in METHODS]
    return digest(version("nsca-pipeline"), codes)


@cache
def own_code_of(name: str) -> str:
    """The digest of a user's own method, ``package.module:function``, which has been imported.

    It covers the function's module, except for functions and classes that are never used; the
    user's other modules that it imports; and the versions of libraries. Comments, docstrings and
    layout don't count. Neither do the files that the code reads.
    """
    module, _, function = name.partition(":")
    parts: dict[str, str] = {}
    waiting = [module]
    while waiting:
        current = waiting.pop()
        spec = None if current in parts else _spec(current)
        if spec is None:
            continue
        if not _is_users(spec, module):
            parts[current] = version_of(current.split(".")[0])
        elif not str(spec.origin).endswith(".py"):  # a compiled extension, or a bare folder
            parts[current] = digest(Path(spec.origin).read_bytes().hex()) if spec.origin else ""
        else:
            body = syntax_of(Path(str(spec.origin)).read_bytes()).body
            if current == module:
                body = _reached(body, function.split(".")[0])
            parts[current] = digest(repr(_outline(body)))
            waiting += imports_of(body, spec.parent or "")
    return digest(name, sorted(parts.items()))


def _spec(module: str) -> ModuleSpec | None:
    if module.split(".")[0] not in sys.stdlib_module_names:
        with suppress(ImportError, ValueError, AttributeError):  # a name that is no module
            return find_spec(module)
    return None


def _is_users(spec: ModuleSpec, first: str) -> bool:
    package, place = spec.name.split(".")[0], Path(spec.origin or "").resolve()
    is_library = package in PACKAGES or any(map(place.is_relative_to, INSTALLED))
    return package == first.split(".")[0] or not is_library


def _reached(body: list[ast.stmt], function: str) -> list[ast.stmt]:
    """The statements, less the undecorated functions and classes that nothing kept refers to."""
    spare: dict[ast.stmt, str] = {
        each: each.name
        for each in body
        if isinstance(each, ast.FunctionDef | ast.ClassDef) and not each.decorator_list
    }
    used, waiting = {function}, [each for each in body if spare.get(each, function) == function]
    while waiting:
        names = {node.id for node in ast.walk(waiting.pop()) if isinstance(node, ast.Name)} - used
        used |= names
        waiting += (each for each, name in spare.items() if name in names)
    return [each for each in body if spare.get(each, function) in used]


def _outline(syntax: Any) -> Any:
    """The syntax as plain lists, less docstrings and empty fields: a newer Python adds some."""
    if isinstance(syntax, list):
        return [_outline(each) for each in syntax if not _is_docstring(each)]
    if not isinstance(syntax, ast.AST):
        return syntax
    fields = [(name, value) for name, value in ast.iter_fields(syntax) if value not in (None, [])]
    return [type(syntax).__name__, *((name, _outline(value)) for name, value in fields)]


def _is_docstring(statement: Any) -> bool:
    return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)
