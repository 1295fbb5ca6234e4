"""What operators see in the Prefect UI: a run's log and artifacts, and a label's outcomes."""

import json
import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from posixpath import basename
from uuid import UUID

from prefect import get_client, get_run_logger
from prefect.artifacts import create_markdown_artifact, create_table_artifact
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.actions import ArtifactCreate, ArtifactUpdate
from prefect.client.schemas.filters import ArtifactFilter
from prefect.client.schemas.objects import Artifact
from prefect.events import emit_event

from nsca.digests import digest
from nsca.flows.summary import Summary
from nsca.reports.cohort_charts import overview
from nsca.reports.markdown import as_markdown_image, as_markdown_table, as_markdown_text
from nsca.storage.store.catalog import Row
from nsca.tasks.batch import show_recovery
from nsca_core.findings.summary import outcome, review_reason, rhythm_in_brief, worst_first
from nsca_core.measures.heart import FAILED

FAILED_EVENT = "nsca.record.failed"
OUTCOMES_TITLE = "Every record's present outcome"
ROWS_PER_TABLE = 5000  # the UI loads a table whole
MOST_LISTED, MOST_NAMED = 200, 30
LINE_WIDTH = 70  # characters: the UI doesn't wrap a table's cells
LONGEST_NAME = 30  # characters of a name in a key


@dataclass(frozen=True)
class Owner:
    """The store and the label of an artifact. Its key and its description name both."""

    store: str
    label: str

    def key(self, kind: str) -> str:
        """A key has only lower case, digits and dashes. The digest tells similar names apart."""
        names = (name.lower()[:LONGEST_NAME] for name in (self.label, basename(self.store)))
        words = re.findall("[a-z0-9]+", " ".join(names))
        return "-".join([kind, *words, digest(self.store, self.label)[:6]])

    def describe(self, what: str) -> str:
        """A Markdown description that names the label and the store."""
        label, store = as_markdown_text(self.label), as_markdown_text(basename(self.store))
        return f"{what}: **{label}** in {store}"


def show_summary(summary: Summary, method: str, was_unreported: bool) -> None:
    """Show how a run ended. One that changed nothing adds no artifact of its own.

    ``was_unreported`` says that the previous run couldn't show its end, so this one has to.
    """
    _log_summary(summary)
    pending = dict.fromkeys(summary.not_reached, "its run was stopped") | summary.waiting
    outcomes = show_outcomes(Owner(summary.store, summary.label), summary.catalog, pending)
    if was_unreported or not summary.changed_nothing:
        _create_artifacts(summary, method, outcomes)


def announce_failure(summary: Summary, row: Row) -> None:
    """Log the failure, and emit an event that Prefect automations can react to."""
    get_run_logger().error("%s failed. %s", row.record, row.message)
    resource = {
        "prefect.resource.id": f"nsca.record.{digest(summary.store, summary.label, row.record)}",
        "prefect.resource.name": row.record,
        "nsca.label": summary.label,
    }
    emit_event(FAILED_EVENT, resource, payload={"message": row.message, "source": row.file})


def _log_summary(summary: Summary) -> None:
    log = get_run_logger()
    computed = {row.record for row in summary.new}
    still_failing = [row for row in summary.cached if row.status == FAILED]
    for row in still_failing[:MOST_NAMED]:
        log.warning("%s still fails. %s", row.record, row.message)
    for record, how in list(summary.recovered.items())[:MOST_NAMED]:
        log.info("%s no longer fails: %s.", record, how)
        if record not in computed:  # or its last task run would be the failed one
            show_recovery(record, f"It no longer fails: {how}.")
    for remark in summary.remarks:
        log.warning("%s", remark)
    if summary.not_reached:
        log.warning("%s", summary.what_was_kept())
    log.info("%s", summary.sentence())


def _create_artifacts(summary: Summary, method: str, outcomes: UUID) -> None:
    """``outcomes`` is the label's table of outcomes, to which the summary links."""
    owner, recovered = Owner(summary.store, summary.label), summary.recovered
    flagged = worst_first(row for row in summary.catalog.values() if review_reason(row))
    markdown = _summary_markdown(summary, method, flagged, outcomes)
    title = owner.describe(summary.sentence().removesuffix("."))
    create_markdown_artifact(markdown, owner.key("summary"), title)
    if recovered or any(row.status == FAILED for row in flagged):
        lines = [*_failures_markdown(summary, flagged), *_recoveries_markdown(summary)]
        title = owner.describe("Failed records, and what to do")
        create_markdown_artifact("\n".join(lines), owner.key("failures"), title)
    rows = {row.record: row for row in (*summary.new, *summary.failed)}
    rows |= {name: summary.catalog[name] for name in recovered if name in summary.catalog}
    names = sorted(rows)
    for first in range(0, len(names), ROWS_PER_TABLE):
        table = [_table_row(rows[name]) for name in names[first : first + ROWS_PER_TABLE]]
        title = owner.describe(f"Records {first + 1} to {first + len(table)} of this run")
        create_table_artifact(table, owner.key("records"), title)


