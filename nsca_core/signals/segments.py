"""The segments of a record. They bound the memory, and let the separation follow the fetus."""

from dataclasses import dataclass
from itertools import pairwise

SEGMENT_S = 300.0
MARGIN_S = 10  # read beyond each cut: filters settle in it, and neighbours are compared in it


@dataclass(frozen=True)
class Segment:
    """The span that is read, with margins, and the inner span (``own``) whose results are kept."""

    start_s: float
    stop_s: float
    own_start_s: float
    own_stop_s: float

    def samples(self, fs: float) -> slice:
        return slice(round(self.start_s * fs), round(self.stop_s * fs))


def cut(duration_s: float) -> list[Segment]:
    """Segments of about five minutes, cut on whole seconds. Up to 7.5 minutes make one."""
    count = 1 if duration_s <= 1.5 * SEGMENT_S else round(duration_s / SEGMENT_S)
    cuts = [float(round(duration_s * n / count)) for n in range(count)] + [duration_s]
    return [
        Segment(max(start - MARGIN_S, 0.0), min(stop + MARGIN_S, duration_s), start, stop)
        for start, stop in pairwise(cuts)
    ]
