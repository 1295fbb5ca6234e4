"""A record's rhythm in words, from its summary numbers. These are not diagnoses."""

from collections.abc import Iterator, Mapping
from math import isnan, nan
from typing import Any

from nsca_core.measures.rate_limits import NORMAL_BPM, RARELY_SINUS_BPM, SLOW_BPM

FREQUENT_PERCENT = 1.0  # occasional ectopic beats are normal
NOTABLE_LOSS_PERCENT = 5.0
LASTING = ("tachyarrhythmia", "bradyarrhythmia", "bradycardia", "tachycardia")
PATTERNS = {
    "sinusoidal": "a sinusoidal pattern",
    "low_variability": "low variability",
    "tachysystole": "tachysystole",
}
# In order of severity, highest first.
KINDS = ("silence", *LASTING, "late", *PATTERNS, "slow", "fast", "pauses", "ectopy", "irregular")
# The numbers that `findings` and `rhythm_in_brief` read.
IN_WORDS = (
    *(*LASTING, "fetal_rate", "slowest_rate", "fastest_rate", "note_codes"),
    *("pauses", "ectopic_share", "irregular_rhythm", "premature_beats", "fetal_beat_count"),
    *(*PATTERNS, "late_decelerations"),
)


def findings(numbers: Mapping[str, Any]) -> dict[str, str]:
    """What is notable in the rate and the rhythm, in a few words for each of the KINDS."""
    found = {"silence": "a long silence"} if _has_a_silence(numbers) else {}
    found |= {kind: kind for kind in LASTING if numbers.get(kind, 0) > 0}
    if (late := numbers.get("late_decelerations", 0)) > 0:
        found["late"] = counted(late, "late deceleration")
    found |= {kind: words for kind, words in PATTERNS.items() if numbers.get(kind, 0) > 0}
    median, slowest, fastest = (
        numbers.get(f"{n}_rate", nan) for n in ("fetal", "slowest", "fastest")
    )
    # Also check the extremes: a short record or a deep deceleration gives none of those episodes.
    is_slow = median < NORMAL_BPM[0] or slowest < SLOW_BPM
    is_fast = median > NORMAL_BPM[1] or fastest > RARELY_SINUS_BPM
    if is_slow and not found.keys() & {"bradyarrhythmia", "bradycardia"}:
        found["slow"] = f"down to {min(median, slowest):.0f} bpm"
    if is_fast and not found.keys() & {"tachyarrhythmia", "tachycardia"}:
        found["fast"] = f"up to {max(median, fastest):.0f} bpm"
    if (pauses := numbers.get("pauses", 0)) > 0:
        found["pauses"] = counted(pauses, "pause")
    if (share := _ectopic_percent(numbers)) >= FREQUENT_PERCENT:
        found["ectopy"] = f"{share:.0f} % ectopic"
    elif numbers.get("irregular_rhythm", 0) > 0:
        found["irregular"] = "irregular"
    return found


def rhythm_in_brief(numbers: Mapping[str, Any]) -> str:
    """The rhythm in a few words, for a table. Empty if too little is known to call it regular."""
    is_read = not isnan(numbers.get("pauses", nan))
    plain = "rare ectopy" if _ectopic_percent(numbers) > 0 else "regular" if is_read else ""
    return ", ".join(findings(numbers).values()) or plain


def rhythm_sentence(numbers: Mapping[str, Any]) -> str:
    """The rhythm in one sentence. Empty if the record is too short, or its result too old."""
    if isnan(numbers.get("slowest_rate", nan)):
        return ""
    rates = f"{numbers['slowest_rate']:.0f} to {numbers['fastest_rate']:.0f} bpm"
    lost = numbers.get("signal_loss", 0)
    seen = f" in the {100 - lost:.0f} % of the record that has one" * (lost >= NOTABLE_LOSS_PERCENT)
    if clauses := list(_clauses(numbers)):
        return f"The rate runs from {rates}{seen}, with {'; '.join(clauses)}."
    if outside := " and ".join(findings(numbers)):
        return f"The rate runs from {rates}{seen}, which is unusually {outside}."
    if isnan(numbers.get("pauses", nan)):  # a monitor's trace can't show that it is regular
        return f"The rate runs from {rates}{seen}."
    return f"The rate runs from {rates}{seen}, and is regular, with no ectopic beat and no pause."


def _has_a_silence(numbers: Mapping[str, Any]) -> bool:
    return "silence" in numbers.get("note_codes", "").split()


def _clauses(numbers: Mapping[str, Any]) -> Iterator[str]:
    if _has_a_silence(numbers):
        yield "a silence of over five seconds"
    for kind in LASTING:
        if numbers.get(kind, 0) > 0:
            yield f"{kind} for {_duration(numbers[kind])}"
    if (falls := numbers.get("decelerations", 0)) > 0:
        late = numbers.get("late_decelerations", 0)
        yield counted(falls, "deceleration") + f" ({late:.0f} late)" * (late > 0)
    for kind, words in PATTERNS.items():
        if numbers.get(kind, 0) > 0:
            yield f"{words} for {_duration(numbers[kind])}"
    if (pauses := numbers.get("pauses", 0)) > 0:
        of = " of" if pauses == 1 else ", the longest"
        yield f"{counted(pauses, 'pause')}{of} {numbers['longest_pause']:.2f} s"
    if (share := numbers.get("ectopic_share", 0)) > 0:
        yield f"{share:.1f} % ectopic beats{_of_premature_beats(numbers)}"
    if numbers.get("irregular_rhythm", 0) > 0:
        yield f"an irregular rhythm for {_duration(numbers['irregular_rhythm'])}"


def _of_premature_beats(numbers: Mapping[str, Any]) -> str:
    if isnan(coupling := numbers.get("coupling_interval", nan)):
        return ""
    words = f"{numbers['premature_beats']:.0f} premature, coupled at {coupling:.0f} ms"
    if not isnan(share := numbers.get("compensatory_share", nan)):
        words += f", {share:.0f} % of them with a compensatory pause"
    return f" ({words})"


def _ectopic_percent(numbers: Mapping[str, Any]) -> float:
    """The percentage of ectopic beats. Results of earlier releases only count premature ones."""
    if isnan(share := numbers.get("ectopic_share", nan)):
        return 100 * numbers.get("premature_beats", nan) / (numbers.get("fetal_beat_count") or nan)
    return share


def counted(count: float, noun: str) -> str:
    return f"{count:.0f} {noun}{'s' * (count != 1)}"


def _duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes else f"{rest} s"
