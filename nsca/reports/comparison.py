"""Labels side by side, over the records that they share."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy
from matplotlib.axes import Axes

from nsca.reports.canvas import canvas, png
from nsca.reports.colours import FETAL, NEUTRAL
from nsca.reports.markdown import as_markdown_text
from nsca.storage.corrections.applying import automatic_row
from nsca.storage.exports.csv_files import write_csv
from nsca.storage.store.results import Label
from nsca_core.arrays import Floats
from nsca_core.errors import Argument, BadSettings

MEASURES = ("f1", "hrm", "timing_error", "fetal_rate", "signal_loss", "stv")
OF_ONE_LABEL = ("measure", "label", "records", "mean", "low", "high")
AGAINST_FIRST = ("difference", "difference_low", "difference_high", "p")
AGREEMENT_LINES = {"+1.96 SD": 1.96, "bias": 0, "-1.96 SD": -1.96}
RESAMPLES = 5000
METHOD = (
    "Means are over the records that have the measure under every label. Intervals are 95 % "
    "bootstrap percentiles, and p is from Wilcoxon's signed-rank test against {}, uncorrected. "
    "Both take {} as independent."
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
    both = both.swaplevel(axis=1)
    subjects = max((table.subject[both.index] for table in tables), key=lambda s: (s != "").sum())
    groups = subjects.where(subjects != "", "record " + both.index.to_series())
    rows = [row for m in MEASURES for row in _summarised(m, both[m].dropna(), groups)]
    summary = pd.DataFrame(rows)
    by_record = pd.DataFrame({f"{m} {name}": both[m, name] for m in MEASURES for name in names})
    by_record = by_record.dropna(axis=1, how="all").reset_index()

    unit = "subjects" if (subjects != "").any() else "records"
    text = f"{_markdown(summary)}\n{METHOD.format(names[0], unit)}\n"
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "comparison.md").write_text(f"{text}\n{_markdown(by_record)}", encoding="utf-8")
    for name, table in (("summary", summary), ("records", by_record)):
        with open(folder / f"{name}.csv", "w", encoding="utf-8", newline="") as file:
            write_csv(file, {column: table[column].tolist() for column in table}, decimals=6)
    (folder / "comparison.png").write_bytes(_figure(both, summary))
    return text


def _automatic_table(label: Label) -> pd.DataFrame:
    """The label's rows without manual corrections, since it is the methods that are compared."""
    rows = label.rows().values()
    automatic = (automatic_row(label.open_record(r.record)) if r.corrections else r for r in rows)
    return pd.DataFrame(label.table(automatic)).set_index("record")


def bootstrap_interval(values: pd.Series, groups: pd.Series) -> Floats:
    """The 95 % interval of the mean, by a cluster bootstrap. NaN with fewer than two groups."""
    sums, counts = values.groupby(groups).agg(["sum", "count"]).to_numpy().T
    if sums.size < 2:
        return np.full(2, np.nan)
    random = np.random.default_rng(0)
    draws = (random.integers(sums.size, size=sums.size) for _ in range(RESAMPLES))
    return np.quantile([sums[draw].sum() / counts[draw].sum() for draw in draws], [0.025, 0.975])


def _summarised(measure: str, values: pd.DataFrame, groups: pd.Series) -> Iterator[dict[str, Any]]:
    for name in values if len(values) else ():
        interval, against_first = bootstrap_interval(values[name], groups), [np.nan] * 4
        if name != values.columns[0]:
            change = values[name] - values.iloc[:, 0]
            paired = change.groupby(groups).mean()
            p = scipy.stats.wilcoxon(paired[paired != 0]).pvalue if paired.any() else 1.0
            against_first = [change.mean(), *bootstrap_interval(change, groups), p]
        row = measure, name, len(values), values[name].mean(), *interval, *against_first
        yield dict(zip(OF_ONE_LABEL + AGAINST_FIRST, row, strict=True))


def _markdown(table: pd.DataFrame) -> str:
    def cell(column: str, value: object) -> str:
        if isinstance(value, float):
            return "" if np.isnan(value) else f"{value:.2g}" if column == "p" else f"{value:.2f}"
        return as_markdown_text(str(value))

    lines = [[as_markdown_text(column) for column in table], ["---"] * table.shape[1]]
    lines += ([cell(*each) for each in row.items()] for row in table.to_dict("records"))
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _figure(both: pd.DataFrame, summary: pd.DataFrame) -> bytes:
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
            means.set(title="Each record, and the mean with its interval")
            means.set(ylabel=ylabel, xmargin=0.2)
        for panel, name in zip(panels, others, strict=True):
            _bland_altman(panel, rates[[first, name]].dropna())
        return png(figure, dpi=200)


def _bland_altman(panel: Axes, pair: pd.DataFrame) -> None:
    first, name = pair.columns
    change, place = pair[name] - pair[first], panel.get_yaxis_transform()
    panel.plot(pair.mean(axis=1), change, "o", color=FETAL, alpha=0.6)
    for title, sds in AGREEMENT_LINES.items() if len(pair) > 1 else ():
        level = change.mean() + sds * change.std()
        panel.axhline(level, color=NEUTRAL, linestyle="--" if sds else "-")
        panel.text(0.99, level, f"{title}: {level:.2f}", ha="right", va="bottom", transform=place)
    panel.set(title=f"Median fetal heart rate: {name} less {first}", xmargin=0.1, ymargin=0.15)
    panel.set(xlabel="Mean of the two (bpm)", ylabel="Difference (bpm)")
