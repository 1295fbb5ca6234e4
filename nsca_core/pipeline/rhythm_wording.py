"""A record's rhythm in words, from its numbers. They describe it, and diagnose nothing."""

from collections.abc import Iterator, Mapping
from math import isnan, nan

FREQUENT_PERCENT = 1.0  # a healthy fetus has an ectopic beat now and then
NOTABLE_LOSS_PERCENT = 5.0
LASTING = ("tachyarrhythmia", "bradyarrhythmia", "bradycardia", "tachycardia")
# The numbers that the findings and the brief form are made from.
IN_WORDS = (
    *LASTING,
    *("pauses", "ectopic_share", "irregular_rhythm", "premature_beats", "fetal_beat_count"),
)


def findings(numbers: Mapping[str, float]) -> list[str]:
    """What is notable in the rate and the rhythm, each in a few words, the gravest first."""
    found = [kind for kind in LASTING if numbers.get(kind, 0) > 0]
    if (pauses := numbers.get("pauses", 0)) > 0:
        found.append(_counted(pauses, "pause"))
    if (share := _ectopic_percent(numbers)) >= FREQUENT_PERCENT:
        found.append(f"{share:.0f} % ectopic")
    elif numbers.get("irregular_rhythm", 0) > 0:
        found.append("irregular")
    return found


def rhythm_in_brief(numbers: Mapping[str, float]) -> str:
    """For a table. Empty where too little is known to call the rhythm regular."""
    is_read = not isnan(numbers.get("pauses", nan))
    plain = "rare ectopy" if _ectopic_percent(numbers) > 0 else "regular" if is_read else ""
    return ", ".join(findings(numbers)) or plain


def rhythm_sentence(numbers: Mapping[str, float]) -> str:
    """Empty where the record is too short, or its result too old, to have these numbers."""
    if isnan(numbers.get("slowest_rate", nan)):
        return ""
    rates = f"{numbers['slowest_rate']:.0f} to {numbers['fastest_rate']:.0f} bpm"
    lost = numbers.get("signal_loss", 0)
    seen = f" in the {100 - lost:.0f} % of the record that has a rate" * (
        lost >= NOTABLE_LOSS_PERCENT
    )
    if clauses := list(_clauses(numbers)):
        return f"Sustained rates run from {rates}{seen}, with {'; '.join(clauses)}."
    return f"The rhythm is regular{seen}, at {rates}, with no ectopic beat and no pause."


def _clauses(numbers: Mapping[str, float]) -> Iterator[str]:
    for kind in LASTING:
        if numbers.get(kind, 0) > 0:
            yield f"{kind} for {_duration(numbers[kind])}"
    if pauses := numbers["pauses"]:
        of = " of" if pauses == 1 else ", the longest"
        yield f"{_counted(pauses, 'pause')}{of} {numbers['longest_pause']:.2f} s"
    if share := numbers["ectopic_share"]:
        yield f"{share:.1f} % ectopic beats{_of_premature_beats(numbers)}"
    if numbers["irregular_rhythm"]:
        yield f"an irregular rhythm for {_duration(numbers['irregular_rhythm'])}"


def _of_premature_beats(numbers: Mapping[str, float]) -> str:
    if isnan(coupling := numbers.get("coupling_interval", nan)):
        return ""
    words = f"{numbers['premature_beats']:.0f} premature, coupled at {coupling:.0f} ms"
    if not isnan(share := numbers.get("compensatory_share", nan)):
        words += f", {share:.0f} % of them with a compensatory pause"
    return f" ({words})"


def _ectopic_percent(numbers: Mapping[str, float]) -> float:
    """Results of earlier releases have only the number of premature beats."""
    if isnan(share := numbers.get("ectopic_share", nan)):
        return 100 * numbers.get("premature_beats", nan) / (numbers.get("fetal_beat_count") or nan)
    return share


def _counted(count: float, noun: str) -> str:
    return f"{count:.0f} {noun}{'s' * (count != 1)}"


def _duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes else f"{rest} s"
