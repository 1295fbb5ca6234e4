"""Polling the Prefect server during a flow run, to notice a lost server or a cancelled run.

A background thread polls without retries, so that a lost server never blocks the work.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import Context, copy_context
from uuid import UUID

import httpx
from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.actions import ArtifactUpdate
from prefect.client.schemas.objects import StateType
from prefect.exceptions import ObjectNotFound
from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, temporary_settings

from nsca.errors import RunCancelled

POLL_S = 2.0
GRACE_S = 10.0  # for a server that is restarting


class Contact:
    """``progress`` is an artifact's id and a percentage, which are sent with the next poll."""

    def __init__(self, flow_run: UUID, client: SyncPrefectClient, settings: Context) -> None:
        self.flow_run, self._client, self._settings = flow_run, client, settings
        self.progress: tuple[UUID, float] | None = None
        self._sent: tuple[UUID, float] | None = None
        self._cancelled = False
        self._error: httpx.HTTPError | None = None
        self._answered_at = time.monotonic()

    def check(self) -> None:
        """Raise `RunCancelled` if the last poll found the run cancelled."""
        if self._cancelled:
            raise RunCancelled("The run was cancelled in the Prefect UI.")

    def require_server(self) -> None:
        """Wait for the server to answer. Raise its error once it has been down for `GRACE_S`."""
        while True:
            self.poll()
            if self._error is None:
                return
            if time.monotonic() - self._answered_at > GRACE_S:
                raise self._error
            time.sleep(1)

    def poll(self) -> None:
        self._settings.copy().run(self._poll, self._client)

    def _poll(self, client: SyncPrefectClient) -> None:
        try:
            state = client.read_flow_run(self.flow_run).state_type
            progress = self.progress  # once, since the flow's thread changes it
            if progress and progress != self._sent:
                artifact, percent = progress
                client.update_artifact(artifact, ArtifactUpdate(data=percent))
                self._sent = progress
        except ObjectNotFound:
            self._cancelled = True  # the flow run was deleted
        except httpx.HTTPStatusError:
            self._error, self._answered_at = None, time.monotonic()  # the server is up, but busy
        except httpx.HTTPError as error:
            self._error = error
        else:
            self._cancelled = state in (StateType.CANCELLING, StateType.CANCELLED)
            self._error, self._answered_at = None, time.monotonic()


@contextmanager
def in_contact(flow_run: UUID) -> Iterator[Contact]:
    with temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 0}):
        without_retries = copy_context()  # a client reads that setting for each request
    with get_client(httpx_settings={"timeout": GRACE_S}, sync_client=True) as client:
        contact, ended = Contact(flow_run, client, without_retries), threading.Event()

        def keep_polling() -> None:
            with suppress(RuntimeError):  # the client was closed just as a poll began
                while not ended.wait(POLL_S):
                    contact.poll()

        threading.Thread(target=keep_polling, daemon=True).start()
        try:
            yield contact
        finally:
            ended.set()
