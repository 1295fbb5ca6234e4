"""The severity and the text of every note. Logic depends only on the codes, never on the text."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from nsca_core.errors import Spelling, as_keyword
from nsca_core.measures.delineation import INTERVALS
from nsca_core.measures.morphology import dominated_by_jitter
from nsca_core.notes import WHY_NO_RATE, Note
from nsca_core.uterus.contractions import LEADS, TOCO, Uterus
from nsca_core.words import clock, counted

MOST_NAMED = 5  # leads or times in one sentence
MOST_ADDED = 2  # times after a sentence that names none itself
SOURCES_IN_WORDS = {TOCO: "the uterine channel", LEADS: "the leads' uterine EMG"}
LEAD_FAULTS = {
    "dead_lead": "flat or missing, left out",
    "duplicate_lead": "a duplicate of another lead, left out",
    "dropouts": "drops out in places",
    "clipping": "clipped in places",
    "jumps": "clicks or jumps, removed as artefacts",
    "test_wave": "holds a test wave in places",
    "noise_only": "noise only, given less weight",
}
# For information: these don't put the result in doubt.
INFO = {
    "extra_cells": "Some rows have extra cells, which are left out.",
    "text_column": WHY_NO_RATE["text_column"],
    "text_line": "Line {line} holds only text, or passes for a title. Such lines are left out.",
    "other_marks": "{count} row{s} of the list {are} left out: maternal, no beat, or blank.",
    "unsigned": "Negative counts are written as large positive ones. Their sign is restored.",
    "footer": "The end of the file is not a row of samples, and is left out.",
    "spacing_rows": "Single empty rows are taken as spacing, not as samples.",
    "unused_channel": "Channel {label}: {why}, left out.",
    "hum": "Hum at {hz} Hz was found, and removed.",
    "machine_clicks": "Clicks of a machine were found, and removed as an artefact.",
    "rhythmic_movement": "Rhythmic movement, such as walking, was found, and removed.",
    "second_adult": (
        "A second heart that looks adult was found, and is not counted as fetal. If no other "
        "adult was touching the mother, check for fetal bradycardia."
    ),
    "muscle_spikes": "Muscle spikes were found, and removed as an artefact.",
    "spikes": "{count} brief fault{s} of the monitor {are} left out of the trace.",
    "reference_not_found": "The reference {name} was not found. Not scored.",
    "reference_unreadable": "{problem} Not scored.",
    "reference_of_twin": "The reference marks the other twin. Not scored.",
    "reference_of_mother": "The annotations mark the mother. Not scored.",
    "reference_beyond_end": (
        "Most reference beats lie beyond the record's end, so check their unit. Not scored."
    ),
    "corrected": "The result is corrected, with {count} edit{s}.",
}
# The result should be read with care.
CAUTIONS = {
    "ambiguous_rate": WHY_NO_RATE["ambiguous_rate"],
    "rate_overruled": "It is read at {asked:g} Hz as asked, though the file says {stated:g} Hz.",
    "coarse_times": "The times are coarser than the samples. They fit {hz:g} Hz.",
    "clock_set_back": "The clock was set back, which is taken to have cost no samples.",
    "skipped_time": "The rows skip time in {count} place{s}.",
    "empty_rows": "Runs of empty rows are taken as missing samples.",
    **dict.fromkeys(("bad_row", "bad_cell"), "{cause} Such rows count as missing samples."),
    "lost_samples": "Samples were lost, and count as a gap.",
    "discontinuous": "The file is discontinuous, in {count} pieces.",
    "joined": "It is joined from pieces, with {count} pause{s} of unknown length. Each is a gap.",
    "behind": "The source is minutes ahead. Until that is caught up, the rates shown are old.",
    "record_count": "The header's record count is {promised}; the file holds {held}.",
    "untimed_blocks": "Its {count} blocks have no usable times, and are put {gap_s:g} s apart.",
    "no_unit": "The file gives no known unit, so amplitudes are its counts. {gain} gives µV.",
    "no_gain": (
        "The header gives no gain. WFDB's default of 200 is used, so amplitudes may be wrong."
    ),
    "chest_leads_only": "No lead is labelled abdominal, so the chest leads are searched.",
    "maternal_rate": (
        "The mother's heart rate comes out as {bpm} bpm: check the sampling rate ({fs})."
    ),
    "few_epochs": (
        "Too few samples passed the thresholds to estimate a covariance. "
        "Lower fusion.threshold_sd, or raise fusion.false_alarm_rate if it is set."
    ),
    "low_quality": "The quality is low: these peaks may not be fetal beats.",
    # Only stored results of earlier releases have this one.
    "perfect_time": "The beats are more regular than any heart's: they may come from a machine.",
    "rates_coincide": "The fetal and maternal rates coincide at {times}. Check the beats there.",
    "splice": (
        "Both hearts jump at once at {times}. A stretch of the recording seems to be cut out. "
        "No interval is measured there, and later times may be early."
    ),
    "signal_lost": "The fetal signal is lost for {share:.0%} of the time.",
    "silence": (
        "Hardly a fetal beat is seen for over five seconds from {times}, though the signal is "
        "clean. The heart stopped or fell below 35 bpm, or else the fetus moved out of reach. "
        "It counts as lost signal."
    ),
    "unlabelled_rate": "Channel {label} isn't labelled as fetal, but is taken for the fetal rate.",
    "rate_halved": (
        "The rate jumps to half and back at {times}. That is left out as a fault of the monitor, "
        "but a blocked rhythm or the mother's pulse can look the same."
    ),
    "rate_doubled": (
        "The rate jumps to double and back at {times}. That is left out as a fault of the monitor, "
        "but a tachyarrhythmia can look the same."
    ),
    "stuck_rate": (
        "The monitor repeats one value from {times}. That counts as lost signal, but a fixed "
        "rhythm, as in flutter or block, can look the same."
    ),
    "false_signal": (
        "What seems a false signal, such as the mother's pulse, starts at {times}, and is left "
        "out. No maternal channel confirms it, and an arrhythmia can look the same."
    ),
    "possible_bradycardia": (
        "From {times}, a minute or more below 100 bpm is left out. It may be the mother's pulse "
        "or a fetal bradycardia: no maternal channel shows that rate."
    ),
    "her_rate": "The fetal trace follows the mother's rate at {times}, and is left out there.",
    "sudden_step": (
        "The rate jumps away and back at {times}. That is kept, but may be the mother's pulse or "
        "an arrhythmia."
    ),
    "long_intervals": (
        "{count} interval{s} {are} long enough to be either a pause or a missed beat, which only "
        "the signal could distinguish. Those of two cycles or more count as lost signal."
    ),
    **{
        f"noisy_{name}": f"Much of the {name.upper()} is noise: beats are timed to about {{ms}} ms."
        for name in ("rmssd", "sdnn", "stv")
    },
    "twin_not_found": "Two fetuses were asked for, but only one fetal heart was found.",
    "twins_alike": (
        "The twins look alike in these leads, so they may change places where their rates meet."
    ),
    "twins_uncertain": "The twins could not be told apart at {times}, and may change places there.",
    "changed_since_review": "The automatic beats have changed since the review.",
}
# The user needs to act.
WARNINGS = {
    # Only stored results of earlier releases have this one.
    "no_mother": (
        "No maternal heart was found. This one looks fetal, but a mother's fast heart can look the "
        "same: check her pulse. If the recording holds no mother, set peaks.has_mother to false in "
        "the settings."
    ),
    "two_hearts": (
        "The settings say that there is no mother, but two hearts were found: these beats may be "
        "hers. Check peaks.has_mother."
    ),
    "maternal_beats": "These beats fall on the mother's: the method seems to follow her heart.",
    "unidentified": (
        "A regular source from {times} could not be identified, and gives no beats. Check the "
        "fetal heart by other means."
    ),
    "unfamiliar": (
        "These beats are unlike those of any fetus that the method was fitted to: check them."
    ),
    "second_fetus": (
        "A second fetal heart was found, and only one is followed. For twins, set {fetuses} to 2."
    ),
    "edits_not_applied": "{count} edit{s} {are} kept but not applied: {why}.",
}
SENTENCES = INFO | CAUTIONS | WARNINGS


def severity(code: str) -> str:
    if code in WARNINGS:
        return "warning"
    return "info" if code in INFO else "caution"


class Place(NamedTuple):
    time_s: float
    lead: int | None = None


class Remark(NamedTuple):
    """A sentence whose text includes the time of each of its ``places``."""

    text: str
    places: tuple[Place, ...] = ()


def sentences(
    notes: Sequence[Note], leads: Sequence[str] = (), spell: Spelling = as_keyword
) -> tuple[str, ...]:
    """The notes as sentences, without repeats. All lead faults are combined into one sentence.

    Args:
        notes: The notes, in the order of their sentences.
        leads: The names of the leads.
        spell: Writes the name of an argument, for Python or for the command line.
    """
    return tuple(_by_sentence(notes, leads, spell))


def remarks(notes: Sequence[Note], leads: Sequence[str], spell: Spelling) -> Iterator[Remark]:
    """As `sentences`, with the times that each is about, for a page to link to."""
    for sentence, alike in _by_sentence(notes, leads, spell).items():
        names_times = "{times}" in SENTENCES.get(alike[0].code, "")
        found = [Place(_start_s(note), note.lead) for note in alike if note.span_s or names_times]
        found.sort(key=lambda place: place.time_s)
        places = tuple({clock(place.time_s): place for place in found}.values())
        if names_times or not places:
            yield Remark(sentence, places[:MOST_NAMED])
        else:
            times = _first_times([place.time_s for place in places], MOST_ADDED)
            yield Remark(f"{sentence} From {times}.", places[:MOST_ADDED])


def _by_sentence(
    notes: Sequence[Note], leads: Sequence[str], spell: Spelling
) -> dict[str, list[Note]]:
    arguments = {"fs": spell("fs"), "fetuses": spell("beats.fetuses"), "gain": spell("gain")}
    about_leads = faulty_leads(leads, lead_faults(notes, len(leads)))
    starts_s = defaultdict(list)
    for note in notes:
        starts_s[note.code].append(_start_s(note))
    times = {code: _first_times(each, MOST_NAMED) for code, each in starts_s.items()}

    def sentence(note: Note) -> str:
        if note.lead is not None:
            return about_leads
        s, are = ("", "is") if note.values.get("count") == 1 else ("s", "are")
        words = {"times": times[note.code], "s": s, "are": are}
        return SENTENCES[note.code].format(**arguments, **note.values, **words)

    grouped = defaultdict(list)
    for note in notes:
        grouped[sentence(note)].append(note)
    return grouped


def _start_s(note: Note) -> float:
    return note.span_s[0] if note.span_s else 0


def _first_times(times_s: Iterable[float], most: int) -> str:
    times = list(dict.fromkeys(map(clock, sorted(times_s))))
    first = ", ".join(times[:most])
    return f"{first} and later" if len(times) > most else first


def measure_remarks(result: Mapping[str, Any]) -> dict[str, str]:
    """A few words to stand beside a measure, by its name."""
    found = dict.fromkeys(dominated_by_jitter(result), "much of it noise")
    found |= {name: "marked by a person" for name in INTERVALS if f"{name}_sd" not in result}
    if result.get("contraction_source"):
        found["contractions"] = f"from {SOURCES_IN_WORDS[result['contraction_source']]}"
    return found


def uterus_sentence(uterus: Uterus) -> str:
    if not uterus.source:
        return f"No contractions can be given: {uterus.reason}."
    count = uterus.contraction_peak.size
    found = counted(count, "contraction") if count else "No contractions"
    return f"{found} in {SOURCES_IN_WORDS[uterus.source]}."


def lead_faults(notes: Iterable[Note], leads: int) -> tuple[str, ...]:
    """For each lead its first fault in words, or an empty string."""
    faults = [""] * leads
    for note in notes:
        if note.lead is not None and not faults[note.lead]:
            extent = "" if note.span_s is None else " (in part of the record)"
            faults[note.lead] = LEAD_FAULTS[note.code] + extent
    return tuple(faults)


def faulty_leads(leads: Sequence[str], faults: Sequence[str]) -> str:
    """One sentence, such as "Leads 1 and 3: clipped in places; lead 4: drops out in places."."""

    def subject(fault: str) -> str:
        *names, last = (name for name, own in zip(leads, faults, strict=True) if own == fault)
        if not names:
            return f"lead {last}"
        if len(names) + 1 == len(leads):
            return "every lead"
        if len(names) > MOST_NAMED:
            names, last = names[:MOST_NAMED], f"{len(names) + 1 - MOST_NAMED} more"
        return f"leads {', '.join(names)} and {last}"

    text = "; ".join(f"{subject(fault)}: {fault}" for fault in dict.fromkeys(faults) if fault)
    return f"{text[0].upper()}{text[1:]}." if text else ""
