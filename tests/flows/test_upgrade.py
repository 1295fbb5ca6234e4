"""Today's flows and the store of the first release."""

import json

import xarray as xr

from tests.released.sample_store import write_sample
from tests.support.plain_runs import update
from tests.support.stores import catalog, result, statuses


def layout(store):
    """What an analyst can rely on: documents, datasets, variables and attributes."""
    facts = set()
    for path in (*store.glob("results/*/*.json"), store / "nsca-store.json"):
        facts |= {(path.name, key) for key in json.loads(path.read_text())}
    for path in (*store.glob("results/**/*.zarr"), *store.glob("studies/*.zarr")):
        dataset, place = xr.open_zarr(path), str(path.relative_to(store))
        facts |= {(place, name, type(value)) for name, value in dataset.attrs.items()}
        facts |= {
            (place, name, each.dims, str(each.dtype), each.attrs["units"])
            for name, each in dataset.variables.items()
        }
    return facts | {path.relative_to(store) for path in store.glob("studies/*/[!.]*")}


def test_a_new_store_has_everything_that_one_of_format_1_has(format_1, scheduler, tmp_path):
    write_sample(tmp_path / "new", "--scheduler", scheduler)
    assert len(layout(format_1)) > 200
    assert layout(format_1) - layout(tmp_path / "new/store") == set()


def test_a_run_goes_on_in_a_store_of_format_1_under_its_label(format_1, scheduler, cli):
    recordings, before = format_1.parent / "recordings", statuses(format_1)
    options = ("--store", format_1, "--scheduler", scheduler, "--force")
    ended = cli("run", recordings, *options, "--record", "ward*", "--record", "alone")
    assert (ended.status, "2 new" in ended.out) == (0, True)
    assert statuses(format_1) == before
    assert catalog(format_1).source.values[0] == f"{recordings}/alone.hea"
    assert cli("status", format_1, "--verify").status == 0


def test_the_next_run_brings_a_store_of_format_1_up_to_date_and_loses_nothing(format_1):
    recordings, before = format_1.parent / "recordings", statuses(format_1)
    for path in recordings.glob("alone.*"):
        path.unlink()  # a result outlives its file
    kept = result(format_1, "alone")
    assert [row.record for row in update(recordings, format_1).new] == ["ward 1/irregular"]
    assert statuses(format_1).items() >= before.items()
    assert result(format_1, "alone").identical(kept)
    assert not catalog(format_1).outdated.sel(record="alone")
    assert update(recordings, format_1).new == []
