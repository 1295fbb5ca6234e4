"""A digest of a user's own method, so that editing it computes its results again.

It covers the function's module, except for functions and classes that are never used; the user's
other modules that it imports; and the versions of libraries. Comments, docstrings and layout don't
count. Neither do the files that the code reads.
"""

import ast
import sys
import sysconfig
from contextlib import suppress
from functools import cache
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from nsca.digests import PACKAGES, digest, imports_of, syntax_of, version_of

INSTALLED = [Path(sysconfig.get_path(name)).resolve() for name in ("purelib", "platlib")]


@cache
def own_code_of(name: str) -> str:
    """The digest of ``package.module:function``, which has been imported."""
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
