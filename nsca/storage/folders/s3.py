"""A prefix of an S3 bucket. There is no rename: a tree appears when its root file does."""

import errno
import hashlib
import json
import os
import re
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import timedelta
from functools import lru_cache
from pathlib import Path
from typing import Any

from obstore.exceptions import (
    AlreadyExistsError,
    BaseError,
    PermissionDeniedError,
    PreconditionError,
    UnauthenticatedError,
)
from obstore.store import S3Store

from nsca.storage.errors import Refused
from nsca.storage.folders.base import ROOT_FILE, Entry

ENDPOINTS = ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT")  # as obstore reads them
LEASE_S = 60.0  # a dead holder blocks others this long; a live one renews six times as often


class S3Folder:
    def __init__(self, url: str) -> None:
        self.url = url
        bucket, _, prefix = url.removeprefix("s3://").partition("/")
        self._prefix = f"{prefix}/" if prefix else ""
        self._lease_lost = threading.Event()
        with self._requests(""):
            self._bucket = _bucket(bucket, _endpoint())

    def read(self, path: str, limit: int | None = None) -> bytes:
        with self._requests(path) as key:
            if limit is None or self._bucket.head(key)["size"] <= limit:
                return bytes(self._bucket.get(key).bytes())
            return bytes(self._bucket.get_range(key, start=0, end=limit))

    def digest(self, path: str) -> str:
        digest = hashlib.sha256()
        with self._requests(path) as key:
            for piece in self._bucket.get(key):
                digest.update(piece)
        return digest.hexdigest()

    def write(self, path: str, data: bytes) -> None:
        self._check_lease()
        with self._requests(path) as key:
            self._bucket.put(key, data, use_multipart=False)

    replace = write  # an object is always whole

    def stat(self, path: str) -> Entry | None:
        try:
            with self._requests(path) as key:
                return self._entry(self._bucket.head(key))
        except FileNotFoundError:
            return None

    def names(self, path: str = "") -> list[str]:
        with self._requests(path) as key:
            found = self._bucket.list_with_delimiter(key)
        paths = [*found["common_prefixes"], *(each["path"] for each in found["objects"])]
        return sorted({each.rpartition("/")[2] for each in paths if each != key})

    def walk(
        self,
        path: str = "",
        skip: Callable[[str], bool] | None = None,
        unreadable: list[OSError] | None = None,
    ) -> Iterator[Entry]:
        with self._requests(path) as key:
            for page in self._bucket.list(key, chunk_size=1000):
                for entry in map(self._entry, page):
                    below = entry.path.removeprefix(path).split("/")
                    if not (skip and any(name and skip(name) for name in below)):
                        yield entry

    def delete(self, path: str) -> None:
        self._check_lease()
        with suppress(FileNotFoundError), self._requests(path) as key:
            self._bucket.delete(key)

    def delete_tree(self, path: str) -> None:
        self.delete(f"{path}/{ROOT_FILE}")
        if keys := [self._prefix + entry.path for entry in self.walk(path)]:
            with suppress(FileNotFoundError), self._requests(path):
                self._bucket.delete(keys)

    @contextmanager
    def building(self, path: str) -> Iterator[str]:
        yield path

    def move_tree(self, source: str, target: str) -> None:
        files = [entry.path.removeprefix(source) for entry in self.walk(source)]
        for file in sorted(files, key=lambda file: file == f"/{ROOT_FILE}"):
            with self._requests(source + file) as key:
                self._bucket.copy(key, self._prefix + target + file)
        self.delete_tree(source)

    @contextmanager
    def lock(self, path: str) -> Iterator[None]:
        """A lease: an object that its holder keeps rewriting, by conditional puts alone."""
        holder, done = uuid.uuid4().hex, threading.Event()
        self._put_lease(path, holder, LEASE_S)

        def renew() -> None:
            renewed_at = time.monotonic()
            while not done.wait(LEASE_S / 6):
                try:
                    self._put_lease(path, holder, LEASE_S, may_take=False)
                    renewed_at = time.monotonic()
                except OSError as error:
                    taken = isinstance(error, BlockingIOError)
                    if taken or time.monotonic() - renewed_at > LEASE_S * 2 / 3:
                        self._lease_lost.set()
                        return

        renewer = threading.Thread(target=renew, daemon=True)
        renewer.start()
        try:
            yield
        finally:
            done.set()
            renewer.join()
            with suppress(OSError):
                self._put_lease(path, holder, 0, may_take=False)

    @contextmanager
    def on_disk(self, paths: Sequence[str]) -> Iterator[Path]:
        with tempfile.TemporaryDirectory(prefix="nsca-") as folder:
            for path in paths:
                target = Path(folder, path)
                target.parent.mkdir(parents=True, exist_ok=True)
                with self._requests(path) as key, open(target, "wb") as file:
                    file.writelines(self._bucket.get(key))
            yield Path(folder)

    def _put_lease(self, path: str, holder: str, length_s: float, may_take: bool = True) -> None:
        """Write the lease if it is the holder's own; or, with ``may_take``, if it is free.

        A put can succeed and lose its answer. So only the lease itself tells whose it is.
        """
        old, mode = self._lease(path)
        if not (old.get("holder") == holder or (may_take and old["expires_at"] <= time.time())):
            raise BlockingIOError(errno.EAGAIN, "The lease is taken", f"{self.url}/{path}")
        lease = {"holder": holder, "expires_at": time.time() + length_s if length_s else 0}
        try:
            with self._requests(path) as key:
                self._bucket.put(key, json.dumps(lease).encode(), mode=mode)
        except BlockingIOError:
            if self._lease(path)[0].get("holder") != holder:
                raise

    def _lease(self, path: str) -> tuple[dict[str, Any], Any]:
        """The lease as it stands, and the condition for a put that replaces just that."""
        try:
            with self._requests(path) as key:
                found = self._bucket.get(key)
                mode = {"e_tag": found.meta["e_tag"]}
                return json.loads(bytes(found.bytes())), mode
        except FileNotFoundError:
            return {"expires_at": 0}, "create"

    def _check_lease(self) -> None:
        if self._lease_lost.is_set():
            raise OSError(errno.ENOLCK, "This run's lease could not be renewed", self.url)

    def _entry(self, meta: Any) -> Entry:
        path = meta["path"].removeprefix(self._prefix)
        return Entry(path, meta["size"], meta["e_tag"], meta["last_modified"].timestamp())

    @contextmanager
    def _requests(self, path: str) -> Iterator[str]:
        """The key of ``path``; and obstore's errors as the operating system's kinds."""
        url = f"{self.url}/{path}"
        if {".", ".."} & set(path.split("/")):  # these lead nowhere on S3
            raise FileNotFoundError(errno.ENOENT, "No such object", url)
        try:
            yield (self._prefix + path).rstrip("/")
        except FileNotFoundError:
            raise FileNotFoundError(errno.ENOENT, "No such object or bucket", url) from None
        except (AlreadyExistsError, PreconditionError):
            raise BlockingIOError(errno.EAGAIN, "The lease is taken", url) from None
        except BaseError as error:
            raise _os_error(error, url) from None


