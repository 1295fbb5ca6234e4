"""Datasets, swaps and locks, on a disk and on S3."""

import itertools
import json
import os
import shutil
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
import xarray as xr
from botocore.session import Session
from zarr.storage import LocalStore

from nsca.digests import digest
from nsca.errors import Busy, Damaged, Refused, Replaced
from nsca.storage.folders import open_folder, s3
from nsca.storage.folders.local import LocalFolder
from nsca.storage.store import datasets
from nsca.storage.store.datasets import Column, Dataset, Stream, texts, time_axis, write_dataset
from nsca.storage.store.layout import open_store
from nsca.storage.store.swaps import CurrentDataset, exclusive, replace_dataset, rereading
from tests.support.files import database, flip_bit
from tests.support.s3 import s3_bucket


@pytest.fixture(scope="module")
def bucket(tmp_path_factory):
    with s3_bucket(tmp_path_factory.mktemp("s3")) as url:
        yield url


@pytest.fixture(params=["disk", "network disk", pytest.param("s3", marks=pytest.mark.slow)])
def store(request, tmp_path, monkeypatch):
    place = request.getfixturevalue("bucket") if request.param == "s3" else tmp_path
    if request.param == "network disk":
        monkeypatch.setattr(LocalFolder, "exchange", lambda *_: False)
    return open_store(f"{place}/{uuid.uuid4().hex}", create=True)


def version(number):
    return {"x": Column(("n",), np.full(3, float(number)), "1", "x")}


def test_plain_xarray_reads_every_kind_of_variable_back(store, monkeypatch):
    monkeypatch.setattr(datasets, "STREAM_CHUNK", 16)
    monkeypatch.setattr(datasets, "CHUNK_VALUES", 20)
    values = {
        "zeros": np.zeros(3, np.float32),
        "holes": np.array([0, np.nan, 1.5]),
        "counts": np.array([0, 0, 7], np.int32),
        "flags": np.array([False, False, True]),
        "names": texts(["", "é<b>", "=1+1"]),
    }
    columns = {name: Column(("n",), each, "1", name) for name, each in values.items()}
    columns["none"] = Column(("empty",), np.empty(0), "s", "none")
    columns["wide"] = Column(("n", "time"), np.arange(150.0).reshape(3, 50), "uV", "wide")
    columns["long"] = Column(
        ("time",), Stream(50, np.float32, np.split(np.arange(50), [3, 40])), "uV", "long"
    )
    columns["time"] = time_axis("time", 50, 500, 10)
    local = isinstance(store, LocalFolder)
    path = "a b/é#1%.zarr" if local else "a b/é.zarr"
    write_dataset(store, path, columns, {"k": 1})
    place = f"{store.url}/{path}"  # newer zarr takes a plain path for a URL, and cuts it at the #
    theirs, ours = xr.open_zarr(LocalStore(place) if local else place).load(), Dataset(store, path)
    values |= {"none": np.empty(0), "wide": np.arange(150.0).reshape(3, 50), "long": np.arange(50)}
    for name, expected in values.items():
        np.testing.assert_array_equal(theirs[name], expected)
        np.testing.assert_array_equal(ours[name], expected)
    np.testing.assert_allclose(theirs.time, 10 + np.arange(50) / 500)
    np.testing.assert_array_equal(ours.read("long", 15, 33), np.arange(15, 33))
    assert theirs.attrs["format_version"] == 1
    ours.verify()


@pytest.mark.parametrize("file", ["x/c.0", "x/zarr.json", "zarr.json"])
@pytest.mark.parametrize("harm", [flip_bit, os.remove])
def test_a_flipped_bit_or_a_lost_file_is_found(tmp_path, file, harm):
    write_dataset(open_folder(str(tmp_path)), "d.zarr", version(1), {})
    harm(tmp_path / "d.zarr" / file)
    with pytest.raises(Damaged, match=r"d\.zarr"):
        Dataset(open_folder(str(tmp_path)), "d.zarr").verify()


class Crash(BaseException):
    """Stands for SIGKILL: after it, nothing more is changed."""


def crash_at(step, patched, store):
    """Let ``step`` changes to the store's files happen, and no more."""
    counter = itertools.count()

    def guard(owner, name):
        real = getattr(owner, name)

        def guarded(*arguments, **keywords):
            if next(counter) >= step:
                raise Crash
            return real(*arguments, **keywords)

        patched.setattr(owner, name, guarded)

    if isinstance(store, LocalFolder):
        for owner, name in [
            (LocalFolder, "write"),
            (LocalFolder, "exchange"),
            (os, "rename"),
            (os, "replace"),
            (os, "unlink"),
            (shutil, "rmtree"),
        ]:
            guard(owner, name)
    else:
        for name in ("put", "copy", "delete"):
            guard(type(store._bucket), name)


