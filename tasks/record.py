"""A job with task runs of its own: one for the record, and one for each of its stages."""

from contextlib import closing
from contextvars import copy_context
from functools import partial
from typing import Any

from prefect import get_run_logger
from prefect.context import TaskRunContext
from prefect.states import Completed, Failed, State

from nsca.tasks.cache import path_of
from nsca.tasks.failures import failure_from, is_transient
from nsca.tasks.jobs import Failure, Job, Outcome, PartJob, Rows, Waiting
from nsca.tasks.prefect_tasks import failed_state, shown_message, tag_task_run, task_named, warn
from nsca.tasks.watchdog import working_on
from nsca.tasks.work import Step, Work, outcome_of_error, publish
from nsca_core.findings.summary import outcome_sentence
from nsca_core.measures.heart import NO_FETAL_SIGNAL

MOST_LINKS = 8  # inputs that the UI draws for one task run


def run_alone(job: Job, by_stage: bool) -> tuple[Outcome, int]:
    """A job's outcome, and the number of task runs that it took. No error escapes.

    Unless ``by_stage``, its stages have no task runs.
    """
    attempt = _Attempt(job, by_stage)
    part = job.segment if isinstance(job, PartJob) else None
    working_on(job.name)
    title = job.name if part is None else f"{job.name} [{part + 1}]"
    task_named("record")(title, [], attempt.record, return_state=True)
    return attempt.outcome, attempt.task_runs


def show_failure(job: Job, failure: Failure) -> None:
    """Show a failed task run in the UI for a record whose worker died."""
    task_named("record")(job.name, [], partial(failed_state, failure), return_state=True)


def show_recovery(record: str, message: str) -> None:
    """Show a task run for a record that no longer fails, although no job ran for it."""
    recovered = partial(Completed, name="Recovered", message=message)
    task_named("record")(record, [], recovered, return_state=True)


class _Attempt:
    def __init__(self, job: Job, by_stage: bool) -> None:
        self.job, self.task_runs, self._by_stage = job, 1, by_stage
        self.outcome: Outcome = Failure("Its task could not run. Run again.")
        self._error: BaseException | None = None
        self._references: dict[str, str] = {}
        self._outside = copy_context()  # from outside the record's task and its transaction

    def record(self) -> State[Any] | None:
        tag_task_run("record")
        try:
            with closing(Work(self.job, warn)) as work:
                while work.steps and self._by_stage:
                    step = work.steps[0]
                    if (error := self._run_step(work, step)) and not work.survives(step, error):
                        # The stage's task has already retried and logged the error.
                        return self._end_with(error, logged=True)
                outcome = work.complete()
                publish([work])
                self.outcome = outcome
        except Exception as error:
            return self._end_with(error, logged=False)
        if not isinstance(outcome, Rows):
            return None
        message = " ".join(outcome_sentence(row) for row in outcome.each)
        get_run_logger().info("%s", message)
        name = "NoFetalSignal" if outcome.each[0].status == NO_FETAL_SIGNAL else "Completed"
        return Completed(name=name, message=message)

    def _end_with(self, error: BaseException, logged: bool) -> State[Any]:
        self.outcome = outcome = outcome_of_error(self.job, error)
        if isinstance(outcome, Waiting):
            return Completed(name="Waiting", message="The file changed while it was read.")
        if logged:
            return Failed(message=shown_message(outcome))
        return failed_state(outcome, retry=is_transient(error))

    def _run_step(self, work: Work, step: Step) -> BaseException | None:
        """Run a step as a task, and return its error, if any."""
        node, linked = step.node, step.node.inputs[:MOST_LINKS]
        inputs = [self._references.get(each.key, path_of(each)) for each in linked]
        self.task_runs += 1
        parent = TaskRunContext.get()

        def call() -> State[Any]:
            # In the record's transaction, one failure would turn finished stages to RolledBack.
            assert parent
            with parent.model_copy():
                stage = partial(self._stage, work, step)
                return task_named(node.stage.name)(step.title, inputs, stage, return_state=True)

        state = self._outside.run(call)
        if not state.is_completed():
            return self._error or RuntimeError(state.message)
        self._references[node.key] = state.result()
        return None

    def _stage(self, work: Work, step: Step) -> str | State[Any]:
        tag_task_run(f"stage:{step.node.stage.name}")
        try:
            cached = work.is_stored(step)
            if work.why and not cached:
                get_run_logger().info("Computing %s again: %s.", step.node.stage.name, work.why)
            work.do(step)
        except Exception as error:
            self._error = error
            return failed_state(failure_from(error, self.job), is_transient(error))
        return Completed(name="Cached", data=path_of(step.node)) if cached else path_of(step.node)
