"""The paper's figures, drawn for any record."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nsca.storage.reports.canvas import FETAL, MATERNAL, NEUTRAL, canvas, png
from nsca_core.arrays import WORKING_HZ, Floats, Mask, samples
from nsca_core.chain import run_chain
from nsca_core.settings import NoiseSettings, Settings
from nsca_core.stages.fusion import envelope_epochs
from nsca_core.stages.ingest import Leads
from nsca_core.stages.noise import add_noise

SHOWN_S = 10.0
MOST_ROWS = 12
WIDE = {"peaks": {"low_hz": 3.0, "high_hz": 100.0}}  # the figures show waveforms
NOISES = (("wgn", 15), ("wgn", 5), ("ngn", 15), ("ngn", 5))  # a quarter of the stretch each


def paper_figures(
    leads: Leads, names: Sequence[str], fetal_lead: int, maternal_lead: int
) -> Iterator[tuple[str, bytes]]:
    """Each figure's name and PNG. The two leads, counted from 1, are where each heart is plain."""
    literal = {**WIDE, "ekf": {"canceller": "none"}, "separation": {"input": "signal"}}
    pruned = Settings.of(
        "gevd-lpe", {**literal, "fusion": {"lead": fetal_lead, "prune_lead": maternal_lead}}
    )
    gevd = run_chain(leads, pruned)
    signal = gevd["peaks"].signal
    yield "input", _stacked("The abdominal leads (µV)", signal, names)
    for method, title in (
        ("jade", "JADE: independent components"),
        ("pica", "πCA: components by periodicity at the mother's beats"),
    ):
        yield (
            method,
            _stacked(title, run_chain(leads, Settings.of(method, literal))["separation"].sources),
        )
    unpruned = Settings.of(
        "gevd-lpe", {**literal, "fusion": {"lead": fetal_lead, "maternal_qrs_s": 0}}
    )
    maternal, fetal = signal[maternal_lead - 1], signal[fetal_lead - 1]
    rows = {
        f"Maternal epochs, from lead {names[maternal_lead - 1]}": (
            maternal,
            envelope_epochs(maternal, pruned.fusion.threshold_sd),
            MATERNAL,
        ),
        f"All epochs of lead {names[fetal_lead - 1]}": (
            fetal,
            run_chain(leads, unpruned)["fusion"].epochs[0],
            NEUTRAL,
        ),
        "Those epochs, pruned by the maternal ones": (fetal, gevd["fusion"].epochs[0], FETAL),
    }
    yield "epochs", _epochs(rows)
    yield (
        "gevd",
        _stacked(
            "GEVD: components by their variance in the pruned epochs", gevd["separation"].sources
        ),
    )
    yield "indexes", _indexes(leads, signal[fetal_lead - 1], fetal_lead - 1)


def _stacked(title: str, traces: Floats, names: Sequence[str] = ()) -> bytes:
    traces = traces[:MOST_ROWS]
    with canvas(10, 0.8 + 0.75 * len(traces)) as figure:
        panels = _panels(figure, max(len(traces), 1))
        for number, (panel, trace) in enumerate(zip(panels, traces, strict=False)):
            _plot(panel, trace, NEUTRAL)
            panel.set_ylabel(names[number] if names else str(number + 1), rotation=0, ha="right")
        panels[0].set_title(title)
        return png(figure)


def _epochs(rows: Mapping[str, tuple[Floats, Mask, str]]) -> bytes:
    with canvas(10, 5) as figure:
        for panel, (title, (trace, epochs, colour)) in zip(
            _panels(figure, len(rows)), rows.items(), strict=True
        ):
            time = _plot(panel, trace, NEUTRAL)
            across = panel.get_xaxis_transform()
            panel.fill_between(
                time, 0, 1, epochs[: time.size], color=colour, alpha=0.35, transform=across
            )
            panel.set(title=title, ylabel="µV")
        return png(figure)


def _indexes(leads: Leads, clean: Floats, lead: int) -> bytes:
    """The nine panels: one lead under four noises in turn, its innovation, and the indexes."""
    shown_s = min(SHOWN_S, clean.size / WORKING_HZ)
    quarter = samples(shown_s / len(NOISES), leads.fs_hz)
    turn = np.arange(leads.signal.shape[1]) // quarter % len(NOISES)
    versions = [
        add_noise(leads, settings=NoiseSettings.model_validate({"kind": k, "snr_db": d})).signal
        for k, d in NOISES
    ]
    noisy = replace(leads, signal=np.choose(turn, versions))
    stages = run_chain(noisy, Settings.of("gevd-union", WIDE))
    observed, indexes = stages["peaks"].signal[lead], stages["indexes"]
    traces = {
        "Signal (µV)": clean,
        "Added noise (µV)": observed - clean,
        "Noisy signal, and the EKF's maternal ECG (µV)": observed,
        "Innovation (µV)": stages["ekf"].innovation[lead],
        "Mean, a": indexes.mean[lead],
        "Variance, γ": indexes.variance[lead],
        "Colour, ε": indexes.colour[lead],
        "Power, q": indexes.power[lead],
        "Local power envelope, ρ": indexes.lpe[lead],
    }
    with canvas(10, 11) as figure:
        panels = _panels(figure, len(traces))
        for number, (panel, (title, trace)) in enumerate(zip(panels, traces.items(), strict=True)):
            _plot(panel, trace, NEUTRAL if number < 4 else FETAL)
            panel.set_title(title)
        _plot(panels[2], stages["ekf"].maternal_ecg[lead], MATERNAL)
        for number, (kind, snr_db) in enumerate(NOISES):
            middle = (number + 0.5) / len(NOISES)
            panels[1].text(
                middle,
                0.88,
                f"{kind.upper()} {snr_db} dB",
                ha="center",
                transform=panels[1].transAxes,
            )
        return png(figure)


def _panels(figure: Any, count: int) -> Any:
    panels = figure.subplots(count, sharex=True, squeeze=False)[:, 0]
    panels[-1].set_xlabel("Time (s)")
    return panels


def _plot(panel: Any, trace: Floats, colour: str) -> Floats:
    trace = trace[: samples(SHOWN_S)]
    time = np.arange(trace.size) / WORKING_HZ
    panel.plot(time, trace, color=colour, linewidth=0.6)
    return time
