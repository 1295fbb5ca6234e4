"""What planning costs, counted and not timed."""

from nsca.flows.planning.run import Request, make_plan
from nsca.storage.store.layout import open_store
from nsca.storage.store.results import Label
from nsca.storage.subjects import Cohort


class CountingColumn(list):
    """A column of a sheet that counts how often its cells are read."""

    reads = 0

    def __getitem__(self, row):
        self.reads += 1
        return super().__getitem__(row)

    def __iter__(self):
        self.reads += len(self)
        return super().__iter__()


def test_planning_reads_a_few_cells_of_the_sheet_for_each_record(tmp_path, store, monkeypatch):
    names = [f"r{number:03}" for number in range(200)]
    (tmp_path / "in").mkdir()
    for name in names:
        (tmp_path / "in" / f"{name}.edf").write_text(name)
    ages, weights = CountingColumn([28.0, 36.0] * 100), CountingColumn([70.0] * 200)
    cohort = Cohort(names, {"gestational_age": ages, "weight": weights})
    monkeypatch.setattr(Label, "cohort", lambda _: cohort)

    label = Label(open_store(str(store), create=True), "auto")
    plan = make_plan(label, Request(str(tmp_path / "in"), "auto", {}))

    # An acceleration is 10 bpm before 32 weeks, and 15 bpm from then on.
    assert [job.files.acceleration_limit for job in plan.jobs] == [10, 15] * 100
    assert ages.reads + weights.reads <= 5 * len(names)
