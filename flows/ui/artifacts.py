"""The artifacts of a run: a summary, the label's failures, and the records that it processed."""

import textwrap
from collections.abc import Sequence
from uuid import UUID

from prefect.artifacts import create_markdown_artifact, create_table_artifact

from nsca.flows.summary import Summary
from nsca.flows.ui.naming import Owner
from nsca.flows.ui.outcomes import ROWS_PER_TABLE, link_to_outcomes, table_row
from nsca.reports.cohort_charts import overview
from nsca.reports.markdown import as_markdown_image, as_markdown_text
from nsca.storage.store.catalog import Row
from nsca_core.findings.summary import review_reason, worst_first
from nsca_core.measures.heart import FAILED

MOST_LISTED, MOST_NAMED = 200, 30
LINE_WIDTH = 70  # characters: the UI doesn't wrap a table's cells


def create_artifacts(summary: Summary, method: str, outcomes: UUID) -> None:
    """``outcomes`` is the label's table of outcomes, to which the summary links."""
    owner, recovered = Owner(summary.store, summary.label), summary.recovered
    doubtful = worst_first(row for row in summary.catalog.values() if review_reason(row))
    markdown = _summary_markdown(summary, method, doubtful, outcomes)
    create_markdown_artifact(
        markdown, owner.key("summary"), owner.describe(summary.sentence()[:-1])
    )
    if recovered or any(row.status == FAILED for row in doubtful):
        lines = [*_failures_markdown(summary, doubtful), *_recoveries_markdown(summary)]
        title = owner.describe("Failed records, and what to do")
        create_markdown_artifact("\n".join(lines), owner.key("failures"), title)
    rows = {row.record: row for row in (*summary.new, *summary.failed)}
    rows |= {name: summary.catalog[name] for name in recovered if name in summary.catalog}
    names = sorted(rows)
    for first in range(0, len(names), ROWS_PER_TABLE):
        table = [table_row(rows[name]) for name in names[first : first + ROWS_PER_TABLE]]
        title = owner.describe(f"Records {first + 1} to {first + len(table)} of this run")
        create_table_artifact(table, owner.key("records"), title)


def _summary_markdown(
    summary: Summary, method: str, doubtful: Sequence[Row], outcomes: UUID
) -> str:
    counts = summary.counts()
    lines = [
        *([f"{summary.what_was_kept()}\n"] if summary.not_reached else []),
        "| " + " | ".join(name.replace("_", " ") for name in counts) + " |",
        "|" + " --: |" * len(counts),
        "| " + " | ".join(map(str, counts.values())) + " |\n",
        *_concerns_markdown(doubtful, len(summary.catalog)),
        *_recoveries_markdown(summary),
        "\n" + link_to_outcomes(outcomes) + "\n",
        as_markdown_image(overview(summary.rows, method), "Heart rates and quality of the records"),
    ]
    return "\n".join(lines)


def _concerns_markdown(doubtful: Sequence[Row], total: int) -> list[str]:
    if not doubtful:
        return [f"None of the label's {total} records needs a look."]
    lines = [f"Of the label's {total} records, these need a look:\n"]
    lines += ["| record | why |", "| --- | --- |"]
    for row in doubtful[:MOST_NAMED]:
        lines.append(f"| {as_markdown_text(row.record)} | {review_reason(row)} |")
    if len(doubtful) > MOST_NAMED:
        lines.append(f"\n`nsca report` lists all {len(doubtful)}.")
    return lines


def _failures_markdown(summary: Summary, doubtful: Sequence[Row]) -> list[str]:
    if not (failed := [row for row in doubtful if row.status == FAILED]):
        return ["No record is failing now."]
    new = {row.record for row in summary.newly_failed}
    lines = ["| record | since | cause and remedy |", "| --- | --- | --- |"]
    for row in sorted(failed, key=lambda row: row.record not in new)[:MOST_LISTED]:
        since = "this run" if row.record in new else row.processed_at
        first, *rest = textwrap.wrap(row.message, LINE_WIDTH, break_long_words=False)
        lines.append(f"| {as_markdown_text(row.record)} | {since} | {as_markdown_text(first)} |")
        lines += (f"| | | {as_markdown_text(line)} |" for line in rest)
    if len(failed) > MOST_LISTED:
        lines.append(f"\n`nsca status` lists all {len(failed)}.")
    return lines


def _recoveries_markdown(summary: Summary) -> list[str]:
    recovered = list(summary.recovered.items())
    lines = [f"| {as_markdown_text(record)} | {how} |" for record, how in recovered[:MOST_LISTED]]
    if len(recovered) > MOST_LISTED:
        lines.append(f"| and {len(recovered) - MOST_LISTED} more | |")
    return ["\n| no longer failing | why |", "| --- | --- |", *lines] if lines else []
