"""The ``measures`` stage: all measures of one record."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from nsca_core.arrays import RATE_HZ, Floats, Mask, Variable, as_float32
from nsca_core.measures import summary, variability
from nsca_core.measures.baseline import find_baseline
from nsca_core.measures.delineation import INTERVALS
from nsca_core.measures.ectopy import compensation
from nsca_core.measures.episodes import EXCURSION_BPM, Episode, find_episodes
from nsca_core.measures.fetal_beat import LAGS_S
from nsca_core.measures.jitter import dominated_by_jitter
from nsca_core.measures.morphology import morphology
from nsca_core.measures.patterns import low_variability, sinusoidal
from nsca_core.measures.rhythm import Rhythm, read_rhythm
from nsca_core.measures.summary import NEEDS, OF_BEATS, OF_THE_UTERUS, of_known
from nsca_core.measures.timing import LATEST_ONSET_S, timed
from nsca_core.pipeline.notes import Note, Notes
from nsca_core.pipeline.rates import Rates, of_beats, of_monitor
from nsca_core.pipeline.stitch import Stitched
from nsca_core.pipeline.uterus import Uterus
from nsca_core.pipeline.variability import Windows, by_window, of_intervals
from nsca_core.pipeline.waveform import Waveform
from nsca_core.settings import MeasureSettings
from nsca_core.signals.segments import Segment
from nsca_core.signals.windows import in_spans
from nsca_core.uterus.contractions import tachysystole

NOISY = {"rmssd": "noisy_rmssd", "sdnn": "noisy_sdnn", "stv": "noisy_stv"}  # the codes of notes
NO_BEATS, NO_RATE = "there are no fetal beats", "there is no fetal heart rate"
ONLY_A_TRACE = "a monitor's trace has no beats and no waveform"
NO_MATERNAL_RATE = "the monitor's traces have no maternal rate"

# The variables and numbers that come from the signals, and not from the beats alone.
OF_THE_WAVEFORM = (
    *("lag", "average_beat", "average_beat_sd", "period_start", "period_average_beat"),
    *("beat_class", "class_average_beat", "beat_jitter"),
    *(name + ending for name in INTERVALS for ending in ("", "_sd")),
)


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
        noisy, jitter_ms = dominated_by_jitter(self.numbers), self.numbers["beat_jitter"]
        return tuple(Note(NOISY[name], {"ms": round(jitter_ms, 1)}) for name in noisy)


def measure(
    whole: Stitched,
    uterus: Uterus,
    acceleration_limit: float = EXCURSION_BPM,
    segments: Sequence[Segment] = (),
    waveforms: Iterable[Waveform] = (),
    twin: Stitched | None = None,
    *,
    settings: MeasureSettings,
    other_shape: Mask | None = None,
    chosen_labels: NDArray[Any] | None = None,
    quickly: bool = False,
) -> Measures:
    """Measure one fetus. ``waveforms`` has one item for each segment, and is iterated only once.

    Without segments, no waveform is measured, and ``other_shape`` can say which beats are ectopic.
    ``chosen_labels`` has a person's label for some of the beats. ``quickly`` leaves out the
    windows, and the slower measures of variability.
    """
    beats, intervals = whole.fetal_beat_time, whole.fetal_interval
    doubtful = whole.fetal_beat_confidence < settings.least_confidence
    rhythm = read_rhythm(beats, intervals, doubtful, chosen_labels)
    others = np.union1d(whole.maternal_beat_time, twin.fetal_beat_time if twin else [])
    signals = (part.leads_without_mother for part in waveforms)
    shape = morphology(rhythm, others, segments, signals, whole.leads)
    rhythm = rhythm.with_shapes(shape.other_shape if other_shape is None else other_shape)

    rates = of_monitor(whole) if whole.trace.size else of_beats(whole, rhythm)
    time = np.arange(rates.fetal.size) / RATE_HZ
    sinus = np.where(rates.arrhythmic, np.nan, rates.smooth)
    spans = np.column_stack([uterus.contraction_start, uterus.contraction_end + LATEST_ONSET_S])
    baseline, level_s = find_baseline(sinus, in_spans(time, spans))
    depth = baseline - sinus
    episodes = _episodes(rates, baseline, depth, rhythm, uterus, acceleration_limit)
    epochs = variability.outside_decelerations(rates.epochs, depth, episodes)
    too_often = tachysystole(uterus.contraction_peak).tolist()
    spells = [
        *low_variability(rates.normal, depth),
        *(Episode(a, b, "tachysystole") for a, b in too_often),
    ]
    baseline[np.isnan(rates.fetal)] = np.nan
    normal, compensated = np.where(rhythm.normal, intervals, np.nan), compensation(rhythm)

    numbers = {
        "fetal_rate": rates.fetal_median,
        "maternal_rate": rates.maternal_median,
        "quality": float(rates.quality.mean()),
        "signal_loss": 100 * float(np.isnan(rates.fetal).mean()),
        "baseline": of_known(np.mean, baseline),
        "baseline_time": level_s or np.nan,
        "acceleration_limit": acceleration_limit,
        **summary.of_the_trace(episodes + spells, rates.smooth, bool(level_s), bool(uterus.source)),
        **summary.of_the_rhythm(episodes, rhythm, compensated),
        **(summary.of_a_monitor(episodes, rates.smooth) if whole.trace.size else {}),
        **summary.of_contractions(spells, uterus.contraction_peak, uterus.known_s),
        **variability.dawes_redman(epochs),
        "sdnn": variability.sdnn(normal),
        "rmssd": variability.rmssd(normal),
        **({} if quickly else of_intervals(beats, normal, settings)),
        "beat_jitter": shape.jitter_ms,
    }
    averages = np.array([sums.mean() for sums in shape.classes.values()])
    return Measures(
        rate_time=time,
        fetal_heart_rate=as_float32(rates.fetal),
        maternal_heart_rate=as_float32(rates.maternal),
        fetal_baseline=as_float32(baseline),
        signal_quality=as_float32(rates.quality),
        fetal_beat_label=rhythm.labels,
        normal_interval=rhythm.normal,
        fetal_beat_ectopic=rhythm.ectopic,
        compensation=as_float32(compensated),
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
        class_average_beat=as_float32(averages.reshape(len(averages), whole.leads, LAGS_S.size)),
        period_start=np.array([segment.own_start_s for segment in segments]),
        period_average_beat=shape.periods,
        windows=() if quickly else (by_window(beats, normal, rates, baseline, epochs, settings),),
        numbers=numbers | shape.delineation.numbers(),
        wave_marks=shape.delineation.marks,
        missing=_causes(numbers, shape.delineation.missing, whole, uterus),
    )


def _episodes(
    rates: Rates,
    baseline: Floats,
    depth: Floats,
    rhythm: Rhythm,
    uterus: Uterus,
    acceleration_limit: float,
) -> list[Episode]:
    beats, peaks = (rhythm.beats, rhythm.intervals), uterus.contraction_peak
    of_trace = find_episodes(rates.smooth, baseline, *beats, rates.arrhythmic, acceleration_limit)
    with_timing = (
        timed(each, depth, peaks, uterus.contraction_end) if each.kind == "deceleration" else each
        for each in of_trace
    )
    return sorted([*with_timing, *rates.episodes, *sinusoidal(rates.smooth)])


def _causes(
    numbers: Mapping[str, float], of_waves: Mapping[str, str], whole: Stitched, uterus: Uterus
) -> dict[str, str]:
    """Why each missing number is missing."""
    causes = {name: NEEDS[name] for name, value in numbers.items() if np.isnan(value)}
    causes |= of_waves
    of_the_fetus = causes.keys() - {"maternal_rate", *OF_THE_UTERUS}
    if whole.status != "ok":
        causes |= dict.fromkeys(of_the_fetus, NO_RATE if whole.trace.size else NO_BEATS)
    if whole.trace.size:
        causes |= dict.fromkeys((*OF_BEATS, *of_waves, "fetal_beat_count"), ONLY_A_TRACE)
        causes |= dict.fromkeys(causes.keys() & {"maternal_rate"}, NO_MATERNAL_RATE)
    if not uterus.source:
        causes |= dict.fromkeys((*OF_THE_UTERUS, "late_decelerations"), uterus.reason)
    return causes
