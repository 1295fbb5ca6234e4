"""A run's log and events: what failed, what has recovered, and how the run ended."""

from prefect import get_run_logger
from prefect.events import emit_event

from nsca.flows.summary import Summary
from nsca.storage.digest import digest
from nsca.storage.store.catalog import FAILED, Row
from nsca.tasks.prefect_tasks import show_recovery

FAILED_EVENT = "nsca.record.failed"
MOST_NAMED = 30


def announce_failure(summary: Summary, row: Row) -> None:
    """Log the failure, and emit an event that Prefect automations can react to."""
    get_run_logger().error("%s failed. %s", row.record, row.message)
    resource = {
        "prefect.resource.id": f"nsca.record.{digest(summary.store, summary.label, row.record)}",
        "prefect.resource.name": row.record,
        "nsca.label": summary.label,
    }
    emit_event(FAILED_EVENT, resource, payload={"message": row.message, "source": row.file})


def log_ending(summary: Summary) -> None:
    log, computed = get_run_logger(), {row.record for row in summary.new}
    for row in [row for row in summary.cached if row.status == FAILED][:MOST_NAMED]:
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
