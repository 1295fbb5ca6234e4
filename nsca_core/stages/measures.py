"""The ``measures`` stage: all measures of one record."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import isnan
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from nsca_core.arrays import RATE_HZ, Floats, Mask, Variable, as_float32, with_fields
from nsca_core.measures.analysis import Analysis, analyse
from nsca_core.measures.declaration import Basis
from nsca_core.measures.episodes import EXCURSION_BPM
from nsca_core.measures.fetal_beat import LAGS_S
from nsca_core.measures.heart import FetalHeart
from nsca_core.measures.morphology import dominated_by_jitter, morphology
from nsca_core.measures.rhythm import read_rhythm
from nsca_core.measures.table import MEASURES
from nsca_core.notes import Note, Notes
from nsca_core.settings import MeasureSettings
from nsca_core.signals.segments import Segment
from nsca_core.stages.waveform import Waveform
from nsca_core.uterus.contractions import Uterus

NOISY = {"rmssd": "noisy_rmssd", "sdnn": "noisy_sdnn", "stv": "noisy_stv"}  # the codes of notes
SHORTFALL = 0.01  # a last window may be this much too short, as when a record ends on a beat
IN_WINDOWS = {f"window_{name}": each for name, each in MEASURES.items() if each.in_windows}
WAVEFORM_MEASURES = [name for name, each in MEASURES.items() if Basis.WAVEFORM in each.basis]
# The variables and numbers that come from the signals, and not from the beats alone.
OF_THE_WAVEFORM = (
    *("lag", "average_beat", "average_beat_sd", "period_start", "period_average_beat"),
    *("beat_class", "class_average_beat"),
    *WAVEFORM_MEASURES,
)
_WINDOW_FIELDS = {
    name: Annotated[Floats, Variable("window", each.units, each.title)]
    for name, each in IN_WINDOWS.items()
}


@dataclass(frozen=True)
@with_fields(_WINDOW_FIELDS, default=None)
class Windows:
    """A value of each measure for each window. An incomplete last window is left out."""

    window_start: Annotated[Floats, Variable("window", "s", "Start of the window")]
    window_end: Annotated[Floats, Variable("window", "s", "End of the window")]


@dataclass(frozen=True)
class Measures:
    """``numbers`` go into the catalogue. For each that is NaN, ``missing`` gives the reason."""

    rate_time: Annotated[Floats, Variable("rate_time", "s", "Time of the heart rates, at 4 Hz")]
    fetal_heart_rate: Annotated[Floats, Variable("rate_time", "bpm", "Fetal heart rate")]
    maternal_heart_rate: Annotated[Floats, Variable("rate_time", "bpm", "Maternal heart rate")]
    fetal_baseline: Annotated[Floats, Variable("rate_time", "bpm", "Baseline of the fetal rate")]
    signal_quality: Annotated[
        Floats, Variable("rate_time", "1", "Mean confidence over each 4 s; lost signal counts as 0")
    ]
    fetal_beat_label: Annotated[NDArray[Any], Variable("fetal_beat", "1", "Kind of the beat")]
    normal_interval: Annotated[
        Mask, Variable("fetal_beat", "1", "The interval up to this beat counts for variability")
    ]
    fetal_beat_ectopic: Annotated[
        Mask, Variable("fetal_beat", "1", "The beat is premature, or an escape of another shape")
    ]
    compensation: Annotated[
        Floats,
        Variable("fetal_beat", "1", "A premature beat's interval and the next, over two cycles"),
    ]
    episode_kind: Annotated[NDArray[Any], Variable("episode", "1", "What the episode shows")]
    episode_start: Annotated[Floats, Variable("episode", "s", "Start of the episode")]
    episode_end: Annotated[Floats, Variable("episode", "s", "End of the episode")]
    episode_depth: Annotated[
        Floats, Variable("episode", "bpm", "Largest distance from the baseline or the normal range")
    ]
    episode_area: Annotated[Floats, Variable("episode", "1", "Beats gained or lost in the episode")]
    episode_prolonged: Annotated[Mask, Variable("episode", "1", "It lasts over three minutes")]
    episode_timing: Annotated[
        NDArray[Any], Variable("episode", "1", "Of a deceleration: early, late, variable or empty")
    ]
    episode_nadir: Annotated[Floats, Variable("episode", "s", "Nadir of a deceleration")]
    episode_lag: Annotated[
        Floats, Variable("episode", "s", "Time from a contraction's peak to that nadir")
    ]
    spell_kind: Annotated[NDArray[Any], Variable("spell", "1", "low_variability or tachysystole")]
    spell_start: Annotated[Floats, Variable("spell", "s", "Start of the spell")]
    spell_end: Annotated[Floats, Variable("spell", "s", "End of the spell")]
    lag: Annotated[Floats, Variable("lag", "s", "Time from the fetal R peak")]
    average_beat: Annotated[Floats, Variable("lead lag", "uV", "Average fetal beat")]
    average_beat_sd: Annotated[
        Floats, Variable("lead lag", "uV", "Standard deviation about the average beat")
    ]
    beat_class: Annotated[NDArray[Any], Variable("beat_class", "1", "Label of the averaged beats")]
    class_average_beat: Annotated[
        Floats, Variable("beat_class lead lag", "uV", "Average of the beats with each label")
    ]
    period_start: Annotated[Floats, Variable("period", "s", "Start of each few minutes")]
    period_average_beat: Annotated[
        Floats, Variable("period lead lag", "uV", "Average fetal beat of each few minutes")
    ]
    windows: tuple[Windows, ...]  # one item, or none if the windows were skipped
    numbers: dict[str, float]
    wave_marks: dict[str, float]
    missing: dict[str, str]

    @property
    def notes(self) -> Notes:
        values = {"ms": round(self.numbers["beat_jitter"], 1)}
        return tuple(Note(NOISY[name], values) for name in dominated_by_jitter(self.numbers))


def measure(
    heart: FetalHeart,
    uterus: Uterus,
    acceleration_limit: float = EXCURSION_BPM,
    segments: Sequence[Segment] = (),
    waveforms: Iterable[Waveform] = (),
    twin: FetalHeart | None = None,
    *,
    settings: MeasureSettings,
    other_shape: Mask | None = None,
    chosen_labels: NDArray[Any] | None = None,
    quickly: bool = False,
) -> Measures:
    """Measure one fetus.

    Args:
        heart: Its beats, or a monitor's trace.
        uterus: The record's contractions.
        acceleration_limit: The least height of an acceleration, in bpm.
        segments: The record's segments. Without any, no waveform is measured.
        waveforms: The leads of each segment, less the maternal ECG. They are read only once.
        twin: The other fetus, whose beats may overlap this one's.
        settings: The settings of the measures.
        other_shape: Which beats have another shape, where the waveform isn't there to tell.
        chosen_labels: A person's label for each beat, or an empty string.
        quickly: Leave out the windows, and the measures that are slow to compute.
    """
    doubtful = heart.fetal_beat_confidence < settings.least_confidence
    rhythm = read_rhythm(heart.fetal_beat_time, heart.fetal_interval, doubtful, chosen_labels)
    other_hearts = np.union1d(heart.maternal_beat_time, twin.fetal_beat_time if twin else [])
    signals = (part.leads_without_mother for part in waveforms)
    shape = morphology(rhythm, other_hearts, segments, signals, heart.leads)
    rhythm = rhythm.with_shapes(shape.other_shape if other_shape is None else other_shape)
    record = analyse(heart, uterus, rhythm, shape, acceleration_limit, settings)

    skips_the_slow = quickly and not heart.is_trace  # a trace has only their reasons
    wanted = [each for each in MEASURES.values() if not (skips_the_slow and each.is_slow)]
    numbers = {each.name: each.of_record(record) for each in wanted}
    absent = [each for each in wanted if each.group and isnan(numbers[each.name])]
    episodes, spells = record.episodes, record.spells
    averages = np.array([sums.mean() for sums in shape.classes.values()])
    return Measures(
        rate_time=np.arange(record.rate.size) / RATE_HZ,
        fetal_heart_rate=as_float32(record.rate),
        maternal_heart_rate=as_float32(record.rates.maternal),
        fetal_baseline=as_float32(record.baseline),
        signal_quality=as_float32(record.rates.quality),
        fetal_beat_label=rhythm.labels,
        normal_interval=rhythm.normal,
        fetal_beat_ectopic=rhythm.ectopic,
        compensation=as_float32(record.compensation),
        episode_kind=np.array([e.kind for e in episodes], dtype=str),
        episode_start=np.array([e.start_s for e in episodes]),
        episode_end=np.array([e.end_s for e in episodes]),
        episode_depth=np.array([e.depth for e in episodes]),
        episode_area=np.array([e.area for e in episodes]),
        episode_prolonged=np.array([e.is_prolonged for e in episodes], dtype=bool),
        episode_timing=np.array([e.timing for e in episodes], dtype=str),
        episode_nadir=np.array([e.nadir_s for e in episodes]),
        episode_lag=np.array([e.lag_s for e in episodes]),
        spell_kind=np.array([each.kind for each in spells], dtype=str),
        spell_start=np.array([each.start_s for each in spells]),
        spell_end=np.array([each.end_s for each in spells]),
        lag=LAGS_S,
        average_beat=as_float32(shape.usual.mean()),
        average_beat_sd=as_float32(shape.usual.sd()),
        beat_class=np.array(list(shape.classes), dtype=str),
        class_average_beat=as_float32(averages.reshape(len(averages), heart.leads, LAGS_S.size)),
        period_start=np.array([segment.own_start_s for segment in segments]),
        period_average_beat=shape.periods,
        windows=() if quickly else (_windows(record),),
        numbers=numbers,
        wave_marks=shape.delineation.marks,
        missing={each.name: each.why_missing(record) for each in absent},
    )


def _windows(record: Analysis) -> Windows:
    length_s = record.settings.window_s
    count = int(record.rate.size / RATE_HZ / length_s + SHORTFALL)
    edges_s = np.arange(count + 1, dtype=float) * length_s
    windows = [record.window(start_s, end_s) for start_s, end_s in pairwise(edges_s.tolist())]
    values = {
        name: np.array([each.compute(window) for window in windows], dtype=float)
        for name, each in IN_WINDOWS.items()
    }
    return Windows(edges_s[:-1], edges_s[1:], **values)
