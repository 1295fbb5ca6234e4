"""What a run shows in the Prefect UI: a summary with a plot, its failures, and their events."""

import re
import textwrap
from collections.abc import Sequence

from prefect import get_run_logger
from prefect.artifacts import create_markdown_artifact
from prefect.events import emit_event

from nsca.flows.summary import Summary
from nsca.storage.digest import digest
from nsca.storage.store.catalog import Row

FAILED_EVENT = "nsca.record.failed"
MOST_LISTED = 200
LINE = 70  # characters: the UI doesn't wrap a table's cells


def publish(summary: Summary) -> None:
    """Show a run that did something. One over an unchanged database stays quiet."""
    if not (summary.new or summary.newly_failed):
        return
    key = re.sub("[^a-z0-9]+", "-", summary.label.lower()).strip("-") or "label"
    create_markdown_artifact(_summary_markdown(summary), f"summary-{key}", summary.sentence())
    if summary.failed:
        markdown = _failures_markdown(summary.newly_failed, summary.failed)
        create_markdown_artifact(markdown, f"failures-{key}", "Failed records, and what to do")


def announce_failure(summary: Summary, row: Row) -> None:
    """An event for automations, and a line in the log."""
    get_run_logger().error("%s failed. %s", row.record, row.message)
    resource = {
        "prefect.resource.id": f"nsca.record.{digest(summary.store, summary.label, row.record)}",
        "prefect.resource.name": row.record,
        "nsca.label": summary.label,
    }
    emit_event(FAILED_EVENT, resource, payload={"message": row.message, "source": row.source})


def _summary_markdown(summary: Summary) -> str:
    from nsca.reports.canvas import data_uri  # late: a quiet run needs no Matplotlib
    from nsca.reports.charts import overview_png

    counts = summary.counts()
    return "\n".join(
        [
            f"Label **{_as_text(summary.label)}** in {_as_text(summary.store)}\n",
            "| " + " | ".join(name.replace("_", " ") for name in counts) + " |",
            "|" + " --: |" * len(counts),
            "| " + " | ".join(map(str, counts.values())) + " |\n",
            f"![Heart rates and quality of the records]({data_uri(overview_png(summary.rows))})",
        ]
    )


def _failures_markdown(newly: Sequence[Row], failed: Sequence[Row]) -> str:
    new = {row.record for row in newly}
    lines = ["| record | since | cause and remedy |", "| --- | --- | --- |"]
    for row in sorted(failed, key=lambda row: row.record not in new)[:MOST_LISTED]:
        since = "this run" if row.record in new else row.processed_at
        first, *rest = textwrap.wrap(row.message, LINE, break_long_words=False)
        lines.append(f"| {_as_text(row.record)} | {since} | {_as_text(first)} |")
        lines += (f"| | | {_as_text(line)} |" for line in rest)
    if len(failed) > MOST_LISTED:
        lines.append(f"\n`nsca status` lists all {len(failed)}.")
    return "\n".join(lines)


def _as_text(text: str) -> str:
    """Users' text for Markdown, with a backslash before whatever could be markup."""
    return re.sub(r"[\\`*_\[\]<>|&!#~@]|:(?=//)|(?<=www)\.", r"\\\g<0>", " ".join(text.split()))
