"""The public surface, a fact a line: python -m tests.released.surface"""

import dataclasses
import inspect
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, get_args, get_origin

import nsca
import nsca_core
from nsca.cli import COMMANDS, app
from nsca.config import Config
from nsca.flows.run import process
from nsca.flows.ui import FAILED_EVENT
from nsca_core.methods import METHODS
from nsca_core.simulation.rhythms import SCENARIOS


def shown(default):
    return repr(str(default) if isinstance(default, Path) else default)


def choices(kind):
    """The words that a type allows, however deep they lie in it."""
    if get_origin(kind) is Literal:
        return list(get_args(kind))
    return [word for part in get_args(kind) for word in choices(part)]


def is_a_list(kind):
    return get_origin(kind) in (list, Sequence) or any(map(is_a_list, get_args(kind)))


def commands():
    for name in (command.__name__ for group in COMMANDS.values() for command in group):
        yield f"command {name}"
        arguments = app[name].assemble_argument_collection(default_parameter=app.default_parameter)
        for argument in (each for each in arguments if each.name != "*"):
            flag = f"command {name} {argument.name}"
            traits = {
                "required": argument.required,
                f"= {shown(argument.field_info.default)}": not argument.required,
                f"or position {argument.index}": argument.index is not None,
                "repeatable": is_a_list(argument.hint),
            }
            yield " ".join([flag, *(trait for trait, holds in traits.items() if holds)])
            yield from (f"{flag} takes {word}" for word in choices(argument.hint))


def parameters(title, function):
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        place = "" if each.kind == each.KEYWORD_ONLY else f" at position {position}"
        default = "" if each.default is each.empty else f" = {shown(each.default)}"
        yield f"{title} {each.name}{default}{place}"


def python():
    for name in nsca_core.__all__:
        thing = getattr(nsca_core, name)
        if dataclasses.is_dataclass(thing):
            yield from (f"class {name}.{field.name}" for field in dataclasses.fields(thing))
        elif isinstance(thing, type):
            yield f"class {name}({thing.__base__.__name__})"
            for member, value in vars(thing).items():
                if inspect.isfunction(value) and (member[0] != "_" or member == "__init__"):
                    yield from parameters(f"method {name}.{member}", value)
        else:
            yield from parameters(f"function {name}", thing)


def library():
    for name in nsca.__all__:
        thing = getattr(nsca, name)
        if not isinstance(thing, type):
            yield from parameters(f"function nsca.{name}", thing)
            continue
        yield f"class nsca.{name}({thing.__base__.__name__})"
        for member, value in vars(thing).items():
            if inspect.isfunction(value) and member[0] != "_":
                yield from parameters(f"method nsca.{name}.{member}", value)
            elif isinstance(value, property):
                yield f"property nsca.{name}.{member}"


def settings():
    for group, values in Config().model_dump(mode="json", exclude={"records"}).items():
        fields = Config.model_fields[group].annotation.model_fields
        for name, default in values.items():
            yield f"setting {group}.{name} = {default!r}"
            words = choices(fields[name].annotation)
            yield from (f"setting {group}.{name} takes {word}" for word in words)


def surface():
    return [
        *commands(),
        *python(),
        *library(),
        *settings(),
        *(f"method {name}" for name in METHODS),
        *(f"scenario {name}" for name in SCENARIOS),
        *parameters(f"flow {process.name}", process.fn),
        f"event {FAILED_EVENT}",
    ]


if __name__ == "__main__":
    print(*surface(), sep="\n")