def _os_error(error: BaseError, url: str) -> OSError:
    """A listing's errors are all of one class, so their text has to tell them apart."""
    text = str(error)
    if "NoSuchBucket" in text:
        return OSError(errno.ENOENT, "No such bucket", url)
    if isinstance(error, PermissionDeniedError | UnauthenticatedError) or "403 Forbidden" in text:
        return OSError(errno.EACCES, "S3 refuses the credentials in the AWS_* variables", url)
    hint = "" if "AWS_ACCESS_KEY_ID" in os.environ else "; AWS_ACCESS_KEY_ID is not set"
    return OSError(errno.EIO, f"S3 failed ({text.splitlines()[0]}{hint})", url)


def _endpoint() -> str | None:
    for name in ENDPOINTS:
        if endpoint := os.environ.get(name):
            if not re.fullmatch(r"https?://[!-~]+", endpoint):  # obstore would panic
                raise Refused(f"{name} is no URL. Give it as https://HOST or http://HOST:PORT.")
            return endpoint
    return None


@lru_cache(maxsize=16)
def _bucket(name: str, endpoint: str | None) -> S3Store:
    """One client a bucket, to reuse connections. Credentials come from AWS_* variables."""
    return S3Store(
        name,
        client_options={
            "allow_http": bool(endpoint and endpoint.startswith("http://")),
            # The default allows a whole download 30 s. Only a silence that long is a fault.
            "timeout": timedelta(days=1),
            "read_timeout": timedelta(seconds=30),
        },
        # Tasks have retries of their own, so a dead server is reported in seconds, not minutes.
        retry_config={"max_retries": 4, "retry_timeout": timedelta(seconds=20)},
    )
