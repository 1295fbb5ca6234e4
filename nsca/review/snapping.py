"""From a click to the fetal R peak beside it."""

import numpy as np

from nsca.review.views import OpenRecord
from nsca.storage.store.strips import read_strip
from nsca_core.arrays import WORKING_HZ, samples
from nsca_core.measures.doubts import LOW_CONFIDENCE
from nsca_core.signals.peaks import between_samples
from nsca_core.signals.windows import stack

CONTEXT_S = 10.0  # on either side, from which the template comes
HALF_QRS = samples(0.03)
FEWEST_BEATS = 3


def snapped(record: OpenRecord, time_s: float, reach_s: float) -> float:
    """Where the signal best matches the trusted beats nearby; without any, where it is largest."""
    strip = read_strip(record.label.store, record.dataset, time_s - CONTEXT_S, time_s + CONTEXT_S)
    click, reach = round((time_s - strip.start_s) * WORKING_HZ), samples(reach_s)
    if not 0 <= click < strip.fetal_ecg.size:
        return time_s
    signal = strip.fetal_ecg[None]
    if np.isnan(signal[0, click]) and strip.without_mother is not None:
        signal = strip.without_mother
    signal = np.nan_to_num(signal)
    near = record.between("fetal_beat_time", strip.start_s, time_s + CONTEXT_S)
    trusted = record["fetal_beat_time"][near][
        record["fetal_beat_confidence"][near] >= LOW_CONFIDENCE
    ]

    candidates = click + np.arange(-reach - 1, reach + 2)
    shapes = stack(signal, candidates, HALF_QRS, HALF_QRS)
    shapes -= shapes.mean(axis=2, keepdims=True)
    if trusted.size >= FEWEST_BEATS:
        known = stack(signal, (trusted - strip.start_s) * WORKING_HZ, HALF_QRS, HALF_QRS)
        fit = np.einsum("cel,cl->e", shapes, np.median(known, axis=1))
    else:
        fit = np.sum(shapes[..., HALF_QRS] ** 2, axis=0)
    if not fit.any():
        return time_s
    peak = candidates[0] + between_samples(fit, np.array([1 + np.argmax(fit[1:-1])]))[0]
    return float(np.clip(strip.start_s + peak / WORKING_HZ, 0, record.dataset.attrs["duration"]))
