"""Placing a beat on the peak that a reviewer pointed at."""

import numpy as np

from nsca.review.views import OpenRecord
from nsca.storage.store.reading import Strip
from nsca_core.arrays import WORKING_HZ, samples
from nsca_core.findings.doubts import LOW_CONFIDENCE
from nsca_core.signals.peaks import between_samples, local_peaks
from nsca_core.signals.windows import stack

CONTEXT_S = 10.0  # the QRS template is built from beats this near to the click
HALF_QRS = samples(0.03)
FEWEST_BEATS = 3


def snapped(record: OpenRecord, time_s: float, reach_s: float) -> float:
    """The nearest peak within reach, however small. Without one, the time itself.

    Peaks are found in the output of a filter matched to the confident beats nearby, so that the
    new beat has the same fiducial point. With too few such beats, the signal's power is used.
    """
    strip = Strip(record.label.store, record.dataset, time_s - CONTEXT_S, time_s + CONTEXT_S)
    click, reach = round((time_s - strip.start_s) * WORKING_HZ), samples(reach_s)
    if not 0 <= click < strip.fetal_ecg.size:
        return time_s
    signal = strip.fetal_ecg[None]
    if np.isnan(signal[0, click]) and strip.without_mother is not None:
        signal = strip.without_mother
    signal = np.nan_to_num(signal)
    near = record.between("fetal_beat_time", strip.start_s, time_s + CONTEXT_S)
    is_confident = record["fetal_beat_confidence"][near] >= LOW_CONFIDENCE
    trusted = record["fetal_beat_time"][near][is_confident]

    candidates = click + np.arange(-reach - 1, reach + 2)
    shapes = stack(signal, candidates, HALF_QRS, HALF_QRS)
    shapes -= shapes.mean(axis=2, keepdims=True)
    if trusted.size >= FEWEST_BEATS:
        known = stack(signal, (trusted - strip.start_s) * WORKING_HZ, HALF_QRS, HALF_QRS)
        fit = np.einsum("cel,cl->e", shapes, np.median(known, axis=1))
    else:
        fit = np.sum(shapes[..., HALF_QRS] ** 2, axis=0)
    peaks = strip.start_s + (candidates[0] + between_samples(fit, local_peaks(fit, 1))) / WORKING_HZ
    nearest = min(peaks.tolist(), key=lambda peak: abs(peak - time_s), default=time_s)
    return float(np.clip(nearest, 0, record.dataset.attrs["duration"]))
