"""The whole method on arrays in memory."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nsca_core.arrays import WORKING_HZ, Floats
from nsca_core.errors import BadRecord
from nsca_core.methods import DEFAULT_METHOD
from nsca_core.pipeline import Run
from nsca_core.settings import Settings
from nsca_core.signals.limits import check_limits
from nsca_core.signals.segments import Segment, cut
from nsca_core.stages.ingest import Leads, ingest
from nsca_core.stages.stitch import joined_ecg


@dataclass(frozen=True, kw_only=True, eq=False)
class Extraction:
    """What `extract` found. Beats are in seconds from the first sample."""

    fetal_beats: Floats
    maternal_beats: Floats
    confidence: Floats
    """For each fetal beat, from 0 to 1."""
    fetal_ecg: Floats
    """In the unit of the input, sampled at `fetal_ecg_hz`; NaN where every lead is missing."""
    fetal_ecg_hz: float
    status: str
    """``"ok"`` or ``"no_fetal_signal"``."""
    reason: str
    """Why there are no fetal beats; empty if there are."""
    notes: tuple[str, ...]
    """Faulty leads, and other grounds for care."""


def extract(
    signal: ArrayLike,
    fs: float,
    *,
    method: str = DEFAULT_METHOD,
    chest: ArrayLike | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Extraction:
    """Find the fetal ECG and the beats of both hearts in abdominal leads.

    ``signal`` and ``chest`` are ``(channel, time)`` at ``fs`` Hz, with NaN for a missing sample.
    ``settings`` changes the method's own, by stage: ``{"fusion": {"threshold_sd": 2.5}}``.
    Raises `BadRecord` or `BadSettings`, both kinds of ``ValueError``.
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

    run = Run(chosen, segments, read)
    whole = run["stitch"]
    names = [str(number + 1) for number in range(len(abdominal))]
    return Extraction(
        fetal_beats=whole.fetal_beat_time,
        maternal_beats=whole.maternal_beat_time,
        confidence=whole.fetal_beat_confidence,
        fetal_ecg=np.concatenate(list(joined_ecg(segments, run["beats"], whole.polarities))),
        fetal_ecg_hz=WORKING_HZ,
        status=whole.status,
        reason=whole.reason,
        notes=whole.remarks(names),
    )


def as_leads(values: ArrayLike, name: str) -> Floats:
    """A caller's array as ``(channel, time)``, with NaN for masked samples."""
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
    leads = np.atleast_2d(values)
    if leads.ndim != 2 or leads.dtype.kind not in "fiu":
        raise BadRecord(
            f"{name} is {leads.dtype} of shape {leads.shape}. Give real numbers as (channel, time)."
        )
    return leads
