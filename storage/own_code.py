"""A digest of a user's own method, so that editing it computes its results again.

It covers the function's module, except for functions and classes that are never used; the user's
other modules that it imports; and the versions of libraries. Comments, docstrings and layout don't
count. Neither do the files that the code reads.
"""

import ast
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.machinery import ModuleSpec
from importlib.util import find_spec, resolve_name
from pathlib import Path

from nsca.storage.code_digest import PACKAGES, outline, syntax_of, version_of
from nsca.storage.digest import digest

INSTALLED = [Path(sysconfig.get_path(name)).resolve() for name in ("purelib", "platlib")]


@cache
def own_code_of(name: str) -> str:
    """The digest of ``package.module:function``, which has been imported."""
    module, _, function = name.partition(":")
    parts, waiting = dict[str, str](), [module]
    while waiting:
        if (current := waiting.pop()) in parts or not (spec := _spec(current)):
            continue
        if not _is_users(spec, module):
            parts[current] = version_of(current.split(".")[0])
        elif not str(spec.origin).endswith(".py"):  # a compiled extension, or a bare folder
            parts[current] = digest(Path(spec.origin).read_bytes().hex()) if spec.origin else ""
        else:
            body = syntax_of(Path(str(spec.origin)).read_bytes()).body
            body = _reached(body, function.split(".")[0]) if current == module else body
            nodes: list[ast.AST] = []
            parts[current] = digest(repr(outline(body, nodes)))
            waiting += _imported(nodes, spec.parent or "")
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


def _imported(nodes: list[ast.AST], package: str) -> Iterator[str]:
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):  # a relative import outside a package
                yield (source := resolve_name("." * node.level + (node.module or ""), package))
                yield from (f"{source}.{alias.name}" for alias in node.names)
