"""`extract`: the whole method, on arrays in memory."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nsca_core.arrays import WORKING_HZ, Floats
from nsca_core.errors import BadRecord
from nsca_core.findings.wording import sentences
from nsca_core.methods import DEFAULT_METHOD
from nsca_core.methods.choosing import pipeline_of, settings_of
from nsca_core.pipeline.hearts import fetal_hearts, leads_without_mother
from nsca_core.pipeline.record import Record, unlabelled
from nsca_core.pipeline.run import MemoryCache, Run
from nsca_core.settings import Settings
from nsca_core.signals.limits import as_leads, check_limits
from nsca_core.signals.segments import Segment
from nsca_core.stages.beats import Beats
from nsca_core.stages.inputs import Leads, ingest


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
        notes: Faulty leads, and other caveats.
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
    method: str | Callable[..., Any] = DEFAULT_METHOD,
    chest: ArrayLike | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Extraction:
    """Find the fetal ECG and the beats of both hearts in abdominal leads.

    Args:
        signal: The abdominal leads as ``(channel, time)``, with NaN for a missing sample.
        fs: Their sampling rate, in Hz.
        method: ``auto``, one of the paper's methods, or a function of ``(signal, fs)`` that
            returns the fetal beats in seconds.
        chest: Any chest leads over the same stretch, which help to find the mother's beats.
        settings: Changes to the method's settings, by stage, as in ``{"beats": {"fetuses": 2}}``.

    Returns:
        The beats and signals. Where there is no fetal signal, its ``status`` says so.

    Raises:
        BadRecord: The signal can't be processed. The message gives the cause and the remedy.
        BadSettings: The method or a setting is wrong.

    Example:
        >>> nsca_core.extract(leads, 1000).status
        'ok'
    """
    chosen = settings_of(Settings, method, settings)
    record = _record(signal, chest, fs)
    run = Run(pipeline_of(method, chosen), record, MemoryCache(Beats))
    leads = None
    if chosen.measures.keep_leads:  # first, while each segment's leads are in memory anyway
        leads = np.hstack(list(leads_without_mother(run)))
    hearts = fetal_hearts(run)
    fetuses = [
        Fetus(
            beats=heart.beats.fetal_beat_time,
            confidence=heart.beats.fetal_beat_confidence,
            intervals=heart.beats.fetal_interval,
            ecg=np.concatenate(list(heart.ecg())),
        )
        for heart in hearts
    ]
    first = hearts[0].beats
    return Extraction(
        fetal_beats=first.fetal_beat_time,
        maternal_beats=first.maternal_beat_time,
        confidence=first.fetal_beat_confidence,
        fetal_ecg=fetuses[0].ecg,
        fetal_ecg_hz=WORKING_HZ,
        status=first.status,
        reason=first.reason,
        notes=sentences(first.notes, record.header.leads),
        fetuses=tuple(fetus for fetus in fetuses if fetus.beats.size),
        leads_without_mother=leads,
    )


def _record(signal: ArrayLike, chest: ArrayLike | None, fs: float) -> Record:
    abdominal = as_leads(signal, "signal")
    thoracic = abdominal[:0] if chest is None else as_leads(chest, "chest")
    duration_s = abdominal.shape[1] / fs if fs else 0.0
    check_limits(len(abdominal), fs, duration_s)
    if thoracic.shape[1] != abdominal.shape[1]:
        raise BadRecord(
            f"chest has {thoracic.shape[1]} samples and signal {abdominal.shape[1]}. "
            "Give both as (channel, time), over the same stretch."
        )

    def read(segment: Segment) -> Leads:
        span = segment.samples(fs)
        return ingest(abdominal[:, span], thoracic[:, span], fs)

    return Record(unlabelled(len(abdominal), fs, duration_s), read)
