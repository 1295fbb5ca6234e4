"""What each channel is, going by its label and its unit."""

import re
from collections import Counter
from collections.abc import Sequence

from nsca.readers.contents import Channel
from nsca.readers.settings import IngestSettings
from nsca_core.errors import Argument, BadRecord
from nsca_core.pipeline.notes import Note, Notes
from nsca_core.signals.limits import MIN_HZ
from nsca_core.validation import suggestion

ABDOMINAL, CHEST, SCALP, OTHER = "abdominal", "chest", "scalp", "other"
LONGEST_LABEL = 48

# The first pattern that a label matches decides. Labels are matched as lower-case words.
_PATTERNS = {
    SCALP: r"\b(direct(f?ecg)?|(fetal)?scalp\w*|fse|d ?fecg)\b",
    OTHER: r"\b(m(at)?)?(resp|rsp)|\b(breath|trig|toco|(intra)?uter|accel|annot|pleth|doppler)|"
    r"\b(saw|dc|ua|uc|iupc?|[fm]?hr|acc|bp|ehg|s?emg|sync|mark(er)?s?|status|events?|spo|ppg|"
    r"temp(erature)?|press(ure)?|[fm]?qrs|contractions?|heart ?rate|bpm)\b|^(subject|patient|id)\b",
    ABDOMINAL: r"\b(uni|bi|trans)?abd|\b(a ?ecg|ni ?fecg|indirect|belly)\b",
    CHEST: r"\b(thor|chest|matern|mother)|\b(tho|m ?ecg)\b|^(lead |ecg |ml)?(i+|av[rlf])$",
}
_UTERINE = r"\b(toco\w*|ua|uc|iupc?|(intra)?uter(us|ine)|contractions?)\b|^pressure$"
_UNSPECIFIED_ECG = r"\be[ck]g\b|^v$"  # a maternal lead, if other leads are labelled abdominal
_NO_VOLTAGE = r"(?i)mm ?hg|%|bpm|[kh]?pa|deg.*|°c|g|m/s.*|l/min|ohms?|boolean"


def names_of(channels: Sequence[Channel]) -> list[str]:
    """Printable, distinct names. A channel with no label is called by its position."""
    tidy = ("".join(c for c in channel.label if c.isprintable()).strip() for channel in channels)
    names = [label[:LONGEST_LABEL] or str(n + 1) for n, label in enumerate(tidy)]
    counts = Counter(names)
    return [name if counts[name] == 1 else f"{name} #{n + 1}" for n, name in enumerate(names)]


def assign_roles(
    channels: Sequence[Channel], fs: float, settings: IngestSettings
) -> tuple[list[str], Notes]:
    """Each channel's role, and a note if the labels had to be overruled."""
    names = names_of(channels)
    roles = _by_label(channels, fs)
    for role, wanted in ((CHEST, settings.chest), (ABDOMINAL, settings.channels)):
        if wanted is None:
            continue
        roles = [OTHER if each == role else each for each in roles]
        for number in (_position(each, names) for each in wanted):
            is_refused = roles[number] == SCALP and not settings.admits_scalp
            if why := "it is a scalp lead" if is_refused else channels[number].unusable:
                cause = f"{names[number]} can't be used: {why}."
                otherwise = ", or name it alone and set peaks.has_mother to false" * is_refused
                raise BadRecord(f"{cause} Leave it out of ", Argument("channels"), f"{otherwise}.")
            roles[number] = role
    if ABDOMINAL in roles:
        return roles, ()
    if CHEST in roles:
        return [ABDOMINAL if role == CHEST else role for role in roles], (Note("chest_leads_only"),)
    listed = ", ".join(names[:12]) or "there are none"
    if any(each.microvolts and role == OTHER for each, role in zip(channels, roles, strict=True)):
        cause = f"None of the channels ({listed}) is labelled as an abdominal lead."
        raise BadRecord(f"{cause} Name the leads with ", Argument("channels"), ".")
    cause = f"It holds no abdominal ECG: its channels ({listed}) are of other kinds."
    raise BadRecord(f"{cause} Give the recording of the abdominal leads.")


def role_of(label: str) -> str:
    """The role that a label implies; empty if it matches no pattern."""
    words = _words(label)
    return next((role for role, pattern in _PATTERNS.items() if re.search(pattern, words)), "")


def is_uterine(channel: Channel) -> bool:
    """Whether a channel is a TOCO or an intrauterine pressure. An EHG is neither."""
    words = _words(channel.label)
    is_named = bool(re.search(_UTERINE, words)) and not channel.unusable
    return is_named and not re.search(r"\be[hm]g\b", words)


def _words(label: str) -> str:
    """A label as lower-case words, split at digits, punctuation and inner capitals."""
    spaced = re.sub(r"(?<=[a-z]{3})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", label)
    return " ".join(re.findall(r"[^\W\d_]+", spaced.lower()))


def _by_label(channels: Sequence[Channel], fs: float) -> list[str]:
    roles = [role_of(channel.label) for channel in channels]
    fastest = max((channel.rate for channel in channels), default=1)
    for number, channel in enumerate(channels):
        slow = channel.rate * fs < MIN_HZ <= fastest * fs
        if channel.unusable or slow or re.fullmatch(_NO_VOLTAGE, channel.unit.strip()):
            roles[number] = SCALP if roles[number] == SCALP else OTHER
    if ABDOMINAL not in roles:
        return [role or ABDOMINAL for role in roles]
    is_ecg = [re.search(_UNSPECIFIED_ECG, _words(channel.label)) for channel in channels]
    return [role or (CHEST if is_ecg[n] else OTHER) for n, role in enumerate(roles)]


def _position(wanted: str | int, names: Sequence[str]) -> int:
    for spelling in (names, [name.casefold() for name in names]):
        for form in (str(wanted), str(wanted).casefold()):
            if form in spelling:
                return list(spelling).index(form)
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    raise BadRecord(f"There is no channel {wanted!r}. {suggestion(str(wanted), names)}")
