"""Digests of the code behind a result, so that an upgrade recomputes what it changes and no more.

A digest follows names. From a function it takes every function, class and constant that it
mentions, in whichever of our modules, then what those mention, and so on. Comments, docstrings
and layout don't count. The data files beside a module do, and so do the libraries' versions.
"""

import ast
import hashlib
import sys
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from importlib.metadata import PackageNotFoundError, packages_distributions, version
from pathlib import Path
from typing import Any, NamedTuple

from nsca.collector import collector_paused
from nsca.storage.digest import digest

PACKAGES = ("nsca", "nsca_core")
# These only do I/O or validation, and don't affect results. Input files have their own digests.
IGNORED_MODULES = ("nsca.storage.folders", "nsca.errors", "nsca_core.errors", "pydantic")
CODE_SUFFIXES = (".py", ".pyi", ".pyc", ".typed")
DISTRIBUTIONS = {"matio": "mat-io"}  # looking this up reads the file list of every package


class Name(NamedTuple):
    """A top-level name of a module. An empty ``name`` means the whole module."""

    module: str
    name: str = ""


@dataclass
class Module:
    """A module's statements. ``effects`` are those that run on import and define no name."""

    definitions: dict[str, list[ast.stmt]] = field(default_factory=dict)
    imports: dict[str, list[Name]] = field(default_factory=dict)
    effects: list[ast.stmt] = field(default_factory=list)
    examined: dict[str, tuple[str, list[Name]]] = field(default_factory=dict)


_parsed: dict[str, Module] = {}
_parsing = threading.Lock()


@cache
def code_of(*roots: Callable[..., Any]) -> str:
    """The digest of these functions or classes, and of all that they use."""
    names = reached(*(Name(root.__module__, root.__qualname__.split(".")[0]) for root in roots))
    ours = sorted(name for name in names if _is_ours(name.module))
    libraries = {name.module.split(".")[0] for name in names if not _is_ours(name.module)}
    folders = {_path(module).parent for module in {name.module for name in ours}}
    return digest(
        [(name.name, _definition(name)[0]) for name in ours],
        sorted(filter(None, map(_data_files, folders))),
        {each: version_of(each) for each in libraries - sys.stdlib_module_names},
    )


def reached(*roots: Name) -> set[Name]:
    """The names that the roots use, directly or not, and the roots themselves."""
    seen, waiting = set[Name](), list(roots)
    while waiting:
        name = waiting.pop()
        if name not in seen and not name.module.startswith(IGNORED_MODULES):
            seen.add(name)
            if _is_ours(name.module):
                waiting += _definition(name)[1]
    return seen


def _definition(name: Name) -> tuple[str, list[Name]]:
    """A digest of the statements that define a name, and the names that those mention."""
    with _parsing:
        if name.module not in _parsed:
            _parsed[name.module] = _module(name.module)
        module = _parsed[name.module]
        if name.name not in module.examined:
            module.examined[name.name] = _examined(name, module)
        return module.examined[name.name]


def _examined(name: Name, module: Module) -> tuple[str, list[Name]]:
    if not name.name:
        return "", [Name(name.module, each) for each in (*module.definitions, *module.imports)]
    statements = [*module.definitions.get(name.name, ()), *module.effects]
    mentioned = list(module.imports.get(name.name, ()))
    if _path(inner := f"{name.module}.{name.name}").exists():  # from package import module
        mentioned.append(Name(inner))
    nodes: list[ast.AST] = []
    # Where a name is imported from counts too: `import a as b` changes what b means.
    text = repr((outline(statements, nodes), module.imports.get(name.name, ())))
    for used in dict.fromkeys(node.id for node in nodes if type(node) is ast.Name):
        if used in module.definitions or used in module.imports:
            mentioned.append(Name(name.module, used))
    for node in nodes:
        if isinstance(node, (ast.Import, ast.ImportFrom)):
            mentioned += (target for _, target in _imported(node))
    return hashlib.sha256(text.encode()).hexdigest(), mentioned


def outline(syntax: Any, nodes: list[ast.AST]) -> Any:
    """The syntax as plain lists, without docstrings. Each node is also added to ``nodes``.

    Empty fields are left out, since a newer Python adds some.
    """
    if type(syntax) is list:
        return [outline(each, nodes) for each in syntax if not _is_docstring(each)]
    if not isinstance(syntax, ast.AST):
        return syntax
    nodes.append(syntax)
    parts: list[Any] = [type(syntax).__name__]
    for part in syntax._fields:
        if (value := getattr(syntax, part, None)) is not None and value != []:
            parts += part, outline(value, nodes)
    return parts


def _module(name: str) -> Module:
    module = Module()
    for statement in syntax_of(_path(name).read_bytes()).body:
        if isinstance(statement, ast.Import | ast.ImportFrom):
            for alias, target in _imported(statement):
                module.imports.setdefault(alias, []).append(target)
        elif defined := _defined_by(statement):
            for each in defined:
                module.definitions.setdefault(each, []).append(statement)
        elif not _is_docstring(statement):
            module.effects.append(statement)
    return module


def syntax_of(source: bytes) -> ast.Module:
    """In Python 3.11, a parse fails if a garbage collection inside it leads to another parse."""
    with collector_paused():
        return ast.parse(source)


def _imported(statement: ast.Import | ast.ImportFrom) -> Iterator[tuple[str, Name]]:
    for alias in statement.names:
        if isinstance(statement, ast.Import):
            yield alias.asname or alias.name.split(".")[0], Name(alias.name)
        elif statement.level or alias.name == "*":
            raise ImportError("The digest of the code follows only absolute imports of names.")
        else:
            yield alias.asname or alias.name, Name(statement.module or "", alias.name)


def _defined_by(statement: ast.stmt) -> list[str]:
    """The names that a statement binds; none if it may do more than that."""
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return [statement.name]
    if not isinstance(statement, ast.Assign | ast.AnnAssign):
        return []
    targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
    parts = [part for each in targets for part in getattr(each, "elts", [each])]
    names = [part.id for part in parts if isinstance(part, ast.Name)]
    return names if len(names) == len(parts) else []


def _is_docstring(statement: ast.AST) -> bool:
    return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)


def _is_ours(module: str) -> bool:
    return module.split(".")[0] in PACKAGES


@cache
def _path(module: str) -> Path:
    package, *parts = module.split(".")
    path = Path(import_module(package).__path__[0]).joinpath(*parts)
    return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")


@cache
def _data_files(folder: Path) -> str:
    """A digest of the files in a package that are not code. Its sub-packages have their own."""
    found, waiting = [], sorted(folder.iterdir())
    while waiting:
        path = waiting.pop()
        if path.name.startswith((".", "__pycache__")) or (path / "__init__.py").exists():
            continue
        if path.is_dir():
            waiting += sorted(path.iterdir())
        elif path.suffix not in CODE_SUFFIXES:
            found.append((path.name, hashlib.sha256(path.read_bytes()).hexdigest()))
    return digest(found) if found else ""


@cache
def version_of(library: str) -> str:
    try:
        return version(DISTRIBUTIONS.get(library, library))
    except PackageNotFoundError:  # it is installed under another name, or is an absent extra
        return " ".join(map(version, packages_distributions().get(library, ())))
