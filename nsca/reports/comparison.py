"""Labels side by side, over the records that they share."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from nsca.reports.canvas import Files, as_files, canvas, save
from nsca.reports.colours import FETAL, NEUTRAL
from nsca.reports.markdown import as_markdown_text
from nsca.reports.statistics import limits_of_agreement, mean_interval, signed_rank_p
from nsca.storage.corrections.applying import automatic_row
from nsca.storage.exports.csv_files import write_csv
from nsca.storage.store.catalog import FIELDS
from nsca.storage.store.results import Label
from nsca.storage.subjects import first_few
from nsca_core.errors import Argument, BadSettings
from nsca_core.measures.heart import FAILED
from nsca_core.stages.inputs import EHG, TRACE
from nsca_core.words import counted

MEASURES: tuple[str, ...] = ("f1", "hrm", "timing_error", "fetal_rate", "signal_loss", "stv")
MEASURES += ("success_rate", "ppa", "maternal_confusion")
LABEL_COLUMNS = ("measure", "label", "records", "mean", "low", "high")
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
    """Write the tables and the figure. Returns the summary as Markdown."""
    names = [label.name for label in labels]
    if len(labels) < 2:
        raise BadSettings(
            "A comparison needs two labels. Run another method into this store first."
        )
    tables = [_automatic_table(label) for label in labels]
    both = pd.concat([table[list(MEASURES)] for table in tables], axis=1, keys=names, join="inner")
    if both.empty:
        raise BadSettings(
            f"The labels {', '.join(names)} share no record. Choose with ", Argument("label"), "."
        )
    kinds = pd.concat([table.record_kind[both.index] for table in tables], axis=1)
    stale = pd.concat([(t.outdated & (t.status != FAILED))[both.index] for t in tables], axis=1)
    unfit = {
        NO_ECG: kinds.isin((TRACE, EHG)).any(axis=1),
        OTHER_VERSIONS: ~_of_one_version(tables),
        OUTDATED: stale.any(axis=1),
    }
    left_out = [why.format(first_few(list(m.index[m]))) for why, m in unfit.items() if m.any()]
    both = both[~pd.DataFrame(unfit).any(axis=1)].swaplevel(axis=1)
    if both.empty:
        raise BadSettings(" ".join(["No record can be compared.", *left_out]))
    subjects = max((table.subject[both.index] for table in tables), key=lambda s: (s != "").sum())
    groups = subjects.where(subjects != "", "record " + both.index.to_series())
    rows = [row for m in MEASURES for row in _summarised(m, both[m].dropna(), groups)]
    summary, agreement = pd.DataFrame(rows), _agreement(both["fetal_rate"], groups)
    by_record = pd.DataFrame({f"{m} {name}": both[m, name] for m in MEASURES for name in names})
    by_record = by_record.dropna(axis=1, how="all").reset_index()

    independent = counted(groups.nunique(), "subject" if (subjects != "").any() else "record")
    units = ", ".join(
        f"{name} in {_unit(name)}" for name in dict.fromkeys(r["measure"] for r in rows)
    )
    method = METHOD.format(names[0], independent, units)
    notes = [*_failures(names, tables, both.index), *left_out]
    text = "\n".join([_markdown(summary), _markdown(agreement), f"{method}\n"])
    text += "".join(f"\n{as_markdown_text(note)}\n" for note in notes)
    (folder / "comparison.md").write_text(f"{text}\n{_markdown(by_record)}", encoding="utf-8")
    for name, table in (("summary", summary), ("agreement", agreement), ("records", by_record)):
        with open(folder / f"{name}.csv", "w", encoding="utf-8", newline="") as file:
            write_csv(file, {column: table[column].tolist() for column in table}, decimals=6)
    save(_figure(both, summary, agreement), folder, "comparison")
    return text


def _automatic_table(label: Label) -> pd.DataFrame:
    """The label's rows without manual corrections, since it is the methods that are compared."""
    rows = label.rows().values()
    automatic = (automatic_row(label.open_record(r.record)) if r.corrections else r for r in rows)
    return pd.DataFrame(label.table(automatic)).set_index("record")


