"""What each channel is, going by its label and its unit."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from unicodedata import normalize

from nsca.readers.contents import Channel
from nsca.readers.settings import IngestSettings
from nsca_core.errors import Argument, BadRecord
from nsca_core.notes import Note, Notes
from nsca_core.signals.limits import MIN_HZ, SLOWEST_EMG_HZ
from nsca_core.validation import suggestion

ABDOMINAL, CHEST, SCALP, OTHER = "abdominal", "chest", "scalp", "other"
FETAL_RATE, MATERNAL_RATE = "fetal_rate", "maternal_rate"  # only in a monitor's traces
UTERINE = "uterine"  # only if a setting names it; one that is known by its label is OTHER
ROLE_TITLES = {
    ABDOMINAL: "abdominal",
    CHEST: "chest",
    FETAL_RATE: "fetal rate",
    MATERNAL_RATE: "maternal rate",
    UTERINE: "uterine activity",
    SCALP: "scalp, not used",
    OTHER: "not used",
}
LONGEST_LABEL = 48
ONLY_INTERVALS = (
    "This is a list of intervals between beats, and not of their times. To measure it, give their "
    "running sum in seconds to nsca.measure, as in nsca.measure(np.cumsum(rr_ms) / 1000)."
)

_INTERVAL = r"\b(rri?|nni?|ibi|intervals?)\b"
# The first pattern that a label matches decides. Labels are matched as lower-case words.
_PATTERNS = {
    SCALP: r"\b(direct(f?ecg)?|(fetal)?scalp\w*|fse|d ?fecg)\b",
    OTHER: r"\b(m(at)?)?(resp|rsp)|\b(breath|trig|toco|(intra)?uter|accel|annot|pleth|doppler)|"
    r"\b(saw|dc|ua|uc|iupc?|[fm]?hr|acc|bp|ehg|s?emg|sync|mark(er)?s?|status|events?|spo|ppg|"
    r"temp(erature)?|press(ure)?|[fm]?qrs|contractions?|heart ?rate|bpm)\b|"
    rf"{_INTERVAL}|^(subject|patient|id|us)\b|\sms$",
    ABDOMINAL: r"\b(uni|bi|trans)?abd|\b(a ?ecg|ni ?fecg|indirect|belly)\b",
    CHEST: r"\b(thor|chest|matern|mother)|\b(tho|m ?ecg)\b|^(lead |ecg |ml)?(i+|av[rlf])$",
}
_UTERINE = r"\b(toco\w*|ua|uc|iupc?|(intra)?uter(us|ine)|contractions?|wehen)\b|^pressure$"
_EHG = r"\behg\b"
_RATE = r"\b([fm]?hr|[fm]hf|heart ?rate|pulse|bpm)\b|\b(fo?etal|maternal) rate\b"
_TRANSDUCER = r"^(us|doppler|fse|f ?ecg|m ?ecg)$"  # a monitor may name a rate after its source
_RATE_AUXILIARY = (
    r"\b(fm|fmp|movements?|base ?line|basal|quality|q|sqi?|confidence|mode|status|variability)\b"
)
_RATE_ROLES = {
    MATERNAL_RATE: r"\b(mh[rf]|mat|matern\w*|mother|pulse|m ?ecg)\b",
    FETAL_RATE: r"\b(fh[rf]|fo?et(al|us)|doppler|us|scalp|fse|f ?ecg)\b",
}
_UNSPECIFIED_ECG = r"\be[ck]g\b|^v$"  # a maternal lead, if other leads are labelled abdominal
_NO_VOLTAGE = (
    r"(?i)mm ?hg|%|bpm|[kh]?pa|deg.*|°[cf]|g|m/s.*|l/min|k?ohms?|boolean|[muµμ]?s|.*siemens"
)


def names_of(channels: Sequence[Channel]) -> list[str]:
    """Printable, distinct names. A channel with no certain label is called by its position."""
    names = []
    for position, channel in enumerate(channels, 1):
        label = "" if channel.may_be_title else "".join(filter(str.isprintable, channel.label))
        names.append(label.strip()[:LONGEST_LABEL] or str(position))
    counts = Counter(names)
    return [name if counts[name] == 1 else f"{name} #{n}" for n, name in enumerate(names, 1)]


def with_confirmed_labels(
    channels: Sequence[Channel], settings: IngestSettings
) -> Sequence[Channel]:
    """If the settings name a channel by a label that may be a title, that row holds labels."""
    leads = (settings.channels or ()) + (settings.chest or ())
    named = {_folded(str(name)) for name in (*leads, settings.maternal, settings.uterine) if name}
    uncertain = [c.label for c in channels if c.may_be_title and not c.label.isdecimal()]
    if any(_folded(label) in named for label in uncertain):
        return [replace(channel, may_be_title=False) for channel in channels]
    return channels


def assign_roles(
    channels: Sequence[Channel], fs: float, settings: IngestSettings
) -> tuple[list[str], Notes]:
    """Each channel's role, and a note if the labels had to be overruled.

    ``fs`` is the file's rate in Hz. Channels that ``settings`` name take precedence over labels.
    Raises `BadRecord` if there is neither an abdominal lead nor a fetal rate.
    """
    by_label = _roles_by_label(channels, fs)
    maternal = named_channels(channels, settings.maternal)
    uterine = named_channels(channels, settings.uterine)
    if maternal and maternal == uterine:
        raise BadRecord("One channel is named twice. Give ", Argument("uterine"), " another.")
    named = {n: CHEST for n in maternal if by_label[n] != OTHER} | dict.fromkeys(uterine, UTERINE)
    roles = [named.get(number, role) for number, role in enumerate(by_label)]
    as_traces = _trace_roles(channels, roles, fs, settings)
    if as_traces:
        return as_traces
    for argument, numbers in (("maternal", maternal), ("uterine", uterine)):
        if any(by_label[number] == SCALP for number in numbers):
            raise BadRecord("A scalp lead is the fetus's. Give ", Argument(argument), " another.")
    for role, wanted in ((CHEST, settings.chest), (ABDOMINAL, settings.channels)):
        if wanted is None:
            continue
        roles = [OTHER if each == role else each for each in roles]
        for number in named_channels(channels, *wanted):
            is_refused_scalp = roles[number] == SCALP and not settings.admits_scalp
            if is_refused_scalp or channels[number].unusable:
                raise _unusable_lead(channels, number, is_refused_scalp)
            roles[number] = role
    if ABDOMINAL in roles:
        return roles, ()
    if CHEST in roles:
        return [ABDOMINAL if role == CHEST else role for role in roles], (Note("chest_leads_only"),)
    raise _no_leads(channels, roles)


def _unusable_lead(channels: Sequence[Channel], number: int, is_scalp: bool) -> BadRecord:
    why = "it is a scalp lead" if is_scalp else channels[number].unusable
    otherwise = ", or name it alone and set peaks.has_mother to false" if is_scalp else ""
    cause = f"{names_of(channels)[number]} can't be used: {why}."
    return BadRecord(f"{cause} Leave it out of ", Argument("channels"), f"{otherwise}.")


def _no_leads(channels: Sequence[Channel], roles: Sequence[str]) -> BadRecord:
    if any(map(is_interval, channels)):
        return BadRecord(ONLY_INTERVALS)
    if not channels:
        cause = "Only its times are numbers."
        return BadRecord(f"{cause} Give the samples too, without units or words.")
    listed = ", ".join(names_of(channels)[:12])
    if any(each.microvolts and role == OTHER for each, role in zip(channels, roles, strict=True)):
        cause = f"None of the channels ({listed}) is labelled as an abdominal lead."
        return BadRecord(f"{cause} Name the leads with ", Argument("channels"), ".")
    cause = f"It holds no abdominal ECG: its channels ({listed}) are of other kinds."
    return BadRecord(f"{cause} Give the abdominal leads, or a trace of the fetal heart rate.")


def _trace_roles(
    channels: Sequence[Channel], ecg_roles: list[str], fs: float, settings: IngestSettings
) -> tuple[list[str], Notes] | None:
    """The roles for a monitor's traces; None if there is no fetal rate, or there may be an ECG."""
    is_slow = [channel.rate * fs < SLOWEST_EMG_HZ for channel in channels]
    rates = list(map(_rate_role, channels, is_slow))
    leads = [n for n, role in enumerate(ecg_roles) if role in (ABDOMINAL, CHEST)]
    for number in named_channels(channels, settings.maternal):
        rates = ["" if rate == MATERNAL_RATE else rate for rate in rates]
        rates[number] = MATERNAL_RATE
        leads = [n for n in leads if n != number]
    uterine = {n: role for n, role in enumerate(ecg_roles) if role == UTERINE}
    by_rate = defaultdict[str, list[int]](list)
    for number in range(len(channels)):
        if number in uterine:
            rates[number] = ""
        by_rate[rates[number]].append(number)

    if settings.channels:
        fetal = named_channels(channels, *settings.channels)
        if not all(rates[n] or is_slow[n] for n in fetal):
            return None
    elif any(channels[n].rate * fs >= MIN_HZ and not rates[n] for n in leads):
        return None
    else:
        only_slow_lead = leads if len(leads) == 1 and is_slow[leads[0]] else []
        fetal = by_rate[FETAL_RATE] or by_rate[OTHER] or only_slow_lead
    if not fetal:
        return None
    # Once the fetal rates are chosen, a further unspecified heart rate is taken as maternal.
    maternal = [n for n in by_rate[MATERNAL_RATE] + by_rate[OTHER] if n not in fetal][:1]
    roles = uterine | dict.fromkeys(fetal, FETAL_RATE) | dict.fromkeys(maternal, MATERNAL_RATE)
    has_both_hearts = maternal and all(rates[n] for n in fetal)
    is_certain = settings.channels or by_rate[FETAL_RATE] or has_both_hearts
    uncertain = [n for n in fetal if not is_certain or rates[n] == MATERNAL_RATE]
    notes = tuple(Note("unlabelled_rate", {"label": names_of(channels)[n]}) for n in uncertain)
    return [roles.get(n, OTHER) for n in range(len(channels))], notes