def _summary_markdown(summary: Summary, method: str, flagged: Sequence[Row], outcomes: UUID) -> str:
    counts = summary.counts()
    titles = [name.replace("_", " ") for name in counts]
    lines = [
        as_markdown_table(
            titles, [[str(count) for count in counts.values()]], right_aligned=titles
        ),
        *_flagged_markdown(flagged, len(summary.catalog)),
        *_recoveries_markdown(summary),
        "\n" + link_to_outcomes(outcomes) + "\n",
        as_markdown_image(overview(summary.rows, method), "Heart rates and quality of the records"),
    ]
    if summary.not_reached:
        lines.insert(0, f"{summary.what_was_kept()}\n")
    return "\n".join(lines)


def _flagged_markdown(flagged: Sequence[Row], total: int) -> list[str]:
    if not flagged:
        return [f"None of the label's {total} records is flagged for review."]
    rows = [(as_markdown_text(row.record), review_reason(row)) for row in flagged[:MOST_NAMED]]
    heading = f"Of the label's {total} records, these are flagged for review:\n"
    lines = [heading, as_markdown_table(("record", "why"), rows)]
    if len(flagged) > MOST_NAMED:
        lines.append(f"`nsca report` lists all {len(flagged)}.")
    return lines


def _failures_markdown(summary: Summary, flagged: Sequence[Row]) -> list[str]:
    failed = [row for row in flagged if row.status == FAILED]
    if not failed:
        return ["No record is failing now."]
    new = {row.record for row in summary.newly_failed}
    rows = []
    for row in sorted(failed, key=lambda row: row.record not in new)[:MOST_LISTED]:
        since = "this run" if row.record in new else row.processed_at
        first, *rest = textwrap.wrap(row.message, LINE_WIDTH, break_long_words=False)
        rows.append((as_markdown_text(row.record), since, as_markdown_text(first)))
        rows += (("", "", as_markdown_text(line)) for line in rest)
    lines = [as_markdown_table(("record", "since", "cause and remedy"), rows)]
    if len(failed) > MOST_LISTED:
        lines.append(f"`nsca status` lists all {len(failed)}.")
    return lines


def _recoveries_markdown(summary: Summary) -> list[str]:
    recovered = list(summary.recovered.items())
    rows = [(as_markdown_text(record), how) for record, how in recovered[:MOST_LISTED]]
    if len(recovered) > MOST_LISTED:
        rows.append((f"and {len(recovered) - MOST_LISTED} more", ""))
    return ["", as_markdown_table(("no longer failing", "why"), rows)] if rows else []


def show_outcomes(owner: Owner, rows: Mapping[str, Row], pending: Mapping[str, str]) -> UUID:
    """Update the table of every record's present outcome, and return its id.

    It belongs to no run, and is changed in place. A long table is split into linked parts.
    ``pending`` has the reason for each record that is still to be processed.
    """
    names = sorted(rows.keys() | pending.keys())
    starts = range(0, max(len(names), 1), ROWS_PER_TABLE)
    parts = [names[start : start + ROWS_PER_TABLE] for start in starts]
    title = owner.describe(OUTCOMES_TITLE)

    def table(part: list[str]) -> str:
        rows_of = (
            Row(name, "waiting", pending[name]) if name in pending else rows[name] for name in part
        )
        return json.dumps([_table_row(row) for row in rows_of])

    with get_client(sync_client=True) as client:
        links = []
        for number, part in enumerate(parts[1:], 2):
            description = f"{title}. {_span(part)}."
            identity = _put(client, _part_key(owner, number), description, table(part))
            links.append(_link_to(identity, _span(part)))
        for number in count(len(parts) + 1):
            surplus = _find(client, _part_key(owner, number))
            if surplus is None:
                break
            client.delete_artifact(surplus.id)
        if links:
            title += f". This page has {_span(parts[0])}. The rest: {', '.join(links)}."
        return _put(client, _part_key(owner, 1), title, table(parts[0]))


def link_to_outcomes(outcomes: UUID) -> str:
    return _link_to(outcomes, OUTCOMES_TITLE)


def find_outcomes(owner: Owner) -> UUID | None:
    with get_client(sync_client=True) as client:
        found = _find(client, _part_key(owner, 1))
    return found.id if found else None


def _table_row(row: Row) -> dict[str, object]:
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


def _part_key(owner: Owner, part: int) -> str:
    key = owner.key("outcomes")
    return key if part == 1 else f"{key}-{part}"


def _span(names: list[str]) -> str:
    return f"{as_markdown_text(names[0])} to {as_markdown_text(names[-1])}"


def _find(client: SyncPrefectClient, key: str) -> Artifact | None:
    wanted = ArtifactFilter.model_validate({"key": {"any_": [key]}})
    return next(iter(client.read_artifacts(artifact_filter=wanted, limit=1)), None)


def _put(client: SyncPrefectClient, key: str, description: str, table: str) -> UUID:
    old = _find(client, key)
    if old is None:
        new = ArtifactCreate(key=key, type="table", description=description, data=table)
        return client.create_artifact(new).id
    if (old.description, old.data) != (description, table):
        client.update_artifact(old.id, ArtifactUpdate(description=description, data=table))
    return old.id


def _link_to(artifact: UUID, text: str) -> str:
    """A Markdown link for a deployment's or an artifact's page, under any address of the UI."""
    return f"[{text}](../../artifacts/artifact/{artifact})"