def _of_one_version(tables: Sequence[pd.DataFrame]) -> pd.Series:
    """For each record that all labels have, whether they read the same files and the same part."""
    shared = pd.concat(tables, axis=1, keys=range(len(tables)), join="inner").swaplevel(axis=1)
    keys = (shared[name].where(shared[name] != "") for name in ("content_key", "reference_key"))
    # A failed record has no start or duration, so only its files are compared.
    spans = (
        shared[name].where(shared["duration"].notna()).round(1) for name in ("start", "duration")
    )
    return pd.concat([each.nunique(axis=1) <= 1 for each in (*keys, *spans)], axis=1).all(axis=1)


def _failures(names: list[str], tables: list[pd.DataFrame], records: pd.Index) -> Iterator[str]:
    for name, table in zip(names, tables, strict=True):
        if failed := records[table.status[records] == FAILED].tolist():
            yield FAILURES.format(name, first_few(failed))


def _unit(measure: str) -> str:
    return FIELDS[measure].units


def _summarised(measure: str, values: pd.DataFrame, groups: pd.Series) -> Iterator[dict[str, Any]]:
    most = 100 if _unit(measure) == "%" else np.inf
    for name in values if len(values) else ():
        interval = np.clip(mean_interval(values[name], groups), 0, most)
        against_first = [np.nan] * len(DIFFERENCE_COLUMNS)
        if name != values.columns[0]:
            change = values[name] - values.iloc[:, 0]
            p = signed_rank_p(change, groups)
            against_first = [change.mean(), *np.clip(mean_interval(change, groups), -most, most), p]
        row = measure, name, len(values), values[name].mean(), *interval, *against_first
        yield dict(zip(LABEL_COLUMNS + DIFFERENCE_COLUMNS, row, strict=True))


def _agreement(rates: pd.DataFrame, groups: pd.Series) -> pd.DataFrame:
    """Bland and Altman's limits for the median rate of each label against the first."""
    changes = {name: (rates[name] - rates.iloc[:, 0]).dropna() for name in rates.columns[1:]}
    rows = [(n, each.size, *limits_of_agreement(each, groups)) for n, each in changes.items()]
    return pd.DataFrame(rows, columns=["label", "records", *AGREEMENT_LINES])


def _markdown(table: pd.DataFrame) -> str:
    def cell(column: str, value: object) -> str:
        if isinstance(value, float):
            return "" if np.isnan(value) else f"{value:.2g}" if column == "p" else f"{value:.2f}"
        return as_markdown_text(str(value))

    lines = [[as_markdown_text(column) for column in table], ["---"] * table.shape[1]]
    lines += ([cell(*each) for each in row.items()] for row in table.to_dict("records"))
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _figure(both: pd.DataFrame, summary: pd.DataFrame, agreement: pd.DataFrame) -> Files:
    """The main measure of each label, and a Bland-Altman plot of each against the first."""
    rates = both["fetal_rate"]
    first, *others = rates.columns
    with canvas(4.2 * len(rates.columns), 3.8) as figure:
        means, *panels = figure.subplots(1, len(rates.columns))
        if not summary.empty:
            measure = "f1" if "f1" in set(summary.measure) else "signal_loss"
            shown = summary[summary.measure == measure]
            means.plot(both[measure].dropna().to_numpy().T, color=NEUTRAL, alpha=0.2, marker=".")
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
    change, place = pair[name] - pair[first], panel.get_yaxis_transform()
    panel.plot(pair.mean(axis=1), change, "o", color=FETAL, alpha=0.6)
    for line, level in limits.items():
        title = AGREEMENT_LINES[line]
        panel.axhline(level, color=NEUTRAL, linestyle="-" if title == "bias" else "--")
        panel.text(0.99, level, f"{title}: {level:.2f}", ha="right", va="bottom", transform=place)
    panel.set(title=f"Median fetal heart rate: {name} less {first}", xmargin=0.1, ymargin=0.15)
    panel.set(xlabel="Mean of the two (bpm)", ylabel="Difference (bpm)")
