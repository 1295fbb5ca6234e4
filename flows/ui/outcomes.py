"""The table of every record's present outcome. It belongs to no run, and is changed in place."""

import json
import math
from collections.abc import Mapping
from itertools import count
from uuid import UUID

from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.actions import ArtifactCreate, ArtifactUpdate
from prefect.client.schemas.filters import ArtifactFilter
from prefect.client.schemas.objects import Artifact

from nsca.flows.ui.naming import Owner, link_to
from nsca.reports.markdown import as_markdown_text
from nsca.storage.store.catalog import Row
from nsca_core.findings.summary import outcome, rhythm_in_brief

TITLE = "Every record's present outcome"
ROWS_PER_TABLE = 5000  # the UI loads a table whole


def show_outcomes(owner: Owner, rows: Mapping[str, Row], pending: Mapping[str, str]) -> UUID:
    """Update the table, and return its id. A long table is split into linked parts.

    ``pending`` has the reason for each record that is still to be processed.
    """
    names = sorted(rows.keys() | pending.keys())
    starts = range(0, max(len(names), 1), ROWS_PER_TABLE)
    parts = [names[start : start + ROWS_PER_TABLE] for start in starts]
    title = owner.describe(TITLE)

    def table(part: list[str]) -> str:
        rows_of = (
            Row(name, "waiting", pending[name]) if name in pending else rows[name] for name in part
        )
        return json.dumps([table_row(row) for row in rows_of])

    with get_client(sync_client=True) as client:
        links = []
        for number, part in enumerate(parts[1:], 2):
            identity = _put(client, _key(owner, number), f"{title}. {_span(part)}.", table(part))
            links.append(link_to(identity, _span(part)))
        for number in count(len(parts) + 1):
            if (surplus := _find(client, _key(owner, number))) is None:
                break
            client.delete_artifact(surplus.id)
        if links:
            title += f". This page has {_span(parts[0])}. The rest: {', '.join(links)}."
        return _put(client, _key(owner, 1), title, table(parts[0]))


def link_to_outcomes(outcomes: UUID) -> str:
    return link_to(outcomes, TITLE)


def find_outcomes(owner: Owner) -> UUID | None:
    with get_client(sync_client=True) as client:
        found = _find(client, _key(owner, 1))
    return found.id if found else None


def table_row(row: Row) -> dict[str, object]:
    def number(value: float, decimals: int) -> float | str:
        return "" if math.isnan(value) else round(value, decimals)

    return {
        "record": row.record,
        "outcome": outcome(row),
        "fetal bpm": number(row.fetal_rate, 0),
        "maternal bpm": number(row.maternal_rate, 0),
        "quality": number(row.quality, 2),
        "rhythm": rhythm_in_brief(row),
        "since": row.processed_at,
        "message": row.message,
    }


def _key(owner: Owner, part: int) -> str:
    return owner.key("outcomes") + (f"-{part}" if part > 1 else "")


def _span(names: list[str]) -> str:
    return f"{as_markdown_text(names[0])} to {as_markdown_text(names[-1])}"


def _find(client: SyncPrefectClient, key: str) -> Artifact | None:
    wanted = ArtifactFilter.model_validate({"key": {"any_": [key]}})
    return next(iter(client.read_artifacts(artifact_filter=wanted, limit=1)), None)


def _put(client: SyncPrefectClient, key: str, description: str, table: str) -> UUID:
    if (old := _find(client, key)) is None:
        new = ArtifactCreate(key=key, type="table", description=description, data=table)
        return client.create_artifact(new).id
    if (old.description, old.data) != (description, table):
        client.update_artifact(old.id, ArtifactUpdate(description=description, data=table))
    return old.id