def holds_only_traces(channels: Sequence[Channel]) -> bool:
    """Whether there is a heart rate, and no other channel can be an ECG lead."""
    others = [each for each in channels if not _rate_role(each, is_slow=False)]
    return len(others) < len(channels) and all(
        is_uterine(c) or role_of(c.label) == OTHER or re.search(_RATE_AUXILIARY, _words(c.label))
        for c in others
    )


def _rate_role(channel: Channel, is_slow: bool) -> str:
    """`FETAL_RATE`, `MATERNAL_RATE`, `OTHER` for an unspecified heart rate, or empty for none."""
    words = _words(channel.label)
    label = f"{_RATE}|{_TRANSDUCER}" if is_slow else _RATE
    is_rate = re.search(label, words) or channel.unit.strip().lower() == "bpm"
    if not is_rate or channel.unusable or re.search(_RATE_AUXILIARY, words):
        return ""
    return first_match(_RATE_ROLES, words) or OTHER


def role_of(label: str) -> str:
    """The role that a label implies; empty if it matches no pattern."""
    return first_match(_PATTERNS, _words(label))


def first_match(patterns: Mapping[str, str], text: str) -> str:
    """The key of the first pattern that is found in the text; empty if none is."""
    return next((key for key, pattern in patterns.items() if re.search(pattern, text)), "")


