"""A store as an analyst sees it, through plain xarray."""

import json

import xarray as xr


def catalog(store, label="auto"):
    return xr.open_zarr(f"{store}/results/{label}/catalog.zarr").load()


def statuses(store, label="auto"):
    table = catalog(store, label)
    return dict(zip(table.record.values.tolist(), table.status.values.tolist(), strict=True))


def result(store, record, label="auto"):
    return xr.open_zarr(f"{store}/results/{label}/records/{record}.zarr").load()


def stage_of(store, record, stage):
    return store / "stages" / stage / f"{json.loads(result(store, record).inputs)[stage][0]}.zarr"