@pytest.mark.parametrize("earlier", [False, True], ids=["first write", "swap"])
def test_a_crash_at_any_step_leaves_a_whole_dataset_or_none(store, monkeypatch, earlier):
    for step in itertools.count():
        area, path, finished = f"r{step}", f"r{step}/d.zarr", False
        if earlier:
            write_dataset(store, path, version(1), {})
        with monkeypatch.context() as patched, suppress(Crash):
            crash_at(step, patched, store)
            replace_dataset(store, area, path, version(2), {})
            finished = True
        for entry in [*store.walk(area), *store.walk("tmp")]:
            if entry.path.endswith("/zarr.json") and not entry.path.endswith("/x/zarr.json"):
                Dataset(store, entry.path.removesuffix("/zarr.json")).verify()
        found = CurrentDataset(store, area, path)["x"][0] if earlier else None
        with exclusive(store, area, "it"):  # the next run
            assert not earlier or Dataset(store, path)["x"][0] >= found
            assert not any(store.names(f"{area}/.next/{digest(path)}"))
            replace_dataset(store, area, path, version(3), {})
        assert Dataset(store, path)["x"].tolist() == [3, 3, 3]
        if finished:
            break
    assert step >= 3


def test_a_reader_of_a_replaced_dataset_is_told_and_gets_no_mixture(store):
    replace_dataset(store, "r", "r/d.zarr", version(1), {})
    opened = CurrentDataset(store, "r", "r/d.zarr")
    replace_dataset(store, "r", "r/d.zarr", version(2), {"other": True})
    with pytest.raises(Replaced):
        opened["x"]


def test_a_reader_beside_a_writer_always_finds_one_whole_version(store):
    def write(number):
        replace_dataset(store, "r", "r/d.zarr", version(number), {"number": number})

    @rereading
    def read():
        dataset = CurrentDataset(store, "r", "r/d.zarr")
        return dataset.attrs["number"], dataset["x"][0]

    write(0)
    with ThreadPoolExecutor(1) as pool:
        writing, seen = pool.submit(lambda: [write(number) for number in range(1, 25)]), []
        while not writing.done():
            seen.append(read())
    assert all(number == value for number, value in seen)
    assert (len(set(seen)) > 1, read()) == (True, (24, 24))


def test_a_second_writer_is_told_and_gets_in_afterwards(store):
    with exclusive(store, "r", "the label"), pytest.raises(Busy, match="Another run is writing"):
        exclusive(open_folder(store.url), "r", "the label").__enter__()
    with exclusive(open_folder(store.url), "r", "the label"):
        assert store.stat("r/.lock")


def test_a_lease_is_renewed_while_held_and_expires_with_its_holder(bucket, monkeypatch):
    monkeypatch.setattr(s3, "LEASE_S", 3.0)
    folder = open_folder(f"{bucket}/leases")
    with folder.lock("held"):
        time.sleep(3.5)
        with pytest.raises(BlockingIOError):
            open_folder(folder.url).lock("held").__enter__()
    folder.write("orphaned", json.dumps({"expires_at": time.time() - 1}).encode())
    with folder.lock("orphaned"):
        assert json.loads(folder.read("orphaned"))["expires_at"] > time.time()


def test_an_s3_listing_goes_past_one_page(bucket):
    folder = open_folder(f"{bucket}/many")
    for number in range(1010):
        folder.write(f"{number}/x", b"")
    assert len(folder.names()) == len(list(folder.walk())) == 1010


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("thesis.tex", "x", "holds other files"),
        ("nsca-store.json", '{"format_version": 2}', "Upgrade"),
    ],
)
def test_a_foreign_or_newer_store_is_refused_untouched(tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    with pytest.raises(Refused, match=message):
        open_store(str(tmp_path), create=True)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, content)]


def test_a_dataset_of_a_newer_format_is_refused_and_not_taken_for_damage(tmp_path):
    folder = open_folder(str(tmp_path))
    write_dataset(folder, "d.zarr", version(1), {"format_version": 2})
    with pytest.raises(Refused, match="Upgrade"):
        Dataset(folder, "d.zarr")


def test_a_holder_whose_lease_was_taken_writes_no_more(bucket, monkeypatch):
    monkeypatch.setattr(s3, "LEASE_S", 3.0)
    folder, other = open_folder(f"{bucket}/taken"), {"holder": "other", "expires_at": 9e9}
    with folder.lock("lock"):
        open_folder(folder.url).write("lock", json.dumps(other).encode())
        assert folder._lease_lost.wait(30)
        with pytest.raises(OSError, match="could not be renewed"):
            folder.write("x", b"")
    assert json.loads(folder.read("lock")) == other


def test_a_lease_whose_put_was_sent_twice_is_still_ours(bucket, monkeypatch):
    folder = open_folder(f"{bucket}/resent")
    real = type(folder._bucket).put
    monkeypatch.setattr(type(folder._bucket), "put", lambda *a, **k: (real(*a, **k), real(*a, **k)))
    with folder.lock("lock"):
        assert json.loads(folder.read("lock"))["expires_at"] > time.time()


def test_a_doubled_slash_names_the_same_store(bucket):
    store = open_store(f"{bucket}//doubled/", create=True)
    for number in (1, 2):
        replace_dataset(store, "r", "r/d.zarr", version(number), {})
    assert Dataset(open_store(f"{bucket}/doubled"), "r/d.zarr")["x"][0] == 2


