"""A prefix of an S3 bucket, through obstore; botocore reads the AWS settings.

There is no rename: a tree appears when its root file does.
"""

import errno
import hashlib
import json
import os
import re
import threading
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from botocore import UNSIGNED
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError, ConfigParseError, ProfileNotFound
from botocore.session import Session
from obstore import exceptions
from obstore.store import S3Store

from nsca.errors import Refused
from nsca.storage.folders import ROOT_FILE, Entry, Skip
from nsca.storage.folders.local import scratch_folder

ODD_KEY = re.compile(r"(^|/)\.{0,2}/|[\x00-\x1f\x7f]")  # obstore can neither list nor read these
LEASE_S = 60.0  # how long a crashed holder blocks others; it is renewed six times in this period
READ_TIMEOUT_S = 30.0  # a download may take long, but must not stall for longer
# Tasks have retries of their own, so a dead server is reported in seconds, not minutes.
RETRIES, RETRY_S = 4, 20.0
REFUSED = "S3 refuses the credentials in the AWS_* variables or the AWS profile"
ENDPOINTS = ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT")  # in order of priority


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
            except exceptions.BaseError as error:
                if not _has_odd_key(error):
                    raise
                paths = [each["path"] for each in _list_any_keys(self._name, key, delimiter="/")]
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
            except exceptions.BaseError as error:
                if not _has_odd_key(error):
                    raise
            return [self._entry(each) for each in _list_any_keys(self._name, key)]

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
        except (exceptions.AlreadyExistsError, exceptions.PreconditionError):
            raise BlockingIOError(errno.EAGAIN, "The lease is taken", url) from None
        except exceptions.BaseError as error:
            raise _as_os_error(error, url) from None


def _has_odd_key(error: exceptions.BaseError) -> bool:
    """Whether a listing failed because obstore refuses one of its keys."""
    return bool(re.search("InvalidPath|EmptySegment|BadSegment", str(error)))


def _list_any_keys(bucket: str, folder: str, delimiter: str = "") -> Iterator[dict[str, Any]]:
    """A slower listing that accepts any key. With a delimiter, it also yields the folders."""
    config = Config(
        signature_version=UNSIGNED if _is_public() else None, read_timeout=READ_TIMEOUT_S
    )
    with _botocore() as session:
        endpoint, region = _server(session)
        client = session.create_client("s3", region, endpoint_url=endpoint, config=config)
        where = {"Bucket": bucket, "Prefix": folder and f"{folder}/", "Delimiter": delimiter}
        for page in client.get_paginator("list_objects_v2").paginate(**where):
            yield from ({"path": each["Prefix"][:-1]} for each in page.get("CommonPrefixes", ()))
            for each in page.get("Contents", ()):
                if not each["Key"].endswith("/"):
                    stamp = {"e_tag": each["ETag"], "last_modified": each["LastModified"]}
                    yield {"path": each["Key"], "size": each["Size"], **stamp}


def _as_os_error(error: exceptions.BaseError, url: str) -> OSError:
    """A listing's errors are all of one class, so they are distinguished by their text."""
    text = str(error)
    if "NoSuchBucket" in text:
        return OSError(errno.ENOENT, "No such bucket", url)
    refusals = exceptions.PermissionDeniedError, exceptions.UnauthenticatedError
    if isinstance(error, refusals) or "403 Forbidden" in text:
        return OSError(errno.EACCES, REFUSED, url)
    return OSError(errno.EIO, f"S3 failed ({text.splitlines()[0]})", url)


def connect(bucket: str) -> S3Store:
    """A client for the bucket. It is cached, to reuse its connections."""
    variables = frozenset(item for item in os.environ.items() if item[0].startswith("AWS_"))
    return _connect(bucket, variables)


@lru_cache(maxsize=16)
def _connect(bucket: str, environment: frozenset[tuple[str, str]]) -> S3Store:
    """``environment`` is only the cache's key, so that other settings get another client."""
    options: dict[str, Any] = {}
    with _botocore() as session:
        endpoint, options["region"] = _server(session)
        if endpoint:
            options["endpoint"] = endpoint
        if not (_is_public() or os.environ.get("AWS_ACCESS_KEY_ID")):
            credentials = session.get_credentials()
            if credentials is None:
                raise Refused(
                    "There are no credentials for S3. Set AWS_PROFILE, or AWS_ACCESS_KEY_ID and "
                    "AWS_SECRET_ACCESS_KEY; or, for a public bucket, AWS_SKIP_SIGNATURE=true."
                )
            options["credential_provider"] = partial(_fresh_credentials, credentials)
    return S3Store(
        bucket,
        client_options={
            "allow_http": bool(endpoint and endpoint.startswith("http://")),
            "timeout": timedelta(days=1),
            "read_timeout": timedelta(seconds=READ_TIMEOUT_S),
        },
        retry_config={"max_retries": RETRIES, "retry_timeout": timedelta(seconds=RETRY_S)},
        **options,
    )


def _fresh_credentials(credentials: Any) -> dict[str, Any]:
    """botocore renews credentials ten minutes before they expire, so ask again after nine."""
    frozen = credentials.get_frozen_credentials()
    return {
        "access_key_id": frozen.access_key,
        "secret_access_key": frozen.secret_key,
        "token": frozen.token,
        "expires_at": datetime.now(UTC) + timedelta(minutes=9),
    }


@contextmanager
def _botocore() -> Iterator[Session]:
    try:
        yield Session()
    except (ProfileNotFound, ConfigParseError) as error:
        raise Refused(f"{error}. Check AWS_PROFILE and the files in ~/.aws.") from None
    except (BotoCoreError, ClientError) as error:
        raise OSError(errno.EIO, f"S3 failed ({error})") from None


def _is_public() -> bool:
    return os.environ.get("AWS_SKIP_SIGNATURE", "").lower() in ("true", "1", "yes", "on", "y")


def _server(session: Session) -> tuple[str | None, str]:
    """The endpoint and the region, as botocore resolves them. With no endpoint, it is AWS's own."""
    # botocore reads only AWS_DEFAULT_REGION, though the AWS tools read this variable first.
    region = os.environ.get("AWS_REGION") or session.get_config_variable("region") or "us-east-1"

    def resolved(**options: bool) -> str:
        config = Config(signature_version=UNSIGNED, **options)  # so no credentials are sought
        return str(session.create_client("s3", region, config=config).meta.endpoint_url)

    origin = next(filter(os.environ.get, ENDPOINTS), "The AWS profile's endpoint_url")
    malformed = Refused(f"{origin} is not a URL. Give it as https://HOST or http://HOST:PORT.")
    try:
        endpoint: str | None = resolved()
    except ValueError:
        raise malformed from None
    if endpoint == resolved(ignore_configured_endpoint_urls=True):
        endpoint = os.environ.get("AWS_ENDPOINT") or None  # a name that only obstore knows
    if endpoint and not re.fullmatch(r"https?://[!-~]+", endpoint):  # obstore would panic
        raise malformed
    return endpoint, region
