"""Validation of settings, with readable error messages."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from nsca_core.errors import Argument, BadSettings

Model = TypeVar("Model", bound=BaseModel)


def validated(
    model: type[Model], values: Mapping[str, Any], arguments: Mapping[str, str] | None = None
) -> Model:
    """Build ``model`` from nested mappings, or name every value that is wrong.

    ``arguments`` maps a setting to the name of the caller's argument, where the two differ.
    """
    try:
        return model.model_validate(values)
    except ValidationError as error:
        problems = dict.fromkeys(_explain(model, each, arguments or {}) for each in error.errors())
        parts = [part for problem in problems for part in (" ", *problem)]
        raise BadSettings(*parts[1:]) from None  # without the first space


def as_tables(settings: object) -> Mapping[str, Any]:
    """A caller's ``settings`` argument, which may be None."""
    if settings is not None and not isinstance(settings, Mapping):
        raise BadSettings("Give the settings by stage, as in {'fusion': {'threshold_sd': 2.5}}.")
    return settings or {}


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to a misspelt word, or else all of them."""
    choices = list(choices)
    near = difflib.get_close_matches(word, choices, n=1)
    return f"Did you mean {near[0]!r}?" if near else f"Choose from {', '.join(choices)}."


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Merge nested mappings recursively. Values in ``changes`` override those in ``base``."""
    result = dict(base)
    for name, value in changes.items():
        both = isinstance(value, Mapping) and isinstance(result.get(name), Mapping)
        result[name] = merged(result[name], value) if both else value
    return result


def _explain(
    model: type[BaseModel], problem: Mapping[str, Any], arguments: Mapping[str, str]
) -> tuple[object, ...]:
    path = [str(part) for part in problem["loc"]]
    name = ".".join(path)
    if problem["type"] == "extra_forbidden":
        return f"There is no setting {name!r}. ", suggestion(path[-1], _names_at(model, path[:-1]))
    message = problem["msg"].removeprefix("Value error, ")
    if not path or problem["type"] == "value_error":
        return message.rstrip("."), "."
    if problem["type"] == "model_type":
        message = "It should be a table of settings"
    subject = Argument(arguments[name]) if name in arguments else f"The setting {name}"
    return subject, f" can't be {problem['input']!r}. {message}."


def _names_at(model: type[BaseModel], path: list[str]) -> list[str]:
    for part in path:
        field = model.model_fields.get(part)
        if field:
            kinds = (field.annotation, *get_args(field.annotation))
            model = next(k for k in kinds if isinstance(k, type) and issubclass(k, BaseModel))
    return list(model.model_fields)