@pytest.mark.parametrize(
    ("url", "endpoint", "message"),
    [
        ("s3://absent/store", None, "No such bucket. Check the path"),
        ("s3://bucket/./store", None, "is not an S3 URL"),
        ("s3://my bucket/store", None, "is not an S3 URL"),
        ("s3://bucket/store", "127.0.0.1:9", "AWS_ENDPOINT_URL is not a URL"),
    ],
)
def test_a_wrong_s3_address_is_named(bucket, cli, monkeypatch, url, endpoint, message):
    if endpoint:
        monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
    assert message in cli("status", url).err


def test_odd_keys_stop_no_listing_and_an_odd_recording_is_named(bucket, cli, tmp_path):
    client = Session().create_client("s3")
    for path in database(tmp_path, ["a"]).iterdir():
        client.put_object(Bucket="bucket", Key=f"odd/{path.name}", Body=path.read_bytes())
    for key in ("odd/logs//x.log", "odd/tab\there.log", "odd/b//c.edf"):
        client.put_object(Bucket="bucket", Key=key, Body=b"")
    rows = [line.split() for line in cli("check", f"{bucket}/odd").out.splitlines()]
    statuses = [row[:2] for row in rows if row[1:2] in (["ok"], ["failed"])]
    assert statuses == [["a", "ok"], [f"{bucket}/odd/b//c.edf", "failed"]]


def test_an_aws_profile_gives_the_credentials_and_the_endpoint(bucket, cli, monkeypatch, tmp_path):
    open_store(f"{bucket}/profiled", create=True)
    profile = "[profile ward]\naws_access_key_id = a\naws_secret_access_key = b\n"
    (tmp_path / "config").write_text(f"{profile}endpoint_url = {os.environ['AWS_ENDPOINT_URL']}\n")
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_ENDPOINT_URL"):
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    assert "There are no credentials for S3" in cli("status", f"{bucket}/profiled").err
    monkeypatch.setenv("AWS_PROFILE", "absent")
    assert "Check AWS_PROFILE" in cli("status", f"{bucket}/profiled").err
    monkeypatch.setenv("AWS_PROFILE", "ward")
    assert cli("status", f"{bucket}/profiled").status == 0


@pytest.mark.parametrize(
    "profile",
    [
        "endpoint_url = {url}\n",
        "services = own\n[services own]\ns3 =\n  endpoint_url = {url}\n",
        "endpoint_url = http://127.0.0.1:9\nservices = own\n"
        "[services own]\ns3 =\n  endpoint_url = {url}\n",
    ],
    ids=["plain", "services", "both"],
)
@pytest.mark.parametrize("keys", ["environment", "profile", "none"])
def test_a_profiles_endpoint_and_region_hold_wherever_the_keys_are(
    monkeypatch, tmp_path, profile, keys
):
    url, known = "http://127.0.0.1:8333", "aws_access_key_id = a\naws_secret_access_key = b\n"
    text = f"[profile ward]\nregion = eu-west-3\n{known}{profile.format(url=url)}"
    (tmp_path / "config").write_text(text)
    given = {"AWS_CONFIG_FILE": str(tmp_path / "config"), "AWS_PROFILE": "ward"}
    given |= {
        "environment": {"AWS_ACCESS_KEY_ID": "a", "AWS_SECRET_ACCESS_KEY": "b"},
        "none": {"AWS_SKIP_SIGNATURE": "true"},
    }.get(keys, {})
    for name in ("AWS_ENDPOINT_URL", "AWS_REGION", "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.delenv(name, raising=False)
    for name, value in given.items():
        monkeypatch.setenv(name, value)
    config = s3.connect("bucket").config
    assert (config["endpoint"], config["region"]) == (url, "eu-west-3")


class Unwell(BaseHTTPRequestHandler):
    """An S3 server that refuses, falls silent, or sends its answer slowly, by the bucket's name."""

    def do_GET(self):
        if "silent" in self.path:
            time.sleep(1.5)
            return
        self.send_response(403 if "refusing" in self.path else 200)
        self.send_header("Content-Length", "8")
        self.send_header("ETag", '"x"')
        self.end_headers()
        for _ in range(8):
            self.wfile.write(b"x")
            time.sleep(0.2 * ("slow" in self.path))

    def log_message(self, *_):
        pass


@pytest.mark.slow
def test_s3_may_be_slow_but_not_silent_and_a_refusal_names_the_credentials(cli, monkeypatch):
    monkeypatch.setattr(s3, "READ_TIMEOUT_S", 1.0)
    monkeypatch.setattr(s3, "RETRIES", 0)
    with ThreadingHTTPServer(("127.0.0.1", 0), Unwell) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("AWS_SKIP_SIGNATURE", "true")
        assert open_folder("s3://slow").read("x") == b"x" * 8
        assert "Check the disk or the network" in cli("status", "s3://silent/store").err
        assert "S3 refuses the credentials" in cli("status", "s3://refusing/store").err
        server.shutdown()
