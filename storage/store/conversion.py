"""A stage's result as a dataset: its arrays become variables, and the rest attributes.

A field can also be a tuple of results that hold only arrays, such as one for each fetus. The
variables of the second then end in _2.
"""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, is_dataclass, replace
from functools import cache
from typing import Any, get_args, get_type_hints

from nsca.storage.store.datasets import Column, Dataset, texts, time_axis
from nsca_core.arrays import MICROVOLTS, WORKING_HZ, Variable
from nsca_core.notes import Note, Notes

SHARED_DIMS = ("lead", "time", "search_time", "qrs_lag")  # the same for each part of a result


def columns_of(result: Any, leads: Sequence[str] = (), start_s: float = 0.0) -> dict[str, Column]:
    """The arrays of a stage's result, with coordinates for their leads and their time."""
    columns = _arrays(result, "")
    sizes = {d: n for c in columns.values() for d, n in zip(c.dims, c.values.shape, strict=True)}
    if "lead" in sizes and leads:
        columns["lead"] = lead_axis(leads)
    if "time" in sizes:
        fs = getattr(result, "fs_hz", WORKING_HZ)
        columns["time"] = time_axis("time", sizes["time"], fs, start_s)
    return columns


def in_unit(columns: Mapping[str, Column], unit: str) -> dict[str, Column]:
    """The columns, whose declarations assume leads in µV, for leads in ``unit``."""
    return {
        name: replace(
            column,
            units=column.units.replace(MICROVOLTS, unit),
            long_name=column.long_name.replace(MICROVOLTS, unit),
        )
        for name, column in columns.items()
    }


def lead_axis(leads: Sequence[str]) -> Column:
    return Column(("lead",), texts(leads), "1", "Name of the abdominal lead")


def _arrays(result: Any, ending: str) -> dict[str, Column]:
    columns = {}
    for name, kind in _fields(result.__class__).items():
        values = getattr(result, name)
        if isinstance(kind, Variable) and values is not None:
            dims = tuple(d if d in SHARED_DIMS else d + ending for d in kind.dims.split())
            columns[name + ending] = Column(dims, values, kind.units, kind.long_name)
        elif isinstance(kind, type):
            for number, part in enumerate(values):
                columns |= _arrays(part, _ending(number))
    return columns


def attributes_of(result: Any) -> dict[str, Any]:
    """The fields that are not arrays. JSON has no NaN, so a missing number becomes null."""
    return {
        name: len(getattr(result, name)) if kind else _to_json(getattr(result, name))
        for name, kind in _fields(result.__class__).items()
        if not isinstance(kind, Variable)
    }


def provenance(key: str, settings: Mapping[str, Any], inputs: Mapping[str, Any]) -> dict[str, str]:
    """The provenance attributes of a dataset. ``inputs`` lists keys by stage name."""
    return {"key": key, "settings": json.dumps(settings), "inputs": json.dumps(inputs)}


def restore(kind: Any, dataset: Dataset, ending: str = "") -> Any:
    """Rebuild a result from its dataset: the inverse of `columns_of` and `attributes_of`."""
    fields: dict[str, Any] = {}
    for name, part in _fields(kind).items():
        if isinstance(part, Variable):
            fields[name] = dataset.read(name + ending) if name + ending in dataset else None
        elif part:
            endings = map(_ending, range(dataset.attrs[name]))
            fields[name] = tuple(restore(part, dataset, each) for each in endings)
        elif name == "notes":
            fields[name] = notes_from(dataset.attrs[name])
        else:
            fields[name] = _from_json(dataset.attrs[name])
    return kind(**fields)


@cache
def _fields(kind: Any) -> dict[str, Variable | type | None]:
    """For each field: its `Variable` if it is an array, the class of its parts, or None."""

    def described(hint: Any) -> Any:
        parts = (each for each in get_args(hint) if is_dataclass(each) and each is not Note)
        return next(parts, None)

    return {name: described(h) for name, h in get_type_hints(kind, include_extras=True).items()}


def _ending(number: int) -> str:
    return f"_{number + 1}" if number else ""


def notes_from(stored: Iterable[Mapping[str, Any]]) -> Notes:
    return tuple(
        Note(each["code"], each["values"], each["span_s"] and tuple(each["span_s"]), each["lead"])
        for each in stored
    )


def _to_json(value: Any) -> Any:
    if isinstance(value, tuple):
        return [asdict(each) if isinstance(each, Note) else each for each in value]
    if isinstance(value, dict):
        return {name: _to_json(each) for name, each in value.items()}
    return None if isinstance(value, float) and math.isnan(value) else value


def _from_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _from_json(each) for name, each in value.items()}
    if value is None:
        return math.nan
    return tuple(value) if isinstance(value, list) else value
