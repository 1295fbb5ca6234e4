"""The limits of a record."""

from nsca_core.errors import Argument, BadRecord

MAX_LEADS = 256
MIN_HZ, MAX_HZ = 100.0, 20_000.0  # below 100 Hz a fetal QRS falls between the samples
MIN_DURATION_S = 4.0  # a few beats of each heart
MAX_DURATION_S = 14 * 86_400.0
MAX_SAMPLES_A_SECOND = 300_000.0  # over all leads: this bounds a segment's memory


def check_limits(leads: int, fs: float, duration_s: float) -> None:
    """Refuse a record that is out of bounds. A header is enough to tell."""
    if 0 < fs < MIN_HZ / 10:
        raise BadRecord(
            f"At {fs:g} samples a second this is not an ECG, and may be a trace of the heart rate. "
            "Give the recording of the abdominal leads."
        )
    if not MIN_HZ <= fs <= MAX_HZ:
        raise BadRecord(
            f"The sampling rate of {fs:g} Hz is outside the limits of {MIN_HZ:g} to {MAX_HZ:g} Hz. "
            "Correct it with ",
            Argument("fs"),
            ", or resample the recording.",
        )
    if not 1 <= leads <= MAX_LEADS:
        raise BadRecord(
            f"There are {leads} leads, and the limits are 1 to {MAX_LEADS}. Choose leads with ",
            Argument("channels"),
            "; an array must be (channel, time).",
        )
    if leads * fs > MAX_SAMPLES_A_SECOND:
        raise BadRecord(
            f"{leads} leads at {fs:g} Hz pass the limit of {MAX_SAMPLES_A_SECOND:,.0f} samples a "
            "second. Choose fewer with ",
            Argument("channels"),
            ", or resample the recording.",
        )
    check_duration(duration_s)


def check_duration(duration_s: float, at_least: bool = True) -> None:
    if at_least and duration_s < MIN_DURATION_S:
        raise BadRecord(
            f"The recording lasts {duration_s:.3g} s, too short to hold a few beats. "
            f"Give at least {MIN_DURATION_S:g} s."
        )
    if duration_s > MAX_DURATION_S:
        raise BadRecord(
            f"The recording lasts {duration_s / 86_400:.0f} days, past the limit of "
            f"{MAX_DURATION_S / 86_400:.0f} days. Check its header, or split it."
        )
