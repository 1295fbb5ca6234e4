"""Connecting to S3. obstore moves the data; botocore reads the AWS settings."""

import errno
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from functools import lru_cache, partial
from typing import Any

from obstore.exceptions import BaseError, PermissionDeniedError, UnauthenticatedError
from obstore.store import S3Store

from nsca.errors import Refused

READ_TIMEOUT_S = 30.0  # a download may take long, but must not stall for longer
# Tasks have retries of their own, so a dead server is reported in seconds, not minutes.
RETRIES, RETRY_S = 4, 20.0
REFUSED = "S3 refuses the credentials in the AWS_* variables or the AWS profile"
ENDPOINTS = ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT")  # in order of priority


def connect(bucket: str) -> S3Store:
    """A client for the bucket. It is cached, to reuse its connections."""
    variables = frozenset(item for item in os.environ.items() if item[0].startswith("AWS_"))
    return _connect(bucket, variables)


def has_odd_key(error: BaseError) -> bool:
    """Whether a listing failed because obstore refuses one of its keys."""
    return bool(re.search("InvalidPath|EmptySegment|BadSegment", str(error)))


def list_any_keys(bucket: str, folder: str, delimiter: str = "") -> Iterator[dict[str, Any]]:
    """A slower listing that accepts any key. With a delimiter, it also yields the folders."""
    from botocore import UNSIGNED
    from botocore.config import Config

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


def as_os_error(error: BaseError, url: str) -> OSError:
    """A listing's errors are all of one class, so they are distinguished by their text."""
    text = str(error)
    if "NoSuchBucket" in text:
        return OSError(errno.ENOENT, "No such bucket", url)
    if isinstance(error, PermissionDeniedError | UnauthenticatedError) or "403 Forbidden" in text:
        return OSError(errno.EACCES, REFUSED, url)
    return OSError(errno.EIO, f"S3 failed ({text.splitlines()[0]})", url)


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
def _botocore() -> Iterator[Any]:
    from botocore.exceptions import BotoCoreError, ClientError, ConfigParseError, ProfileNotFound
    from botocore.session import Session

    try:
        yield Session()
    except (ProfileNotFound, ConfigParseError) as error:
        raise Refused(f"{error}. Check AWS_PROFILE and the files in ~/.aws.") from None
    except (BotoCoreError, ClientError) as error:
        raise OSError(errno.EIO, f"S3 failed ({error})") from None


def _is_public() -> bool:
    return os.environ.get("AWS_SKIP_SIGNATURE", "").lower() in ("true", "1", "yes", "on", "y")


def _server(session: Any) -> tuple[str | None, str]:
    """The endpoint and the region, as botocore resolves them. With no endpoint, it is AWS's own."""
    from botocore import UNSIGNED
    from botocore.config import Config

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
