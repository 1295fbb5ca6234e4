"""The whole method on arrays in memory."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nsca_core.arrays import WORKING_HZ, Floats
from nsca_core.errors import BadRecord
from nsca_core.methods import DEFAULT_METHOD
from nsca_core.pipeline.run import Run
from nsca_core.settings import Settings
from nsca_core.signals.limits import check_limits
from nsca_core.signals.segments import Segment, cut
from nsca_core.stages.ingest import Leads, ingest
from nsca_core.stages.stitch import joined_ecg
from nsca_core.stages.waveform import joined_leads


@dataclass(frozen=True, kw_only=True, eq=False)
class Fetus:
    """One fetal heart.

    Attributes:
        beats: The R peaks, in seconds from the first sample.
        confidence: For each beat, the probability that it is true and this fetus's.
        intervals: For each beat, the seconds since the one before; NaN after lost signal.
        ecg: In the unit of the input, sampled at `Extraction.fetal_ecg_hz`.
    """

    beats: Floats
    confidence: Floats
    intervals: Floats
    ecg: Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class Extraction:
    """What `extract` found.

    Attributes:
        fetal_beats: The R peaks of the first fetus, in seconds from the first sample.
        maternal_beats: The mother's R peaks.
        confidence: For each fetal beat, from 0 to 1.
        fetal_ecg: With the size and sign that it has in the lead where it is largest; NaN where
            every lead is missing.
        fetal_ecg_hz: The rate of `fetal_ecg` and of `leads_without_mother`.
        status: ``"ok"`` or ``"no_fetal_signal"``.
        reason: Why there are no fetal beats; empty if there are.
        notes: Faulty leads, and other grounds for care.
        fetuses: Each fetus that was found, up to the setting ``beats.fetuses``.
        leads_without_mother: As ``(lead, time)``, from 0.7 to 150 Hz. None if the setting
            ``measures.keep_leads`` is false.
    """

    fetal_beats: Floats
    maternal_beats: Floats
    confidence: Floats
    fetal_ecg: Floats
    fetal_ecg_hz: float
    status: str
    reason: str
    notes: tuple[str, ...]
    fetuses: tuple[Fetus, ...] = ()
    leads_without_mother: Floats | None = None


def extract(
    signal: ArrayLike,
    fs: float,
    *,
    method: str = DEFAULT_METHOD,
    chest: ArrayLike | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Extraction:
    """Find the fetal ECG and the beats of both hearts in abdominal leads.

    Args:
        signal: The abdominal leads as ``(channel, time)``, with NaN for a missing sample.
        fs: Their sampling rate, in Hz.
        method: ``auto``, or one of the paper's methods.
        chest: Any chest leads over the same stretch, which help to find the mother's beats.
        settings: Changes to the method's settings, by stage, as in ``{"beats": {"fetuses": 2}}``.

    Returns:
        The beats and signals. Where there is no fetal signal, its ``status`` says so.

    Raises:
        BadRecord: The signal can't be processed. The message gives the cause and the remedy.
        BadSettings: The method or a setting is wrong.

    Example:
        >>> nsca_core.extract(leads, 1000).fetal_beats  # doctest: +SKIP
    """
    chosen = Settings.of(method, settings)
    abdominal = as_leads(signal, "signal")
    thoracic = abdominal[:0] if chest is None else as_leads(chest, "chest")
    duration_s = abdominal.shape[1] / fs if fs else 0.0
    check_limits(len(abdominal), fs, duration_s)
    if thoracic.shape[1] != abdominal.shape[1]:
        raise BadRecord(
            f"chest has {thoracic.shape[1]} samples and signal {abdominal.shape[1]}. "
            "Give both as (channel, time), over the same stretch."
        )
    segments = cut(duration_s)

    def read(segment: Segment) -> Leads:
        span = segment.samples(fs)
        return ingest(abdominal[:, span], thoracic[:, span], fs)

    run, leads = Run(chosen, segments, read), None
    if chosen.measures.keep_leads:  # first, while each segment's leads are in memory anyway
        leads = np.hstack(list(joined_leads(segments, run["waveform"])))
    whole, *twin = (run[name] for name in ("stitch", "stitch_2")[: chosen.beats.fetuses])
    fetuses = [
        Fetus(
            beats=each.fetal_beat_time,
            confidence=each.fetal_beat_confidence,
            intervals=each.fetal_interval,
            ecg=np.concatenate(list(joined_ecg(segments, run["beats"], each))),
        )
        for each in (whole, *twin)
    ]
    names = [str(number + 1) for number in range(len(abdominal))]
    return Extraction(
        fetal_beats=whole.fetal_beat_time,
        maternal_beats=whole.maternal_beat_time,
        confidence=whole.fetal_beat_confidence,
        fetal_ecg=fetuses[0].ecg,
        fetal_ecg_hz=WORKING_HZ,
        status=whole.status,
        reason=whole.reason,
        notes=whole.remarks(names),
        fetuses=tuple(fetus for fetus in fetuses if fetus.beats.size),
        leads_without_mother=leads,
    )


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
