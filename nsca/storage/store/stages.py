"""A stage's result as a dataset: its arrays become variables, and the rest attributes."""

import json
import math
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, get_type_hints

from nsca.storage.store.arrays import Column, texts, time_axis
from nsca.storage.store.datasets import Dataset
from nsca_core.arrays import WORKING_HZ, Variable


def columns_of(result: Any, leads: Sequence[str] = (), start_s: float = 0.0) -> dict[str, Column]:
    """The arrays of a stage's result, with coordinates for their leads and their time."""
    columns, sizes = {}, dict[str, int]()
    for name, variable in _fields(result.__class__).items():
        if variable and (values := getattr(result, name)) is not None:
            values = texts(values) if values.dtype.kind == "U" else values
            dims = tuple(variable.dims.split())
            columns[name] = Column(dims, values, variable.units, variable.long_name)
            sizes.update(zip(dims, values.shape, strict=True))
    if "lead" in sizes and leads:
        columns["lead"] = Column(("lead",), texts(leads), "1", "Name of the abdominal lead")
    if "time" in sizes:
        fs = getattr(result, "fs_hz", WORKING_HZ)
        columns["time"] = time_axis("time", sizes["time"], fs, start_s)
    return columns


def attributes_of(result: Any) -> dict[str, Any]:
    """The fields that are no arrays. JSON has no NaN, so a missing number becomes null."""
    names = (name for name, variable in _fields(result.__class__).items() if not variable)
    return {name: _to_json(getattr(result, name)) for name in names}


def provenance(key: str, settings: Mapping[str, Any], inputs: Mapping[str, Any]) -> dict[str, str]:
    """What every dataset says of its making. ``inputs`` lists keys by the name of their stage."""
    return {"key": key, "settings": json.dumps(settings), "inputs": json.dumps(inputs)}


def restore(kind: Any, dataset: Dataset) -> Any:
    """The result that `columns_of` and `attributes_of` took apart."""
    fields: dict[str, Any] = {}
    for name, variable in _fields(kind).items():
        if variable:
            fields[name] = dataset.read(name) if name in dataset else None
        else:
            fields[name] = _from_json(dataset.attrs[name])
    return kind(**fields)


@cache
def _fields(kind: Any) -> dict[str, Variable | None]:
    hints = get_type_hints(kind, include_extras=True)
    return {name: getattr(hint, "__metadata__", [None])[0] for name, hint in hints.items()}


def _to_json(value: Any) -> Any:
    return None if isinstance(value, float) and math.isnan(value) else value


def _from_json(value: Any) -> Any:
    if value is None:
        return math.nan
    return tuple(value) if isinstance(value, list) else value
