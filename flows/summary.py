"""What a run did, in words and counts."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from nsca.storage.store.catalog import Row
from nsca_core.findings.summary import finding, review_reason
from nsca_core.measures.heart import FAILED, NO_FETAL_SIGNAL, OK


@dataclass
class Summary:
    store: str
    label: str
    new: list[Row] = field(default_factory=list)
    cached: list[Row] = field(default_factory=list)
    newly_failed: list[Row] = field(default_factory=list)
    waiting: dict[str, str] = field(default_factory=dict)
    passed_over: dict[str, str] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)  # on the sheet of subjects and damaged logs
    # All of the label's rows, including those that this run didn't look at, after and before it.
    catalog: Mapping[str, Row] = field(default_factory=dict)
    before: Mapping[str, Row] = field(default_factory=dict)
    attempted: int = 0
    not_reached: set[str] = field(default_factory=set)  # the jobs that haven't ended

    @property
    def changed_nothing(self) -> bool:
        return not self.attempted and failures_in(self.before) == failures_in(self.catalog)

    @property
    def is_complete(self) -> bool:
        """Whether every record that was asked for now has its result."""
        return not (self.failed or self.waiting)

    @property
    def recovered(self) -> dict[str, str]:
        """The records that failed before the run and no longer do, each with the reason."""
        names = failures_in(self.before).keys() - failures_in(self.catalog).keys()
        computed = {row.record for row in self.new}

        def reason(name: str) -> str:
            if name in computed:
                return "it was processed"
            if name not in self.catalog:
                return "its file is gone, or has another name"
            return "its earlier result holds again"

        return {name: reason(name) for name in sorted(names - self.not_reached)}

    @property
    def rows(self) -> list[Row]:
        return sorted([*self.new, *self.cached, *self.newly_failed], key=lambda row: row.record)

    @property
    def failed(self) -> list[Row]:
        """The new failures, and those recorded by earlier runs."""
        return [row for row in self.rows if row.status == FAILED]

    def counts(self) -> dict[str, int]:
        return {
            "new": len(self.new),
            "cached": sum(row.status != FAILED for row in self.cached),
            "failed": len(self.failed),
            "newly_failed": len(self.newly_failed),
            "no_fetal_signal": sum(row.status == NO_FETAL_SIGNAL for row in self.rows),
            "waiting": len(self.waiting),
        }

    def sentence(self) -> str:
        counts = self.counts()
        text = f"{counts['new']} new, {counts['cached']} cached, {counts['failed']} failed"
        if counts["failed"] != counts["newly_failed"]:
            text += f" ({counts['newly_failed']} newly)"
        if self.waiting:
            text += f", {len(self.waiting)} waiting"
        if self.not_reached:
            text += f", {len(self.not_reached)} not reached"
        if counts["no_fetal_signal"]:
            text += f"; {counts['no_fetal_signal']} with no fetal signal"
        return f"{text}. {self._to_check()}".strip()

    def _to_check(self) -> str:
        """Counts the records whose status is ok, but which are flagged or have a finding."""
        found = [row for row in (*self.new, *self.cached) if row.status == OK]
        flagged = sum(bool(review_reason(row)) for row in found)
        with_finding = sum(bool(finding(row)) for row in found)
        parts = []
        if flagged:
            parts.append(f"{flagged} {'is' if flagged == 1 else 'are'} flagged for review")
        if with_finding:
            verb = "has" if with_finding == 1 else "have"
            parts.append(f"{with_finding} {verb} a rhythm finding")
        return f"Of {len(found)} with a fetal signal, {' and '.join(parts)}." if parts else ""

    def what_was_kept(self) -> str:
        """The message for a run that was stopped before its end."""
        left = len(self.not_reached)
        return (
            f"The run stopped after {self.attempted - left} of {self.attempted} records. "
            f"Their results are kept, and the next run does the other {left}."
        )


def failures_in(rows: Mapping[str, Row]) -> dict[str, str]:
    return {name: row.message for name, row in rows.items() if row.status == FAILED}
