"""A prefix of an S3 bucket. There is no rename: a tree appears when its root file does."""

import errno
import hashlib
import json
import re
import threading
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from obstore.exceptions import AlreadyExistsError, BaseError, PreconditionError

from nsca.storage.folders.base import ROOT_FILE, Entry, Skip
from nsca.storage.folders.s3_client import as_os_error, connect, has_odd_key, list_any_keys
from nsca.storage.folders.scratch import scratch_folder

ODD_KEY = re.compile(r"(^|/)\.{0,2}/|[\x00-\x1f\x7f]")  # obstore can neither list nor read these
LEASE_S = 60.0  # how long a crashed holder blocks others; it is renewed six times in this period


class S3Folder:
    def __init__(self, url: str) -> None:
        self.url = url
        bucket, _, prefix = url.removeprefix("s3://").partition("/")
        self._prefix = f"{prefix}/" if prefix else ""
        self._lease_lost = threading.Event()
        self._name = bucket
        with self._requests(""):
            self._bucket = connect(bucket)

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

    replace = write  # a put is atomic

    def stat(self, path: str) -> Entry | None:
        try:
            with self._requests(path) as key:
                return self._entry(self._bucket.head(key))
        except FileNotFoundError:
            return None

    def names(self, path: str = "") -> list[str]:
        with self._requests(path) as key:
            try:
                found = self._bucket.list_with_delimiter(key)
                paths = [*found["common_prefixes"], *(each["path"] for each in found["objects"])]
            except BaseError as error:
                if not has_odd_key(error):
                    raise
                paths = [each["path"] for each in list_any_keys(self._name, key, delimiter="/")]
        return sorted({each.rpartition("/")[2] for each in paths if each != key} - {""})

    def walk(
        self, path: str = "", skip: Skip | None = None, unreadable: list[OSError] | None = None
    ) -> Iterator[Entry]:
        for entry in self._entries(path):
            below = entry.path.removeprefix(path).split("/")
            if skip and any(name and skip(name) for name in below):
                continue
            if not ODD_KEY.search(entry.path):
                yield entry
            elif unreadable is not None:
                cause = "Its key has an empty part or a control character"
                unreadable.append(OSError(errno.EILSEQ, cause, f"{self.url}/{entry.path}"))

    def delete(self, path: str) -> None:
        self._check_lease()
        with suppress(FileNotFoundError), self._requests(path) as key:
            self._bucket.delete(key)

    def delete_tree(self, path: str) -> None:
        self.delete(f"{path}/{ROOT_FILE}")
        keys = [self._prefix + entry.path for entry in self.walk(path)]
        if keys:
            with suppress(FileNotFoundError), self._requests(path):
                self._bucket.delete(keys)

    def create(self) -> None:
        """Nothing to do: S3 has no folders, and the bucket's policy says who may read."""

    def draft_of(self, path: str) -> str:
        return path

    def publish(self, drafts: Mapping[str, str], durable: bool) -> None:
        """A tree is written in place, and each object is durable once it has been put."""

    def discard(self, draft: str) -> None:
        """Nothing to do: a tree without its root file is ignored, and one with it is complete."""

    def exchange(self, first: str, second: str) -> bool:
        return False

    def move_tree(self, source: str, target: str) -> None:
        files = [entry.path.removeprefix(source) for entry in self.walk(source)]
        for file in sorted(files, key=lambda file: file == f"/{ROOT_FILE}"):
            with self._requests(source + file) as key:
                self._bucket.copy(key, self._prefix + target + file)
        self.delete_tree(source)

    @contextmanager
    def lock(self, path: str) -> Iterator[None]:
        """A lease: an object that its holder keeps rewriting, by conditional puts alone."""
        holder = uuid.uuid4().hex
        done = threading.Event()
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
        with scratch_folder() as folder:
            for path in paths:
                target = folder / path
                target.parent.mkdir(parents=True, exist_ok=True)
                with self._requests(path) as key, open(target, "wb") as file:
                    file.writelines(self._bucket.get(key))
            yield folder

    def _put_lease(self, path: str, holder: str, length_s: float, may_take: bool = True) -> None:
        """Write the lease if it is the holder's own; or, with ``may_take``, if it is free.

        A put can succeed although its response is lost, so after a conflict the lease is read back.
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
        """The current lease, and the precondition for a put that replaces only this version."""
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

    def _entries(self, path: str) -> list[Entry]:
        with self._requests(path) as key:
            try:
                pages = self._bucket.list(key, chunk_size=1000)
                return [self._entry(each) for page in pages for each in page]
            except BaseError as error:
                if not has_odd_key(error):
                    raise
            return [self._entry(each) for each in list_any_keys(self._name, key)]

    def _entry(self, meta: Any) -> Entry:
        path = meta["path"].removeprefix(self._prefix)
        return Entry(path, meta["size"], meta["e_tag"], meta["last_modified"].timestamp())

    @contextmanager
    def _requests(self, path: str) -> Iterator[str]:
        """Yield the key of ``path``, and translate obstore's errors into `OSError`."""
        url = f"{self.url}/{path}"
        if {".", ".."} & set(path.split("/")):  # S3 doesn't resolve these
            raise FileNotFoundError(errno.ENOENT, "No such object", url)
        try:
            yield (self._prefix + path).rstrip("/")
        except FileNotFoundError:
            raise FileNotFoundError(errno.ENOENT, "No such object or bucket", url) from None
        except (AlreadyExistsError, PreconditionError):
            raise BlockingIOError(errno.EAGAIN, "The lease is taken", url) from None
        except BaseError as error:
            raise as_os_error(error, url) from None
