"""What `nsca live` shows on standard error: a panel in a terminal, and plain lines elsewhere."""

import math
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rich.console import Console, Group
from rich.live import Live
from rich.panel import Panel
from rich.text import Text

from nsca_core import Update
from nsca_core.findings.wording import LEAD_FAULTS, faulty_leads, sentences
from nsca_core.notes import Note
from nsca_core.words import clock

WARNING = "Research software. This is not a medical monitor."
LINE_EVERY_S = 10.0
TRACE_S = 400  # more than the widest terminal shows
TRACE_BPM = range(200, 20, -20)  # the rate at the middle of each text line of the trace
HEIGHTS = "_-‾"  # low, middle and high within a line
FETAL, MATERNAL = "bold blue", "dark_orange"


class Display:
    def __init__(self, say: Callable[[str], None]) -> None:
        self.say, self._shown_codes = say, set[str]()
        self._leads: Sequence[str] = ()
        self._live: Live | None = None
        self._rates: deque[tuple[float, float]] = deque(maxlen=TRACE_S)  # one pair per second
        self._second, self._said_at_s = 0, -math.inf
        self._state: object = ()

    def warn(self, note: Note) -> None:
        """Print only the first note of each code, since a bad stream would repeat it endlessly."""
        if note.code not in self._shown_codes:
            self._shown_codes.add(note.code)
            self.say(*sentences([note]))

    @contextmanager
    def showing(self, leads: Sequence[str]) -> Iterator[None]:
        self._leads = leads
        if not sys.stderr.isatty():
            yield
            return
        console = Console(file=sys.stderr)
        with Live(console=console, redirect_stdout=sys.stdout.isatty()) as self._live:
            yield

    def show(self, update: Update | None) -> None:
        """Show the current state. None means that the source has stalled."""
        if update:
            if update.fetus_doubtful:
                self.warn(Note("unfamiliar"))
            # Of a long gap, only the end can be drawn.
            self._second = max(self._second, int(update.time_s) - TRACE_S)
            while self._second < update.time_s:
                self._second += 1
                self._rates.append((update.fetal_rate, update.maternal_rate))
        if self._live:
            self._live.update(self._panel(update, self._live.console.width))
            return
        faults = update.lead_faults if update else ("",) * len(self._leads)
        state = update and (math.isnan(update.fetal_rate), math.isnan(update.maternal_rate), faults)
        time_s = update.time_s if update else self._second
        if state != self._state or (update and time_s - self._said_at_s >= LINE_EVERY_S):
            leads = faulty_leads(self._leads, [LEAD_FAULTS.get(code, "") for code in faults])
            self.say(f"{clock(time_s)} {_headline(update)} {leads}".rstrip())
            self._state, self._said_at_s = state, time_s

    def _panel(self, update: Update | None, width: int) -> Panel:
        style = "bold" if update and update.fetus_present else "bold red"
        states = update.lead_states if update else ["no signal"] * len(self._leads)
        leads = (
            Text(f"{name}: {state}", "green" if state == "ok" else "red")
            for name, state in zip(self._leads, states, strict=True)
        )
        rates = list(self._rates)[-max(width - 10, 1) :]
        trace = (_trace_line(bpm, rates) for bpm in TRACE_BPM)
        body = Group(Text(_headline(update), style), "", *trace, "", Text("   ").join(leads))
        return Panel(body, title=f"nsca live · {clock(self._second)}", subtitle=WARNING)


def _headline(update: Update | None) -> str:
    if update is None:
        return "No signal: the source has stalled."
    if all(code == "dead_lead" for code in update.lead_faults):
        return "No signal: every lead is flat or missing."
    fetal, maternal = _in_words(update.fetal_rate), _in_words(update.maternal_rate)
    if update.fetus_doubtful:
        fetal += ", in doubt"
    return f"Fetus: {fetal}. Mother: {maternal}. {update.reason}".rstrip()


def _in_words(bpm: float) -> str:
    return "not found" if math.isnan(bpm) else f"{bpm:.0f} bpm"


def _trace_line(bpm: int, rates: Sequence[tuple[float, float]]) -> Text:
    line = Text(f"{bpm:3} │", no_wrap=True)
    for both in rates:
        shares = ((rate - bpm) / -TRACE_BPM.step + 0.5 for rate in both)
        for share, style in zip(shares, (FETAL, MATERNAL), strict=True):
            if 0 <= share < 1:
                line.append(HEIGHTS[int(share * len(HEIGHTS))], style)
                break
        else:
            line.append(" ")
    return line
