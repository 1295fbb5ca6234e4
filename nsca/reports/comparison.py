"""Labels side by side, over the records that they share, allowing for several per subject."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy
from matplotlib.axes import Axes

from nsca.reports.canvas import Files, as_files, canvas, save
from nsca.reports.colours import FETAL, NEUTRAL
from nsca.reports.markdown import as_markdown_table, as_markdown_text
from nsca.storage.corrections.applying import automatic_row
from nsca.storage.exports.csv_files import save_csv
from nsca.storage.store.catalog import FIELDS
from nsca.storage.store.results import Label
from nsca.storage.subjects import first_few
from nsca_core.arrays import Floats
from nsca_core.errors import Argument, BadSettings
from nsca_core.measures.heart import FAILED
from nsca_core.stages.inputs import EHG, TRACE
from nsca_core.words import counted

BEAT_SCORES = ("f1", "hrm", "timing_error")
RATE_SCORES = ("success_rate", "ppa", "maternal_confusion")
MEASURES = (*BEAT_SCORES, "fetal_rate", "signal_loss", "stv", *RATE_SCORES)
DIFFERENCE_COLUMNS = ("difference", "difference_low", "difference_high", "p")
AGREEMENT_LINES = {"bias_bpm": "bias", "lower_bpm": "lower limit", "upper_bpm": "upper limit"}
METHOD = (
    "Means are over the records that have the measure under every label. Intervals are Student's "
    "at 95 %, and p is from Wilcoxon's signed-rank test against {}, uncorrected. Both, and the "
    "limits of agreement of the median rate, take the {} as independent, and need at least two. "
    "Units: {}."
)
FAILURES = "Failed under {}: {}. With a reference, a failed record scores 0."
NO_ECG = "Left out, since they have no ECG for a method to work on: {}."
OUTDATED = "Left out, since their results are outdated: {}. Run each label again to compare those."
OTHER_VERSIONS = (
    "Left out, since the labels read different versions or parts of them: {}. "
    "Run each label again to compare those."
)


def write_comparison(labels: Sequence[Label], folder: Path) -> str:
    """Compare each label with the first, and write the tables and the figure into ``folder``.

    Returns the summary as Markdown.
    """
    names = [label.name for label in labels]
    if len(labels) < 2:
        raise BadSettings(
            "A comparison needs two labels. Run another method into this store first."
        )
    tables = [_automatic_table(label) for label in labels]
    paired = pd.concat(
        [table[list(MEASURES)] for table in tables], axis=1, keys=names, join="inner"
    )
    if paired.empty:
        raise BadSettings(
            f"The labels {', '.join(names)} share no record. Choose with ", Argument("label"), "."
        )
    exclusions = _exclusions(tables)
    left_out = [
        note.format(first_few(list(applies.index[applies])))
        for note, applies in exclusions.items()
        if applies.any()
    ]
    paired = paired[~exclusions.any(axis=1)].swaplevel(axis=1)
    if paired.empty:
        raise BadSettings(" ".join(["No record can be compared.", *left_out]))

    # Use the label that knows the most subjects. A record without one is a group of its own.
    subjects = max((table.subject[paired.index] for table in tables), key=lambda s: (s != "").sum())
    groups = subjects.where(subjects != "", "record " + paired.index.to_series())
    rows = [row for m in MEASURES for row in _summary_rows(m, paired[m].dropna(), groups)]
    summary = pd.DataFrame(rows)
    agreement = _agreement(paired["fetal_rate"], groups)
    by_record = pd.DataFrame({f"{m} {name}": paired[m, name] for m in MEASURES for name in names})
    by_record = by_record.dropna(axis=1, how="all").reset_index()

    independent = counted(groups.nunique(), "subject" if (subjects != "").any() else "record")
    summarised = dict.fromkeys(row["measure"] for row in rows)
    units = ", ".join(f"{name} in {FIELDS[name].units}" for name in summarised)
    method = METHOD.format(names[0], independent, units)
    notes = [*_failures(names, tables, paired.index), *left_out]
    text = "\n".join([_markdown(summary), _markdown(agreement), f"{method}\n"])
    text += "".join(f"\n{as_markdown_text(note)}\n" for note in notes)
    (folder / "comparison.md").write_text(f"{text}\n{_markdown(by_record)}", encoding="utf-8")
    for name, table in (("summary", summary), ("agreement", agreement), ("records", by_record)):
        save_csv(folder / f"{name}.csv", table.to_dict("list"), decimals=6)
    save(_figure(paired, summary, agreement), folder, "comparison")
    return text


def _automatic_table(label: Label) -> pd.DataFrame:
    """The label's rows without manual corrections, since it is the methods that are compared."""
    rows = label.rows().values()
    automatic = (automatic_row(label.open_record(r.record)) if r.corrections else r for r in rows)
    return pd.DataFrame(label.table(automatic)).set_index("record")


