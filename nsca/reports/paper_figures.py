"""The paper's figures, drawn for any record."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nsca.reports.canvas import Files, as_files, canvas
from nsca.reports.colours import FETAL, MATERNAL, NEUTRAL
from nsca_core.arrays import WORKING_HZ, Floats, Mask, samples
from nsca_core.methods.choosing import pipeline_of, settings_of
from nsca_core.methods.paper.step5a_indexes import Indexes
from nsca_core.methods.paper.step5b_epochs import Epochs, envelope_epochs
from nsca_core.methods.paper.step9_source_choice import Separated
from nsca_core.pipeline.record import excerpt
from nsca_core.pipeline.run import Run
from nsca_core.settings import FusionSettings, NoiseSettings, Settings
from nsca_core.stages.inputs import Filtered, Innovation, Leads
from nsca_core.stages.noise import add_noise

SHOWN_S = 10.0
MOST_ROWS = 12
WIDE = {"peaks": {"low_hz": 3.0, "high_hz": 100.0}}  # a wide band, to preserve the waveforms
LITERAL = {**WIDE, "ekf": {"canceller": "none"}, "separation": {"input": "signal"}}
TITLES = {
    "jade": "JADE: independent components",
    "pica": "πCA: components by periodicity at the mother's beats",
    "gevd": "GEVD: components by their variance in the pruned epochs",
}
INDEX_TITLES = {
    "mean": "Mean, a",
    "variance": "Variance, γ",
    "colour": "Colour, ε",
    "power": "Power, q",
    "lpe": "Local power envelope, ρ",
}
NOISES = (("wgn", 15), ("wgn", 5), ("ngn", 15), ("ngn", 5))  # a quarter of the stretch each


def paper_figures(
    leads: Leads, names: Sequence[str], fetal_lead: int, maternal_lead: int, unit: str
) -> Iterator[tuple[str, Files]]:
    """Each figure's name and files.

    ``fetal_lead`` and ``maternal_lead``, counted from 1, show each heart best. ``names`` and
    ``unit`` are those of the leads.
    """

    def run(method: str, **fusion: Any) -> Run:
        return _run(leads, method, {**LITERAL, "fusion": fusion})

    gevd = run("gevd-lpe", lead=fetal_lead, prune_lead=maternal_lead)
    signal = gevd.result(Filtered).signal
    yield "input", _stacked(f"The abdominal leads ({unit})", signal, names)
    for method, results in {"jade": run("jade"), "pica": run("pica"), "gevd": gevd}.items():
        yield method, _stacked(TITLES[method], results.result(Separated).sources)

    maternal, fetal = signal[maternal_lead - 1], signal[fetal_lead - 1]
    maternal_epochs = envelope_epochs(maternal, FusionSettings().threshold_sd)
    unpruned = run("gevd-lpe", lead=fetal_lead, maternal_qrs_s=0).result(Epochs).epochs[0]
    maternal_title = f"Maternal epochs, from lead {names[maternal_lead - 1]}"
    rows = {
        maternal_title: (maternal, maternal_epochs, MATERNAL),
        f"All epochs of lead {names[fetal_lead - 1]}": (fetal, unpruned, NEUTRAL),
        "Those epochs, pruned by the maternal ones": (fetal, gevd.result(Epochs).epochs[0], FETAL),
    }
    yield "epochs", _epochs(rows, unit)
    yield "indexes", _indexes(leads, fetal, fetal_lead - 1, unit)


def _run(leads: Leads, method: str, settings: Mapping[str, Any]) -> Run:
    return Run(pipeline_of(method, settings_of(Settings, method, settings)), excerpt(leads))


def _stacked(title: str, traces: Floats, names: Sequence[str] = ()) -> Files:
    traces = traces[:MOST_ROWS]
    with canvas(10, 0.8 + 0.75 * len(traces)) as figure:
        panels = _stacked_panels(figure, max(len(traces), 1))
        for number, (panel, trace) in enumerate(zip(panels, traces, strict=False)):
            _plot(panel, trace, NEUTRAL)
            panel.set_ylabel(names[number] if names else str(number + 1), rotation=0, ha="right")
        panels[0].set_title(title)
        return as_files(figure)


def _epochs(rows: Mapping[str, tuple[Floats, Mask, str]], unit: str) -> Files:
    with canvas(10, 5) as figure:
        panels = _stacked_panels(figure, len(rows))
        for panel, (title, (trace, epochs, colour)) in zip(panels, rows.items(), strict=True):
            time = _plot(panel, trace, NEUTRAL)
            across = panel.get_xaxis_transform()
            shown = epochs[: time.size].tolist()
            panel.fill_between(time, 0, 1, shown, transform=across, color=colour, alpha=0.35, lw=0)
            panel.set(title=title, ylabel=unit)
        return as_files(figure)


def _indexes(leads: Leads, clean: Floats, lead: int, unit: str) -> Files:
    """The nine panels: one lead under four noises in turn, its innovation, and the indexes."""
    shown_s = min(SHOWN_S, clean.size / WORKING_HZ)
    quarter = samples(shown_s / len(NOISES), leads.fs_hz)
    turn = np.arange(leads.signal.shape[1]) // quarter % len(NOISES)
    versions = [
        add_noise(leads, settings=NoiseSettings.model_validate({"kind": k, "snr_db": d})).signal
        for k, d in NOISES
    ]
    noisy = replace(leads, signal=np.choose(turn, versions))
    run = _run(noisy, "gevd-union", WIDE)
    observed = run.result(Filtered).signal[lead]
    innovation = run.result(Innovation).innovation[lead]
    indexes = run.result(Indexes)
    traces = {
        f"Signal ({unit})": clean,
        f"Added noise ({unit})": observed - clean,
        f"Noisy signal, and the EKF's maternal ECG ({unit})": observed,
        f"Innovation ({unit})": innovation,
        **{title: getattr(indexes, name)[lead] for name, title in INDEX_TITLES.items()},
    }
    with canvas(10, 11) as figure:
        panels = _stacked_panels(figure, len(traces))
        for number, (panel, (title, trace)) in enumerate(zip(panels, traces.items(), strict=True)):
            _plot(panel, trace, NEUTRAL if number < 4 else FETAL)
            panel.set_title(title)
        _plot(panels[2], observed - innovation, MATERNAL)
        for number, (kind, snr_db) in enumerate(NOISES):
            middle = (number + 0.5) / len(NOISES)
            text = f"{kind.upper()} {snr_db} dB"
            panels[1].text(middle, 0.88, text, ha="center", transform=panels[1].transAxes)
        return as_files(figure)


def _stacked_panels(figure: Figure, count: int) -> list[Axes]:
    """A column of panels that share a time axis in seconds."""
    panels = list(figure.subplots(count, sharex=True, squeeze=False)[:, 0])
    panels[-1].set_xlabel("Time (s)")
    return panels


def _plot(panel: Axes, trace: Floats, colour: str) -> Floats:
    trace = trace[: samples(SHOWN_S)]
    time = np.arange(trace.size) / WORKING_HZ
    panel.plot(time, trace, color=colour, linewidth=0.6)
    return time
