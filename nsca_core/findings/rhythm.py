"""The findings in a result's rate and rhythm, and their words. They are not diagnoses."""

from collections.abc import Iterator
from math import isnan, nan
from typing import Any, Protocol

from nsca_core.measures.heart_rate import NORMAL_BPM, RARELY_SINUS_BPM, SLOW_BPM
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
KINDS = ("silence", *LASTING, "late", *PATTERNS, "slow", "fast", "pauses", "ectopy", "irregular")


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
