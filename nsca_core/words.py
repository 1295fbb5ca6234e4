"""Times and counts as messages and pages write them."""

from decimal import ROUND_HALF_UP, Decimal


def clock(time_s: float, decimals: int = 0) -> str:
    """Elapsed time as m:ss, or h:mm:ss. Halves are rounded up, as on the review page."""
    rounded = Decimal(float(time_s)).quantize(Decimal(10) ** -decimals, ROUND_HALF_UP)
    minutes, seconds = divmod(float(rounded), 60)
    hours, minutes = divmod(int(minutes), 60)
    start = f"{hours}:{minutes:02}" if hours else str(minutes)
    width = len("00.") + decimals if decimals else 2
    return f"{start}:{seconds:0{width}.{decimals}f}"


def duration(seconds: float) -> str:
    """A length of time, such as "2 min 5 s"."""
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes else f"{rest} s"


def counted(count: float, noun: str) -> str:
    """A count with its noun, such as "1 pause" or "3 pauses"."""
    return f"{count:.0f} {noun}" if count == 1 else f"{count:.0f} {noun}s"
