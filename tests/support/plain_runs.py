"""`nsca run` with no server and no cluster: the same plan and the same work, in this process."""

from contextlib import closing

from nsca.errors import Unavailable
from nsca.flows.planning.run import Request
from nsca.flows.runtime.dispatch import Dispatcher
from nsca.flows.update import LabelUpdate
from nsca.labels import label_name
from nsca.storage.store.layout import open_store
from nsca.storage.store.results import Label
from nsca.tasks.jobs import Failure, outcome_of_error
from nsca.tasks.work import Work, publish


def carry_out(job, warn):
    """Do a job from start to end, with no tasks and no retries."""
    try:
        with closing(Work(job, warn)) as work:
            outcome = work.complete()
            publish([work])
            return outcome
    except Exception as error:
        return outcome_of_error(job, error)


def execute(jobs):
    dispatcher = Dispatcher(jobs)
    while dispatcher:
        for job in dispatcher.next_batch(workers=1, in_flight=0)[0]:
            for record, ending in dispatcher.returned(job, carry_out(job, print)):
                if isinstance(ending, Failure) and ending.fatal:
                    raise Unavailable(ending.message)
                yield record, ending


def update(input, store, method="auto", label=None, settings=None, records=None, **flags):
    """The summary of a run with the main flow's parameters."""
    flags = {name: flags.get(name, False) for name in ("force", "replace", "scheduled")}
    request = Request(str(input), method, settings or {}, records or (), **flags)
    results = Label(open_store(str(store), create=True), label_name(label, method, request.config))
    with results.locked():
        return LabelUpdate(results, request).carry_out(execute)


def launch(flow, what, parameters, planned):
    assert flow == "nsca.flows.run:process"
    summary = planned.carry_out(execute)
    return summary, int(not summary.is_complete)
