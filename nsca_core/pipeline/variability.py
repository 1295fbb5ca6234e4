"""The variability of a whole record, and the measures of each window of a set length."""

from dataclasses import dataclass, fields
from typing import Annotated

import numpy as np

from nsca_core.arrays import RATE_HZ, Floats, Variable
from nsca_core.measures import nonlinear
from nsca_core.measures.spectrum import band_powers
from nsca_core.measures.summary import BAND_POWERS, of_known
from nsca_core.measures.variability import dawes_redman, rmssd, sdnn
from nsca_core.pipeline.rates import Rates
from nsca_core.settings import MeasureSettings

SHORTFALL = 0.01  # a last window may be this much too short, as when a record ends on a beat


@dataclass(frozen=True)
class Windows:
    """A value for each window. An incomplete last window is left out."""

    window_start: Annotated[Floats, Variable("window", "s", "Start of the window")]
    window_end: Annotated[Floats, Variable("window", "s", "End of the window")]
    window_fetal_rate: Annotated[Floats, Variable("window", "bpm", "Median fetal heart rate")]
    window_signal_loss: Annotated[Floats, Variable("window", "%", "Time with no fetal heart rate")]
    window_baseline: Annotated[Floats, Variable("window", "bpm", "Mean baseline")]
    window_stv: Annotated[Floats, Variable("window", "ms", "Short-term variation")]
    window_ltv: Annotated[Floats, Variable("window", "ms", "Long-term variation")]
    window_sdnn: Annotated[Floats, Variable("window", "ms", "SD of normal intervals")]
    window_rmssd: Annotated[Floats, Variable("window", "ms", "RMS of their successive differences")]
    window_sd1: Annotated[Floats, Variable("window", "ms", "Poincaré's SD1")]
    window_sd2: Annotated[Floats, Variable("window", "ms", "Poincaré's SD2")]
    window_lf_power: Annotated[Floats, Variable("window", "ms2", "Low-frequency power")]
    window_mf_power: Annotated[Floats, Variable("window", "ms2", "Movement-frequency power")]
    window_hf_power: Annotated[Floats, Variable("window", "ms2", "High-frequency power")]
    window_sample_entropy: Annotated[Floats, Variable("window", "1", "Sample entropy")]
    window_acceleration_capacity: Annotated[
        Floats, Variable("window", "ms", "Acceleration capacity")
    ]
    window_deceleration_capacity: Annotated[
        Floats, Variable("window", "ms", "Deceleration capacity")
    ]


def of_intervals(beats: Floats, normal: Floats, settings: MeasureSettings) -> dict[str, float]:
    """The spectral and nonlinear measures, which are slower to compute than SDNN and RMSSD."""
    powers = band_powers(beats, normal, settings.band_edges_hz)
    (sd1, sd2), (faster, slower) = nonlinear.poincare(normal), nonlinear.capacities(normal)
    return {
        "sd1": sd1,
        "sd2": sd2,
        **dict(zip(BAND_POWERS, powers, strict=True)),
        "sample_entropy": nonlinear.sample_entropy(normal),
        "acceleration_capacity": faster,
        "deceleration_capacity": slower,
    }


def by_window(
    beats: Floats,
    normal: Floats,
    rates: Rates,
    baseline: Floats,
    epochs: Floats,
    settings: MeasureSettings,
) -> Windows:
    """``epochs`` are Dawes and Redman's. A window takes the minutes that lie wholly within it."""

    def measured(start_s: float, end_s: float) -> dict[str, float]:
        own = slice(*np.searchsorted(beats, [start_s, end_s]))
        part = slice(round(start_s * RATE_HZ), round(end_s * RATE_HZ))
        return {
            "start": start_s,
            "end": end_s,
            "fetal_rate": of_known(np.median, rates.smooth[part]),
            "signal_loss": 100 * float(np.isnan(rates.fetal[part]).mean()),
            "baseline": of_known(np.mean, baseline[part]),
            **dawes_redman(epochs[int(np.ceil(start_s / 60)) : int(end_s // 60)]),
            "sdnn": sdnn(normal[own]),
            "rmssd": rmssd(normal[own]),
            **of_intervals(beats[own], normal[own], settings),
        }

    length_s = settings.window_s
    count = int(rates.fetal.size / RATE_HZ / length_s + SHORTFALL)
    rows = [measured(n * length_s, (n + 1) * length_s) for n in range(count)]
    names = (each.name.removeprefix("window_") for each in fields(Windows))
    return Windows(*(np.array([row[name] for row in rows], dtype=float) for name in names))
