"""Checks of a record's array, and limits on its leads, sampling rate and duration."""

import numpy as np
from numpy.typing import ArrayLike

from nsca_core.arrays import Floats
from nsca_core.errors import Argument, BadRecord

MAX_LEADS = 256
MIN_HZ, MAX_HZ = 100.0, 20_000.0  # below 100 Hz a fetal QRS falls between the samples
SLOWEST_EMG_HZ = 20.0  # leads that are too slow for an ECG still show contractions
SLOWEST_TRACE_HZ = 0.25  # about one sample per Dawes-Redman epoch
MIN_DURATION_S = 4.0  # a few beats of each heart
MAX_DURATION_S = 14 * 86_400.0
MAX_SAMPLES_PER_SECOND = 300_000.0  # over all leads: this bounds a segment's memory


def as_leads(values: ArrayLike, name: str) -> Floats:
    """A caller's array as ``(channel, time)``, with NaN for masked samples."""
    if hasattr(values, "get_data") and hasattr(values, "ch_names"):
        raise BadRecord(
            f"{name} is an MNE object. Give it to nsca.extract, which reads its rate and channels."
        )
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
    leads = np.atleast_2d(values)
    if leads.ndim != 2 or leads.dtype.kind not in "fiu":
        raise BadRecord(
            f"{name} is {leads.dtype} of shape {leads.shape}. Give real numbers as (channel, time)."
        )
    return leads


def check_limits(leads: int, fs: float, duration_s: float, min_hz: float = MIN_HZ) -> None:
    """Raise `BadRecord` for a record that is out of bounds. Only its header is needed."""
    channels, or_resample = Argument("channels"), ", or resample the recording."
    if 0 < fs < MIN_HZ / 10:
        cause = f"At {fs:g} samples a second this is not an ECG."
        remedy = "If it holds a trace of the heart rate, name the fetal channel with "
        raise BadRecord(f"{cause} {remedy}", channels, ".")
    if not min_hz <= fs <= MAX_HZ:
        limits = f"{min_hz:g} to {MAX_HZ:g} Hz"
        cause = f"The sampling rate of {fs:g} Hz is outside the limits of {limits}."
        raise BadRecord(f"{cause} Correct it with ", Argument("fs"), or_resample)
    if not 1 <= leads <= MAX_LEADS:
        cause = f"There are {leads} leads, and the limits are 1 to {MAX_LEADS}."
        layout = "; an array must be (channel, time)."
        raise BadRecord(f"{cause} Choose leads with ", channels, layout)
    if leads * fs > MAX_SAMPLES_PER_SECOND:
        limit = f"{MAX_SAMPLES_PER_SECOND:,.0f} samples a second"
        cause = f"{leads} leads at {fs:g} Hz pass the limit of {limit}."
        raise BadRecord(f"{cause} Choose fewer with ", channels, or_resample)
    check_duration(duration_s)


def check_trace(fs: float, duration_s: float) -> None:
    """Raise `BadRecord` for a monitor's trace whose rate or duration is out of bounds."""
    if not SLOWEST_TRACE_HZ <= fs <= MAX_HZ:
        limits = f"{SLOWEST_TRACE_HZ:g} to {MAX_HZ:g} Hz"
        cause = f"The sampling rate of {fs:g} Hz is outside the limits of {limits} for a trace."
        raise BadRecord(f"{cause} Correct it with ", Argument("fs"), ".")
    check_duration(duration_s)


def check_duration(duration_s: float, at_least: bool = True) -> None:
    """Raise `BadRecord` if it is too long or, with ``at_least``, too short."""
    if at_least and duration_s < MIN_DURATION_S:
        raise BadRecord(
            f"The signal lasts {duration_s:g} s, too short to hold a few beats. "
            f"Give at least {MIN_DURATION_S:g} s. If start_s or stop_s selects a part, widen it."
        )
    if duration_s > MAX_DURATION_S:
        raise BadRecord(
            f"The recording lasts {duration_s / 86_400:.0f} days, past the limit of "
            f"{MAX_DURATION_S / 86_400:.0f} days. Check its header, or split it."
        )
