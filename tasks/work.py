"""The work of a job, as plain code: its steps, and how it ends. Prefect only calls and shows it."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial

from nsca.config import Config
from nsca.errors import StillChanging, Unavailable
from nsca.readers.inputs import OpenSource, opened
from nsca.storage.folders import open_folder
from nsca.storage.store.conversion import attributes_of
from nsca.storage.store.results import Label
from nsca.storage.store.swaps import Draft
from nsca.tasks.failures import failure_from
from nsca.tasks.graph import Graph, Node
from nsca.tasks.jobs import (
    Failure,
    Job,
    Outcome,
    PartJob,
    RecordJob,
    Rows,
    Scores,
    SegmentDone,
    Split,
    StudyJob,
    Waiting,
    whole,
)
from nsca.tasks.result import draft_results
from nsca.tasks.workspace import Workspace
from nsca_core.errors import BadRecord
from nsca_core.pipeline.run import INGEST
from nsca_core.signals.segments import cut

# What the jobs of a long record hand to each other, even if no intermediates are to be kept.
HANDED_OVER = (INGEST, "beats", "waveform")


@dataclass(frozen=True, eq=False)
class Step:
    """A node to compute. ``title`` names its record, with the segment or the method."""

    title: str
    node: Node


class Work:
    """A job in a worker. The constructor opens the recording, and `close` releases it.

    Call `do` for each of `steps`, in their order or stage by stage, and then `finish`. Its
    result counts once `publish` has been called.
    """

    def __init__(self, job: Job, warn: Callable[[str], None]) -> None:
        self.job, self._whole = job, whole(job)
        self.steps: list[Step] = []  # those that are still to do
        self.drafts: dict[str, Draft] = {}  # by record
        self._files, self._opened = ExitStack(), list[OpenSource]()
        self._wanted: list[Node] = []
        self._refusal: Failure | None = None
        self._force = isinstance(self._whole, RecordJob) and self._whole.force
        try:
            self._header = job.header if isinstance(job, PartJob) else self._file().header()
            self.is_long = len(cut(self._header.duration_s)) > 1
            kept = HANDED_OVER if self.is_long else ()
            keep_all = self._whole.config.run.keep_stages
            store = open_folder(self._whole.store)
            self._workspace = Workspace(store, warn, None if keep_all else kept)
            self.finish = self._plan()
        except BaseException:
            self.close()
            raise

    @property
    def size(self) -> float:
        """The samples over all leads and methods, to which its memory is proportional."""
        methods = len(self.job.configs) if isinstance(self.job, StudyJob) else 1
        header = self._header
        return methods * header.duration_s * max(header.fs, 1000) * len(header.leads)

    @property
    def why(self) -> str:
        return self._whole.why if isinstance(self._whole, RecordJob) else ""

    def is_stored(self, step: Step) -> bool:
        return not self._force and self._workspace.has(step.node)

    def do(self, step: Step) -> None:
        """Compute a step unless it is stored, and forget the results that nothing needs now."""
        if not self.is_stored(step):
            self._hold_what_is_needed()
            self._workspace.compute(step.node, replace=self._force)
        self.steps.remove(step)
        self._hold_what_is_needed()

    def survives(self, step: Step, error: BaseException) -> bool:
        """Whether the job goes on after a failed step: one method's refusal costs no other's."""
        if not (isinstance(self.job, StudyJob) and isinstance(error, BadRecord)):
            return False
        lost = {step.node.key}
        for each in self.steps:
            if any(node.key in lost for node in each.node.inputs):
                lost.add(each.node.key)
        self.steps = [each for each in self.steps if each.node.key not in lost]
        self._wanted = [node for node in self._wanted if node.key not in lost]
        self._refusal = Failure(f"{step.title.rpartition(' · ')[2]}: {error}", lasting=True)
        return True

    def close(self) -> None:
        self._files.close()

    def _file(self) -> OpenSource:
        if not self._opened:
            files = self._whole.files
            self._opened.append(self._files.enter_context(opened(files.source, files.ingest)))
        return self._opened[0]

    def _graph(self, config: Config) -> Graph:
        return Graph(self._whole.files, config, self._whole.noise, self._header, self._file)

    def _plan(self) -> Callable[[], Outcome]:
        """Choose the steps, and give the function that ends the job."""
        job = self.job
        if isinstance(job, StudyJob):
            return self._plan_study(job)
        record = job.record if isinstance(job, PartJob) else job
        graph = self._graph(record.config)
        if isinstance(job, PartJob) and job.segment is not None:
            # The job that split the record has just read this segment.
            nodes = [node for node in graph.parts[job.segment].values() if node.stage != INGEST]
            wanted = [node for node in nodes if node.stage in HANDED_OVER]
            self._add(f"{job.name} [{job.segment + 1}]", nodes, wanted)
            return SegmentDone
        parts = [*graph.each_segment("beats"), *graph.each_segment("waveform")]
        if (
            self.is_long
            and job is record
            and (self._force or not all(map(self._workspace.has, parts)))
        ):
            # The file is read once, here. The segments then run side by side, from the store.
            for number, node in enumerate(graph.each_segment(INGEST), 1):
                self._add(f"{job.name} [{number}]", [node], [node])
            return partial(Split, self._header)
        ends = list(graph.ends.values())
        self._add(job.name, ends if self.is_long else graph.nodes, [*parts, *ends])
        self._wanted = ends if self.is_long else [*parts, *ends]
        return partial(self._write, record, graph)

    def _plan_study(self, job: StudyJob) -> Callable[[], Outcome]:
        """The methods share the stages that have the same key."""
        scores = {}
        for method, config in job.configs.items():
            graph = self._graph(config)
            if "score" not in graph.ends:
                raise BadRecord("It has no reference beats, which a study needs. Add a .fqrs file.")
            scores[method] = graph.ends["score"]
            self._add(f"{job.name} · {method}", graph.nodes, [scores[method]])
        self._wanted = list(scores.values())

        def finish() -> Scores:
            left = {method: node for method, node in scores.items() if node in self._wanted}
            found = {m: attributes_of(self._workspace.get(node)) for m, node in left.items()}
            return Scores(found, self._refusal)

        return finish

    def _add(self, title: str, nodes: Sequence[Node], wanted: Sequence[Node]) -> None:
        """Steps for the ``wanted`` nodes and for those that they need.

        A node that is stored is a step too, which shows as Cached. One that is neither stored nor
        needed is passed over.
        """
        needed = {node.key for node in wanted}
        stored = {node.key for node in nodes if not self._force and self._workspace.has(node)}
        for node in reversed(nodes):
            if node.key in needed and node.key not in stored:
                needed.update(each.key for each in node.inputs)
        new = (needed | stored) - {step.node.key for step in self.steps}
        self.steps += [Step(title, node) for node in nodes if node.key in new]

    def _hold_what_is_needed(self) -> None:
        """A stage that takes every segment of a long record reads them one by one instead."""
        nodes = [step.node for step in self.steps]
        few = [node for node in nodes if not (self.is_long and _joins_segments(node))]
        needed = {each.key for node in few for each in node.inputs}
        self._workspace.hold_only(needed | {node.key for node in self._wanted})

    def _write(self, job: RecordJob, graph: Graph) -> Outcome:
        rows = []
        for row, draft in draft_results(job, self._header, graph, self._workspace):
            rows.append(row)
            self.drafts[row.record] = draft
            self._files.callback(self._workspace.store.discard, draft.place)
        if self.is_long and not job.config.run.keep_stages:
            for node in graph.nodes:
                if node.stage in HANDED_OVER:
                    self._workspace.store.delete_tree(node.path)
        return Rows(tuple(rows))


def publish(works: Sequence[Work]) -> None:
    """Sync the results of finished jobs of one run together, and put them in place."""
    if drafts := {record: draft for work in works for record, draft in work.drafts.items()}:
        job = whole(works[0].job)
        assert isinstance(job, RecordJob)
        Label(open_folder(job.store), job.label, job.token).publish_records(drafts)


def _joins_segments(node: Node) -> bool:
    return len({each.start_s for each in node.inputs if each.stage in HANDED_OVER}) > 1


def outcome_of_error(job: Job, error: BaseException) -> Failure | Waiting:
    """What an error means for a job. A change of its files would explain any other error."""
    try:
        with suppress(OSError):
            whole(job).files.source.check_unchanged()
    except (StillChanging, Unavailable) as change:
        error = change
    if isinstance(error, StillChanging):
        return Waiting("it changed while it was read")
    return failure_from(error, whole(job).store)


def carry_out(job: Job, warn: Callable[[str], None]) -> Outcome:
    """Do a job from start to end, with no tasks and no retries."""
    try:
        with ExitStack() as stack:
            work = Work(job, warn)
            stack.callback(work.close)
            while work.steps:
                work.do(work.steps[0])
            outcome = work.finish()
            publish([work])
            return outcome
    except Exception as error:
        return outcome_of_error(job, error)
