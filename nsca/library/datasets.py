"""The store's variables as xarray datasets in memory."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from nsca.storage.store.arrays import Column, Stream, stored_type


def as_dataset(columns: Mapping[str, Column], attrs: Mapping[str, Any]) -> xr.Dataset:
    """What xarray would read if the columns were stored."""
    return xr.Dataset({name: _variable(column) for name, column in columns.items()}, attrs=attrs)


def _variable(column: Column) -> xr.Variable:
    values, packing = column.values, column.attrs
    if isinstance(values, Stream):
        pieces = [np.empty((*values.rows, 0), values.dtype), *values.pieces]
        values = np.concatenate(pieces, -1, dtype=values.dtype)
    values = values.astype(stored_type(values), copy=False)
    if "scale_factor" in packing:
        values = values * packing["scale_factor"] + packing["add_offset"]
    return xr.Variable(column.dims, values, {"units": column.units, "long_name": column.long_name})