def _exclusions(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """A column for each reason to leave out a record that all labels have."""
    shared = pd.concat(tables, axis=1, keys=range(len(tables)), join="inner").swaplevel(axis=1)
    # These must be equal if the labels read the same files, and the same part of them.
    inputs = [shared[key].where(shared[key] != "") for key in ("content_key", "reference_key")]
    for name in ("start", "duration"):  # a failed record has neither, so only its files count
        inputs.append(shared[name].where(shared["duration"].notna()).round(1))
    differences = pd.concat([each.nunique(axis=1) > 1 for each in inputs], axis=1)
    return pd.DataFrame(
        {
            NO_ECG: shared["record_kind"].isin((TRACE, EHG)).any(axis=1),
            OTHER_VERSIONS: differences.any(axis=1),
            OUTDATED: (shared["outdated"] & (shared["status"] != FAILED)).any(axis=1),
        }
    )


def _failures(names: list[str], tables: list[pd.DataFrame], records: pd.Index) -> Iterator[str]:
    for name, table in zip(names, tables, strict=True):
        failed = records[table.status[records] == FAILED].tolist()
        if failed:
            yield FAILURES.format(name, first_few(failed))


def _summary_rows(
    measure: str, values: pd.DataFrame, groups: pd.Series
) -> Iterator[dict[str, Any]]:
    """For each label, which is a column of ``values``: its mean, and its change from the first."""
    if values.empty:
        return
    most = 100 if FIELDS[measure].units == "%" else np.inf
    first = values.columns[0]
    for name, own in values.items():
        low, high = np.clip(mean_interval(own, groups), 0, most)
        row = {"measure": measure, "label": name, "records": len(own), "mean": own.mean()}
        row |= {"low": low, "high": high} | dict.fromkeys(DIFFERENCE_COLUMNS, np.nan)
        if name != first:
            change = own - values[first]
            low, high = np.clip(mean_interval(change, groups), -most, most)
            row |= {"difference": change.mean(), "difference_low": low, "difference_high": high}
            row["p"] = signed_rank_p(change, groups)
        yield row


def _agreement(rates: pd.DataFrame, groups: pd.Series) -> pd.DataFrame:
    """Bland and Altman's limits for the median rate of each label against the first."""
    changes = {name: (rates[name] - rates.iloc[:, 0]).dropna() for name in rates.columns[1:]}
    rows = [(n, each.size, *limits_of_agreement(each, groups)) for n, each in changes.items()]
    return pd.DataFrame(rows, columns=["label", "records", *AGREEMENT_LINES])


def mean_interval(values: pd.Series, subjects: pd.Series) -> Floats:
    """The 95 % interval of the mean over records; NaN with fewer than two subjects.

    It is a t interval with a leave-one-subject-out jackknife standard error. With equally many
    records per subject, it equals the t interval of the subjects' means.
    """
    sums, counts = values.groupby(subjects).agg(["sum", "count"]).to_numpy().T
    size = sums.size
    if size < 2:
        return np.full(2, np.nan)
    without_each = (sums.sum() - sums) / (counts.sum() - counts)
    error = np.sqrt((size - 1) * np.var(without_each))
    return values.mean() + error * scipy.stats.t.ppf([0.025, 0.975], size - 1)


def signed_rank_p(differences: pd.Series, subjects: pd.Series) -> float:
    """Wilcoxon's test on each subject's mean difference; NaN with fewer than two subjects."""
    means = differences.groupby(subjects).mean()
    if means.size < 2:
        return np.nan
    return float(scipy.stats.wilcoxon(means[means != 0]).pvalue) if means.any() else 1.0


def limits_of_agreement(differences: pd.Series, subjects: pd.Series) -> Floats:
    """The bias, and the two limits; those are NaN with fewer than two subjects.

    The variances within and between subjects are estimated separately (Bland and Altman, 2007).
    """
    groups = differences.groupby(subjects)
    counts = groups.size()
    size, total = counts.size, differences.size  # of subjects, and of records
    bias = differences.mean()
    if size < 2:
        return np.array([bias, np.nan, np.nan])
    within = ((differences - groups.transform("mean")) ** 2).sum() / max(total - size, 1)
    between = (counts * (groups.mean() - bias) ** 2).sum() / (size - 1)
    per_subject = (total**2 - (counts**2).sum()) / (total * (size - 1))
    sd = np.sqrt(max(between - within, 0) / per_subject + within)
    return bias + sd * np.array([0, -1.96, 1.96])


def _markdown(table: pd.DataFrame) -> str:
    def cell(column: str, value: object) -> str:
        if not isinstance(value, float):
            return as_markdown_text(str(value))
        if np.isnan(value):
            return ""
        return f"{value:.2g}" if column == "p" else f"{value:.2f}"

    rows = ([cell(column, row[column]) for column in row] for row in table.to_dict("records"))
    return as_markdown_table([as_markdown_text(column) for column in table], rows)


def _figure(paired: pd.DataFrame, summary: pd.DataFrame, agreement: pd.DataFrame) -> Files:
    """The main measure of each label, and a Bland-Altman plot of each against the first."""
    rates = paired["fetal_rate"]
    first, *others = rates.columns
    with canvas(4.2 * len(rates.columns), 3.8) as figure:
        means, *panels = figure.subplots(1, len(rates.columns))
        if not summary.empty:
            measure = "f1" if "f1" in set(summary.measure) else "signal_loss"
            shown = summary[summary.measure == measure]
            means.plot(paired[measure].dropna().to_numpy().T, color=NEUTRAL, alpha=0.2, marker=".")
            spans = np.abs(shown[["low", "high"]].to_numpy().T - shown["mean"].to_numpy())
            means.errorbar(shown.label, shown["mean"], spans, fmt="o", color=FETAL, capsize=4, lw=2)
            ylabel = "F1 (%)" if measure == "f1" else "Signal loss (%)"
            means.set(title="Each record, and the mean with its 95 % interval")
            means.set(ylabel=ylabel, xmargin=0.2)
        for panel, name in zip(panels, others, strict=True):
            limits = agreement.set_index("label").loc[name, list(AGREEMENT_LINES)].dropna()
            _bland_altman(panel, rates[[first, name]].dropna(), limits)
        return as_files(figure, dpi=200)


def _bland_altman(panel: Axes, pair: pd.DataFrame, limits: pd.Series) -> None:
    first, name = pair.columns
    place = panel.get_yaxis_transform()
    panel.plot(pair.mean(axis=1), pair[name] - pair[first], "o", color=FETAL, alpha=0.6)
    for line, level in limits.items():
        title = AGREEMENT_LINES[line]
        panel.axhline(level, color=NEUTRAL, linestyle="-" if title == "bias" else "--")
        panel.text(0.99, level, f"{title}: {level:.2f}", ha="right", va="bottom", transform=place)
    panel.set(title=f"Median fetal heart rate: {name} less {first}", xmargin=0.1, ymargin=0.15)
    panel.set(xlabel="Mean of the two (bpm)", ylabel="Difference (bpm)")
