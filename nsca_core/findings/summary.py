"""What a result shows and whether to trust it, for every page and table.

A *finding* is something notable in the rate or the rhythm, and is no diagnosis. A *flag* is a
reason to review the result. Findings don't flag a record.
"""

from collections.abc import Iterable, Iterator
from math import isnan, nan
from typing import Any, Protocol, TypeVar

from nsca_core.measures.heart import FAILED, OK
from nsca_core.measures.heart_rate import NORMAL_BPM, RARELY_SINUS_BPM, SLOW_BPM
from nsca_core.stages.inputs import ECG
from nsca_core.words import counted, duration

FREQUENT_PERCENT = 1.0  # occasional ectopic beats are normal
NOTABLE_LOSS_PERCENT = 5.0
LASTING = ("tachyarrhythmia", "bradyarrhythmia", "bradycardia", "tachycardia")
PATTERNS = {
    "sinusoidal": "a sinusoidal pattern",
    "low_variability": "low variability",
    "tachysystole": "tachysystole",
}
# The gravest first.
KINDS = (
    *("silence", *LASTING, "possible_bradycardia", "late", *PATTERNS),
    *("slow", "fast", "pauses", "ectopy", "irregular"),
)
MOTHER_OR_FETUS = "the mother's pulse or a bradycardia"

MAYBE_MATERNAL = {"no_mother", "two_hearts", "unlabelled_rate", "maternal_beats"}
HEAVY_LOSS_PERCENT = 20.0  # FIGO accepts a trace with up to this much of its signal lost
LOW_QUALITY, LOW_F1 = 0.8, 90.0
NO_QUALITY = "a user's function gives no confidence for its beats"

Result = TypeVar("Result", bound="Summary")


class Summary(Protocol):
    """A result's measures and state by name: its row of the catalogue, or its attributes."""

    def get(self, name: str, default: Any, /) -> Any: ...


def note_codes(result: Summary) -> list[str]:
    return str(result.get("note_codes", "")).split()


def findings(result: Summary) -> dict[str, str]:
    """What is notable in the rate and the rhythm: a few words for each of the KINDS it has."""
    found = {}
    if "silence" in note_codes(result):
        found["silence"] = "a long silence"
    found |= {kind: kind for kind in LASTING if result.get(kind, 0) > 0}
    if result.get("possible_bradycardia", 0) > 0:
        found["possible_bradycardia"] = f"a stretch that may be {MOTHER_OR_FETUS}"
    late = result.get("late_decelerations", 0)
    if late > 0:
        found["late"] = counted(late, "late deceleration")
    found |= {kind: words for kind, words in PATTERNS.items() if result.get(kind, 0) > 0}

    # Also check the extremes: a short record or a deep deceleration gives none of those episodes.
    median = result.get("fetal_rate", nan)
    slowest, fastest = result.get("slowest_rate", nan), result.get("fastest_rate", nan)
    is_slow = median < NORMAL_BPM[0] or slowest < SLOW_BPM
    is_fast = median > NORMAL_BPM[1] or fastest > RARELY_SINUS_BPM
    if is_slow and not found.keys() & {"bradyarrhythmia", "bradycardia"}:
        found["slow"] = f"down to {min(median, slowest):.0f} bpm"
    if is_fast and not found.keys() & {"tachyarrhythmia", "tachycardia"}:
        found["fast"] = f"up to {max(median, fastest):.0f} bpm"

    pauses, ectopic = result.get("pauses", 0), _ectopic_percent(result)
    if pauses > 0:
        found["pauses"] = counted(pauses, "pause")
    if ectopic >= FREQUENT_PERCENT:
        found["ectopy"] = f"{ectopic:.0f} % ectopic"
    elif result.get("irregular_rhythm", 0) > 0:
        found["irregular"] = "irregular"
    return found


def finding(result: Summary) -> str:
    """All findings in one line; empty if there is none."""
    return ", ".join(findings(result).values())


def rhythm_in_brief(result: Summary) -> str:
    """The rhythm in a few words, for a table. Empty if too little is known to call it regular."""
    found = finding(result)
    if found:
        return found
    if _ectopic_percent(result) > 0:
        return "rare ectopy"
    return "" if isnan(result.get("pauses", nan)) else "regular"


def rhythm_sentence(result: Summary) -> str:
    """The rhythm in one sentence. Empty if the result has no sustained rates."""
    slowest, fastest = result.get("slowest_rate", nan), result.get("fastest_rate", nan)
    if isnan(slowest):
        return ""
    start = f"The rate runs from {slowest:.0f} to {fastest:.0f} bpm"
    lost = result.get("signal_loss", 0)
    if lost >= NOTABLE_LOSS_PERCENT:
        start += f" in the {100 - lost:.0f} % of the record that has one"
    clauses, slow_or_fast = list(_clauses(result)), findings(result)
    if clauses:
        return f"{start}, with {'; '.join(clauses)}."
    if slow_or_fast:
        return f"{start}, which is unusually {' and '.join(slow_or_fast)}."
    if isnan(result.get("pauses", nan)):  # a monitor's trace can't show that it is regular
        return f"{start}."
    return f"{start}, and is regular, with no ectopic beat and no pause."


def _clauses(result: Summary) -> Iterator[str]:
    def lasting(words_by_kind: dict[str, str]) -> Iterator[str]:
        for kind, words in words_by_kind.items():
            if result.get(kind, 0) > 0:
                yield f"{words} for {duration(result.get(kind, 0))}"

    if "silence" in note_codes(result):
        yield "a silence of over five seconds"
    yield from lasting({kind: kind for kind in LASTING})
    slow_s = result.get("possible_bradycardia", 0)
    if slow_s > 0:
        yield f"{duration(slow_s)} left out that may be {MOTHER_OR_FETUS}"
    falls, late = result.get("decelerations", 0), result.get("late_decelerations", 0)
    if falls > 0:
        yield counted(falls, "deceleration") + (f" ({late:.0f} late)" if late > 0 else "")
    yield from lasting(PATTERNS)
    pauses, longest_s = result.get("pauses", 0), result.get("longest_pause", nan)
    if pauses == 1:
        yield f"1 pause of {longest_s:.2f} s"
    elif pauses > 1:
        yield f"{pauses:.0f} pauses, the longest {longest_s:.2f} s"
    ectopic = result.get("ectopic_share", 0)
    if ectopic > 0:
        yield f"{ectopic:.1f} % ectopic beats{_about_premature_beats(result)}"
    yield from lasting({"irregular_rhythm": "an irregular rhythm"})


def _about_premature_beats(result: Summary) -> str:
    coupling_ms = result.get("coupling_interval", nan)
    compensated = result.get("compensatory_share", nan)
    if isnan(coupling_ms):
        return ""
    words = f"{result.get('premature_beats', nan):.0f} premature, coupled at {coupling_ms:.0f} ms"
    if not isnan(compensated):
        words += f", {compensated:.0f} % of them with a compensatory pause"
    return f" ({words})"


def _ectopic_percent(result: Summary) -> float:
    """The share of ectopic beats or, in a result without it, that of premature ones."""
    share = result.get("ectopic_share", nan)
    if isnan(share):
        return 100 * result.get("premature_beats", nan) / (result.get("fetal_beat_count", 0) or nan)
    return share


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
        "a slow rate left out": result.get("possible_bradycardia", 0) > 0,
        "rate halved or doubled": "rate_halved" in codes or "rate_doubled" in codes,
        "false signal": "false_signal" in codes,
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
