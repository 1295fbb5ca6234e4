"""Why a result is flagged for review, and the order of results, for every page and table.

A flag doubts the result. Rhythm findings don't flag a record.
"""

from collections.abc import Iterable
from math import isnan, nan
from typing import TypeVar

from nsca_core.findings.rhythm import KINDS, Summary, finding, findings, note_codes
from nsca_core.measures.heart import FAILED, OK
from nsca_core.stages.inputs import ECG

MAYBE_MATERNAL = {"no_mother", "two_hearts", "unlabelled_rate", "maternal_beats"}
HEAVY_LOSS_PERCENT = 20.0  # FIGO accepts a trace with up to this much of its signal lost
LOW_QUALITY, LOW_F1 = 0.8, 90.0
NO_QUALITY = "a user's function gives no confidence for its beats"

Result = TypeVar("Result", bound=Summary)


def review_reason(result: Summary) -> str:
    """The first reason to review a result; empty if there is none."""
    codes, status = note_codes(result), result.get("status", OK)
    reasons = {
        "unidentified source": "unidentified" in codes,
        status.replace("_", " "): status != OK,
        "outdated": result.get("outdated", False),
        "corrections not applied": "edits_not_applied" in codes,
        "a second fetus": "second_fetus" in codes,
        "may be the mother": not MAYBE_MATERNAL.isdisjoint(codes),
        "unlike known fetuses": "unfamiliar" in codes,
        "a long silence": "silence" in codes,
        "rate halved or doubled": "rate_halved" in codes or "rate_doubled" in codes,
        "rate stuck": "stuck_rate" in codes,
        "heavy signal loss": result.get("signal_loss", nan) > HEAVY_LOSS_PERCENT,
        "low quality": not result.get("quality", nan) >= LOW_QUALITY,
        "low F1": result.get("f1", nan) < LOW_F1,
    }
    return next((reason for reason, holds in reasons.items() if holds), "")


def outcome(result: Summary) -> str:
    """The status to show: the reason to review the result, or else "finding" or "ok"."""
    return review_reason(result) or ("finding" if findings(result) else OK)


def outcome_sentence(result: Summary) -> str:
    """The record's name, outcome and message, for a log."""
    parts = [f"{result.get('record', '')}: {outcome(result)}"]
    if result.get("status", OK) == OK:
        parts.append(f"{result.get('fetal_rate', nan):.0f} bpm")
        parts.append(f"quality {result.get('quality', nan):.2f}")
        parts.append(finding(result))
    return f"{', '.join(filter(None, parts))}. {result.get('message', '')}".strip()


def worst_first(results: Iterable[Result]) -> list[Result]:
    """Sort: failures, flagged results, findings by gravity, the rest; then by rising quality."""

    def rank(result: Result) -> tuple[int, float, str]:
        if result.get("status", OK) == FAILED:
            place = -2
        elif review_reason(result):
            place = -1
        else:
            place = min(map(KINDS.index, findings(result)), default=len(KINDS))
        quality = result.get("quality", nan)
        return place, 0.0 if isnan(quality) else round(quality, 2), result.get("record", "")

    return sorted(results, key=rank)


def is_unchecked(result: Summary, method: str | None = None) -> bool:
    """Whether the beats come from a user's function. ``method`` is by default the result's own.

    Such a function gives no confidence, so 1 is stored for each beat. Pages show neither that nor
    the quality. A monitor's trace under the same label never went through the function.
    """
    is_ecg = result.get("record_kind", "") == ECG
    return is_ecg and bool(unchecked_note(method or result.get("method", "")))


def unchecked_note(method: str | None) -> str:
    """The line that says where the beats come from; empty for a built-in method."""
    if ":" not in (method or ""):  # as in package.module:function
        return ""
    return f"The beats come from a user's function, {method}, and nsca has not checked them."


def unchecked_note_on(result: Summary) -> str:
    return unchecked_note(result.get("method", "")) if is_unchecked(result) else ""


def measured_quality(result: Summary, method: str | None) -> float:
    """The quality, or NaN if it wasn't measured."""
    return nan if is_unchecked(result, method) else result.get("quality", nan)
