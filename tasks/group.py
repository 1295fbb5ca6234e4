"""Jobs that share their task runs: one for each stage, or one for all of their work.

A job that raises any error is dropped from the group, and later run alone with its own task runs
and retries. The other jobs are not affected.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from graphlib import TopologicalSorter
from typing import Any

from prefect import get_run_logger
from prefect.states import Completed, State

from nsca.tasks.jobs import Job, Outcome, PartJob
from nsca.tasks.prefect_tasks import tag_task_run, task_named, warn
from nsca.tasks.watchdog import working_on
from nsca.tasks.work import Work, publish

# Summed over all leads of a group's records: fifty minutes of four leads, or about 150 MB.
MOST_SAMPLES = 12_000_000


def run_together(jobs: Iterable[Job], by_stage: bool) -> tuple[dict[int, Outcome], int]:
    """The outcomes, by position, of the jobs that succeeded; and the number of task runs."""
    outcomes: dict[int, Outcome] = {}
    task_runs = 0
    for works in _groups(jobs):
        group = _Group(works)
        outcomes |= group.run(by_stage)
        task_runs += group.task_runs
    return outcomes, task_runs


def _groups(jobs: Iterable[Job]) -> Iterator[dict[int, Work]]:
    """As many opened jobs at a time as memory allows. Long and unreadable records are left out."""
    works: dict[int, Work] = {}
    for position, job in enumerate(jobs):
        if isinstance(job, PartJob):
            continue
        working_on(job.name)
        try:
            work = Work(job, warn)
        except Exception:
            continue
        if work.is_long:
            work.close()
            continue
        works[position] = work
        if sum(each.size for each in works.values()) >= MOST_SAMPLES:
            yield works
            works = {}
    if works:
        yield works


class _Group:
    def __init__(self, works: dict[int, Work]) -> None:
        self.task_runs, self._works = 0, works
        self._outcomes: dict[int, Outcome] = {}

    def run(self, by_stage: bool) -> dict[int, Outcome]:
        if by_stage:
            self._call_each_stage()
        else:
            self._call("records", [], self._run_in_turn)
        for work in self._works.values():
            work.close()
        return self._outcomes

    def _call_each_stage(self) -> None:
        inputs: dict[str, set[str]] = {}
        for step in (step for work in self._works.values() for step in work.steps):
            names = (node.stage.name for node in step.node.inputs)
            inputs.setdefault(step.node.stage.name, set()).update(names)
        references: dict[str, str] = {}
        for stage in TopologicalSorter(inputs).static_order():
            if stage in inputs:
                links = [references[name] for name in inputs[stage] if name in references]
                references[stage] = self._call(stage, links, partial(self._run_stage, stage))
        self._call("result", list(references.values())[-1:], self._finish_each)

    def _call(self, stage: str, links: list[str], work: Callable[[], Any]) -> str:
        if not self._works:
            return ""
        self.task_runs += 1
        first, *others = (each.job.name for each in self._works.values())
        title = f"{first} and {len(others)} more" if others else first
        state = task_named(stage)(title, links, work, return_state=True)
        return str(state.result()) if state.is_completed() else ""

    def _run_stage(self, stage: str) -> str | State[Any]:
        tag_task_run(f"stage:{stage}")
        computed = Counter[str]()

        def do(_: int, work: Work) -> None:
            for step in [step for step in work.steps if step.node.stage.name == stage]:
                if not work.is_stored(step):
                    computed[work.why] += 1
                work.do(step)

        self._for_each(do)
        for why, count in computed.items():
            if why:
                get_run_logger().info("Computing %s again for %d records: %s.", stage, count, why)
        return f"stages/{stage}" if computed else Completed(name="Cached", data=f"stages/{stage}")

    def _run_in_turn(self) -> None:
        tag_task_run("records")
        for why, count in Counter(work.why for work in self._works.values()).items():
            if why:
                get_run_logger().info("Computing %d records again: %s.", count, why)
        self._finish_each()

    def _finish_each(self) -> None:
        outcomes: dict[int, Outcome] = {}
        self._for_each(lambda position, work: outcomes.update({position: work.complete()}))
        with suppress(Exception):  # each job is then run alone, which shows which one fails
            publish(list(self._works.values()))
            self._outcomes = outcomes

    def _for_each(self, do: Callable[[int, Work], None]) -> None:
        for position, work in list(self._works.items()):
            working_on(work.job.name)
            try:
                do(position, work)
            except Exception:
                self._works.pop(position).close()
