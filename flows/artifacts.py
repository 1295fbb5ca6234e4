"""What a run shows in the Prefect UI: a summary, its records, the failures, and their events."""

import math
import re
import textwrap
from collections.abc import Sequence

from prefect import get_run_logger
from prefect.artifacts import create_markdown_artifact, create_table_artifact
from prefect.events import emit_event

from nsca.flows.summary import Summary
from nsca.reports.markdown import as_markdown_text
from nsca.storage.digest import digest
from nsca.storage.store.catalog import FAILED, Row, by_concern

FAILED_EVENT = "nsca.record.failed"
MOST_LISTED, MOST_NAMED, ROWS_PER_TABLE = 200, 30, 5000
LINE_WIDTH = 70  # characters: the UI doesn't wrap a table's cells


def publish(summary: Summary) -> None:
    """Log how the run ended, and update the label's artifacts unless nothing changed."""
    for row in [row for row in summary.cached if row.status == FAILED][:MOST_NAMED]:
        get_run_logger().warning("%s still fails. %s", row.record, row.message)
    for remark in summary.remarks:
        get_run_logger().warning("%s", remark)
    get_run_logger().info("%s", summary.sentence())
    if summary.changed_nothing:
        return
    key = re.sub("[^a-z0-9]+", "-", summary.label.lower()).strip("-") or "label"
    doubtful = by_concern(row for row in summary.catalog.values() if row.concern())
    markdown = _summary_markdown(summary, doubtful)
    create_markdown_artifact(markdown, f"summary-{key}", summary.sentence())
    if summary.concerns_failures:
        failed = [row for row in doubtful if row.status == FAILED]
        markdown = _failures_markdown(summary.newly_failed, failed)
        create_markdown_artifact(markdown, f"failures-{key}", "Failed records, and what to do")
    processed = sorted(summary.new + summary.failed, key=lambda row: row.record)
    for first in range(0, len(processed), ROWS_PER_TABLE):
        table = [_table_row(row) for row in processed[first : first + ROWS_PER_TABLE]]
        title = f"Records {first + 1} to {first + len(table)} of this run, to search by name"
        create_table_artifact(table, f"records-{key}", title)


def announce_failure(summary: Summary, row: Row) -> None:
    """Log the failure, and emit an event that Prefect automations can react to."""
    get_run_logger().error("%s failed. %s", row.record, row.message)
    resource = {
        "prefect.resource.id": f"nsca.record.{digest(summary.store, summary.label, row.record)}",
        "prefect.resource.name": row.record,
        "nsca.label": summary.label,
    }
    emit_event(FAILED_EVENT, resource, payload={"message": row.message, "source": row.source})


def _table_row(row: Row) -> dict[str, object]:
    def number(value: float, decimals: int) -> float | str:
        return "" if math.isnan(value) else round(value, decimals)

    return {
        "record": row.record,
        "outcome": row.concern() or row.status,
        "fetal bpm": number(row.fetal_rate, 0),
        "maternal bpm": number(row.maternal_rate, 0),
        "quality": number(row.quality, 2),
        "message": row.message,
    }


def _summary_markdown(summary: Summary, doubtful: Sequence[Row]) -> str:
    from nsca.reports.canvas import data_uri  # late: a run without changes needs no Matplotlib
    from nsca.reports.charts import overview_png

    counts = summary.counts()
    lines = [
        f"Label **{as_markdown_text(summary.label)}** in {as_markdown_text(summary.store)}\n",
        "| " + " | ".join(name.replace("_", " ") for name in counts) + " |",
        "|" + " --: |" * len(counts),
        "| " + " | ".join(map(str, counts.values())) + " |\n",
        *_concerns_markdown(doubtful, len(summary.catalog)),
        f"\n![Heart rates and quality of the records]({data_uri(overview_png(summary.rows))})",
    ]
    return "\n".join(lines)


def _concerns_markdown(doubtful: Sequence[Row], total: int) -> list[str]:
    if not doubtful:
        return [f"None of the label's {total} records needs a look."]
    lines = [f"Of the label's {total} records, these need a look:\n"]
    lines += ["| record | why |", "| --- | --- |"]
    for row in doubtful[:MOST_NAMED]:
        lines.append(f"| {as_markdown_text(row.record)} | {row.concern()} |")
    if len(doubtful) > MOST_NAMED:
        lines.append(f"\n`nsca report` lists all {len(doubtful)}.")
    return lines


def _failures_markdown(newly: Sequence[Row], failed: Sequence[Row]) -> str:
    if not failed:
        return "No record is failing now."
    new = {row.record for row in newly}
    lines = ["| record | since | cause and remedy |", "| --- | --- | --- |"]
    for row in sorted(failed, key=lambda row: row.record not in new)[:MOST_LISTED]:
        since = "this run" if row.record in new else row.processed_at
        first, *rest = textwrap.wrap(row.message, LINE_WIDTH, break_long_words=False)
        lines.append(f"| {as_markdown_text(row.record)} | {since} | {as_markdown_text(first)} |")
        lines += (f"| | | {as_markdown_text(line)} |" for line in rest)
    if len(failed) > MOST_LISTED:
        lines.append(f"\n`nsca status` lists all {len(failed)}.")
    return "\n".join(lines)