def is_uterine(channel: Channel) -> bool:
    """Whether a channel is a TOCO or an intrauterine pressure. An EHG is neither."""
    words = _words(channel.label)
    is_named = bool(re.search(_UTERINE, words)) and not channel.unusable
    return is_named and not re.search(r"\be[hm]g\b", words)


def describe_roles(roles: Mapping[str, str]) -> list[str]:
    """For each role that some channel has, a phrase that lists those channels."""
    names_by_title: dict[str, list[str]] = {title: [] for title in ROLE_TITLES.values()}
    for name, title in role_titles(roles).items():
        names_by_title[title].append(name)
    return [f"{title}: {', '.join(names)}" for title, names in names_by_title.items() if names]


def role_titles(roles: Mapping[str, str]) -> dict[str, str]:
    """What each channel is used for, in words."""
    uterine = {name for name in roles if roles[name] == OTHER and is_uterine(Channel(name))}
    return {name: ROLE_TITLES[UTERINE if name in uterine else roles[name]] for name in roles}


def is_interval(channel: Channel) -> bool:
    return bool(re.search(_INTERVAL, _words(channel.label)))


def named_channels(channels: Sequence[Channel], *wanted: str | int | None) -> list[int]:
    """The indices of the channels that settings name by label or by number."""
    return [_position(each, names_of(channels)) for each in wanted if each is not None]


def is_presumed(channel: Channel) -> bool:
    """Whether a channel is only assumed to be a lead: no label, unit or dialect identifies it."""
    is_named = role_of(channel.label) or re.search(r"(?i)e[ckx]g|lead", channel.label)
    return not (channel.is_lead or channel.microvolts or is_named)


def _words(label: str) -> str:
    """A label as lower-case words, split at digits, punctuation and inner capitals."""
    spaced = re.sub(r"(?<=[a-z]{3})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", label)
    return " ".join(re.findall(r"[^\W\d_]+", spaced.lower()))


def _roles_by_label(channels: Sequence[Channel], fs: float) -> list[str]:
    roles = ["" if c.is_lead and role_of(c.label) == OTHER else role_of(c.label) for c in channels]
    fastest = max((channel.rate for channel in channels), default=1)
    has_no_ecg = ABDOMINAL not in roles and "" not in roles
    for number, channel in enumerate(channels):
        if has_no_ecg and re.search(_EHG, _words(channel.label)):
            roles[number] = ABDOMINAL  # an EHG is taken on the abdomen too
        is_slow = channel.rate * fs < MIN_HZ <= fastest * fs
        is_other = channel.is_lead is False or re.fullmatch(_NO_VOLTAGE, channel.unit.strip())
        if roles[number] != SCALP and (channel.unusable or is_slow or is_other):
            roles[number] = OTHER
    if ABDOMINAL not in roles:
        return [role or ABDOMINAL for role in roles]
    is_ecg = [re.search(_UNSPECIFIED_ECG, _words(channel.label)) for channel in channels]
    return [role or (CHEST if is_ecg[n] else OTHER) for n, role in enumerate(roles)]


def _folded(name: str) -> str:
    return normalize("NFC", name).casefold()


def _position(wanted: str | int, names: list[str]) -> int:
    """The index of the channel of this name; failing that in any case, or else of this number."""
    name, folded_names = str(wanted), list(map(_folded, names))
    if name in names:
        return names.index(name)
    if _folded(name) in folded_names:
        return folded_names.index(_folded(name))
    if name.isdecimal() and 1 <= int(name) <= len(names):
        return int(name) - 1
    raise BadRecord(f"There is no channel {wanted!r}. {suggestion(name, names)}")
