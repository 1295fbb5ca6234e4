"""An S3 server on loopback."""

import os
from contextlib import contextmanager
from unittest import mock

import httpx

from tests.support.commands import BIN, free_port, listening, running, until


@contextmanager
def s3_bucket(folder):
    """The URL of an empty bucket, with the environment that reaches it."""
    port = free_port()
    endpoint = f"http://127.0.0.1:{port}"
    environment = {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": "test",
        "AWS_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    server = running(BIN / "moto_server", "-H", "127.0.0.1", "-p", port, log=folder / "s3.log")
    with server, mock.patch.dict(os.environ, environment):
        until(lambda: listening(port))
        httpx.put(f"{endpoint}/bucket", trust_env=False, timeout=60).raise_for_status()
        yield "s3://bucket"
