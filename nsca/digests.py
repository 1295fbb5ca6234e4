"""The digests that keys are made of: of values, and of the code behind a result."""

import ast
import hashlib
import json
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cache
from importlib import import_module
from importlib.metadata import PackageNotFoundError, packages_distributions, version
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

from nsca.collector import collector_paused

PACKAGES = ("nsca", "nsca_core")
# These only do I/O or validation, and don't affect results. Input files have their own digests.
IGNORED_MODULES = ("nsca.storage.folders", "nsca.errors", "nsca_core.errors", "pydantic")
CODE_SUFFIXES = (".py", ".pyi", ".pyc", ".typed")
DISTRIBUTIONS = {"matio": "mat-io"}  # looking this up reads the file list of every package

_as_json = json.JSONEncoder(sort_keys=True).encode  # `dumps` would make an encoder for each call


def digest(*parts: Any) -> str:
    """128 bits of the SHA-256 of anything that JSON can hold."""
    return hashlib.sha256(_as_json(parts).encode()).hexdigest()[:32]


@cache
def code_of(*roots: Callable[..., Any]) -> str:
    """The digest of the modules that define these functions or classes, and of all they import.

    It covers the text of our own modules, the data files beside them, and libraries' versions.
    """
    parts: dict[str, str] = {}
    waiting = [root.__module__ for root in roots]
    while waiting:
        module = waiting.pop()
        package = module.split(".")[0]
        if module in parts or module.startswith(IGNORED_MODULES):
            continue
        if package in PACKAGES:
            if _path(module).exists():  # or else it is a name in a module
                parts[module], imported = _examined(module)
                waiting += imported
        elif package not in sys.stdlib_module_names:
            parts[package] = version_of(package)
    return digest(parts)


@cache
def _examined(module: str) -> tuple[str, list[str]]:
    """The digest of a module with its data files, and what it imports."""
    path = _path(module)
    source = path.read_bytes()
    package = module if path.name == "__init__.py" else module.rpartition(".")[0]
    own = digest(hashlib.sha256(source).hexdigest(), _data_files(path.parent))
    return own, list(imports_of(syntax_of(source).body, package))


def syntax_of(source: bytes) -> ast.Module:
    """In Python 3.11, a parse fails if a garbage collection inside it leads to another parse."""
    with collector_paused():
        return ast.parse(source)


def imports_of(statements: Iterable[ast.AST], package: str) -> Iterator[str]:
    """The whole name of everything that is imported, also within functions.

    ``from a import b`` gives both ``a`` and ``a.b``, since ``b`` may be a module.
    """
    for statement in statements:
        if isinstance(statement, ast.Import):
            yield from (alias.name for alias in statement.names)
        elif isinstance(statement, ast.ImportFrom):
            with suppress(ImportError):  # a relative import outside a package
                source = resolve_name("." * statement.level + (statement.module or ""), package)
                yield source
                yield from (f"{source}.{alias.name}" for alias in statement.names)
        for block in ("body", "orelse", "handlers", "finalbody", "cases"):
            yield from imports_of(getattr(statement, block, ()), package)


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
    return digest(found)


@cache
def version_of(library: str) -> str:
    try:
        return version(DISTRIBUTIONS.get(library, library))
    except PackageNotFoundError:  # it is installed under another name, or is an absent extra
        return " ".join(map(version, packages_distributions().get(library, ())))
