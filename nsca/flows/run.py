"""The main flow: plan, fan out over the records that need it, and write the catalogue."""

from datetime import UTC, datetime
from functools import partial
from typing import Annotated, Any

from prefect import flow, get_run_logger
from prefect.runtime import flow_run
from prefect.states import Completed, Failed, State
from pydantic import Field

from nsca.config import Config
from nsca.flows.artifacts import announce_failure, publish
from nsca.flows.planning.run import Request
from nsca.flows.runtime.cluster import Cluster
from nsca.flows.runtime.execution import claim_run, execute, guarded
from nsca.flows.runtime.watcher import watcher
from nsca.flows.update import Update
from nsca.labels import check_settings, label_name
from nsca.storage.store.layout import open_store
from nsca.storage.store.results import Label
from nsca_core.methods import DEFAULT_METHOD, METHODS

Method = Annotated[str, Field(json_schema_extra={"enum": [*METHODS]})]  # a list, in the UI


def _run_name() -> str:
    given = flow_run.parameters
    return f"{given.get('label') or given.get('method')} {datetime.now(UTC):%Y-%m-%d %H:%M:%S}"


@flow(name="nsca-run", flow_run_name=_run_name, persist_result=False)
def process(
    input: str,
    store: str,
    method: Method = DEFAULT_METHOD,
    label: str | None = None,
    records: list[str] | None = None,
    force: bool = False,
    replace: bool = False,
    settings: dict[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    scheduled: bool = False,
) -> State[Any]:
    """Find the fetal beats of every recording that has no current result.

    Args:
        input: The folder of recordings, or an s3:// URL.
        store: The Zarr store: a folder or an s3:// URL.
        method: How the fetal ECG is separated.
        label: The name under which results are kept. By default, the method's.
        records: Only the records with these names. Patterns such as ward-2/* are allowed.
        force: Compute them again, even if their results are current.
        replace: Overwrite a label that was made with other settings.
        settings: Changes to the method's settings, by stage, as in a settings file.
        workers: The number of local Dask workers. By default, one a core.
        scheduler: The address of an existing Dask scheduler, in place of local workers.
        scheduled: Leave files that may still be being written, and fail only on new failures.
    """

    def work() -> State[Any]:
        given, config = settings or {}, Config.of(method, settings)
        request = Request(input, method, given, config, records or (), force, replace, scheduled)
        results = Label(open_store(store, create=True), label_name(label, method, config))
        on_cluster = partial(execute, cluster=Cluster(workers, scheduler))
        with results.locked():
            tags = [f"label:{results.name}", f"method:{method}"]
            claim_run(results.store.url, results.area, tags)
            if not replace:
                check_settings(results, method, given)
            summary = Update(results, request, announce_failure).carry_out(on_cluster)
        watcher().result = summary
        get_run_logger().info("%s", summary.sentence())
        publish(summary)
        red = summary.newly_failed if scheduled else summary.failed or summary.waiting
        return (Failed if red else Completed)(message=summary.sentence())

    return guarded(work)
