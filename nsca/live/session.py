"""Following a source until it ends: printing its beats, showing its state, saving its signal."""

import io
import math
import os
import queue
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from rich.console import Console, Group
from rich.live import Live
from rich.panel import Panel
from rich.text import Text

from nsca.live.sources import LiveInput, Skipped
from nsca.readers.contents import Report
from nsca_core import Monitor, Update
from nsca_core.arrays import MICROVOLTS, Floats, samples
from nsca_core.errors import Argument, BadSettings
from nsca_core.findings.wording import LEAD_FAULTS, faulty_leads, sentences
from nsca_core.measures.heart_rate import SLOWEST_FETAL_S
from nsca_core.notes import Note
from nsca_core.words import clock

WARNING = "Research software. This is not a medical monitor."
LINE_EVERY_S = 10.0
TRACE_S = 400  # more than the widest terminal shows
TRACE_BPM = range(200, 20, -20)  # the rate at the middle of each text line of the trace
HEIGHTS = "_-‾"  # low, middle and high within a line
FETAL, MATERNAL = "bold blue", "dark_orange"

STALLED_S = 1.5  # an EDF file grows by a second at a time
MOST_WAITING_S = 120.0  # of signal that is read but not yet processed; this bounds the memory
SYNC_EVERY_S = 1.0


class Display:
    """What is shown on standard error: a panel in a terminal, and plain lines elsewhere."""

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


def follow(source: LiveInput, display: Display, save: Path | None, has_mother: bool = True) -> None:
    """Print the fetal beats as CSV as they become final. On any exit, report what was saved."""
    printer = _Printer()
    with ExitStack() as stack:
        saver = Saver(save, source.fs, len(source.leads), source.unit) if save else None
        if saver:
            stack.callback(lambda: display.say(saver.close()))
        stack.callback(lambda: display.say(f"{printer.count} fetal beats."))
        reader = stack.enter_context(closing(_Reader(source, saver, display.warn)))
        with suppress(KeyboardInterrupt):
            if not source.is_paced:  # the first monitor takes long to compile
                reader.start()
            monitor = Monitor(source.fs, len(source.leads), has_mother=has_mother)
            if source.is_paced:
                reader.start()
            stack.enter_context(display.showing(source.leads))
            skipped_s = 0.0  # in long gaps, which the monitor's own time lacks
            for block in reader.blocks(on_stall=lambda: display.show(None)):
                if isinstance(block, Skipped):
                    skipped_s += block.samples / source.fs
                    continue
                update = monitor.push(block)
                printer.print(update, skipped_s)
                display.show(replace(update, time_s=update.time_s + skipped_s))
            printer.print(monitor.finish(), skipped_s)


def check_target(path: Path) -> None:
    if path.suffix.lower() != ".csv":
        problem = f"{path}: the signal is saved as CSV."
        raise BadSettings(f"{problem} Give ", Argument("save"), " a name ending in .csv.")
    if os.path.lexists(path):
        problem = f"{path} exists, and is never overwritten."
        raise BadSettings(f"{problem} Give ", Argument("save"), " a new name.")


class Saver:
    """Writes a CSV recording that is valid at every moment.

    Each block is flushed as whole lines, so that nothing is lost if the process is killed.
    """

    def __init__(self, path: Path, fs: float, leads: int, unit: str = MICROVOLTS) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        closed_to_others = partial(os.open, mode=0o660)
        self._file = open(path, "xb", opener=closed_to_others)  # noqa: SIM115 - see `close`
        self._fs, self._count, self._synced_at = fs, 0, time.monotonic()
        titles = ["time (s)", *(f"Abdomen {number + 1} ({unit})" for number in range(leads))]
        self._file.write(",".join(titles).encode() + b"\n")

    def write(self, block: Floats | Skipped) -> None:
        if isinstance(block, Skipped):  # the next row's time shows the gap
            self._count += block.samples
            return
        times = (self._count + np.arange(block.shape[1])) / self._fs
        lines = io.BytesIO()
        np.savetxt(lines, np.vstack([times, block]).T, ["%.6f"] + ["%.10g"] * len(block), ",")
        self._file.write(lines.getvalue())
        self._file.flush()
        self._count += times.size
        if time.monotonic() - self._synced_at > SYNC_EVERY_S:
            os.fsync(self._file.fileno())
            self._synced_at = time.monotonic()

    def close(self) -> str:
        """Close the file, and return a message that says what was saved."""
        with self._file:
            self._file.flush()
            os.fsync(self._file.fileno())
        return f"The leads are saved in {self._file.name}, up to {clock(self._count / self._fs)}."


class _Reader(threading.Thread):
    """Reads a source and saves each block at once, even if processing lags behind."""

    def __init__(self, source: LiveInput, saver: Saver | None, warn: Report) -> None:
        super().__init__(daemon=True)
        self._source, self._saver, self._warn = source, saver, warn
        self._arrivals = queue.SimpleQueue[Floats | Skipped | None]()  # None marks the end
        self._error: Exception | None = None
        self._read_s = self._taken_s = 0.0

    def run(self) -> None:
        source, late_s = self._source, 0.0
        try:
            for block in source.blocks:
                if self._saver:
                    self._saver.write(block)
                duration_s = 0.0 if isinstance(block, Skipped) else block.shape[1] / source.fs
                self._read_s += duration_s
                if source.stop.is_set():
                    late_s += duration_s
                if late_s > MOST_WAITING_S:  # a stop doesn't wait for the rest of a long file
                    break
                self._arrivals.put(block)
                while self._read_s - self._taken_s > MOST_WAITING_S and not source.stop.wait(0.1):
                    self._warn(Note("behind"))
        except Exception as error:
            self._error = error
        self._arrivals.put(None)

    def blocks(self, on_stall: Callable[[], None]) -> Iterator[Floats | Skipped]:
        """Blocks of up to a second, until the source ends or an interrupt comes between two."""
        second = samples(1, self._source.fs)
        with suppress(KeyboardInterrupt):
            while True:
                try:
                    arrival = self._arrivals.get(timeout=STALLED_S)
                except queue.Empty:
                    on_stall()
                    continue
                if arrival is None:
                    return
                if isinstance(arrival, Skipped):
                    yield arrival
                    continue
                self._taken_s += arrival.shape[1] / self._source.fs
                for at in range(0, arrival.shape[1], second):
                    yield arrival[:, at : at + second]

    def close(self) -> None:
        """Save what has arrived by now. Raises the error that ended the source, if one did."""
        self._source.stop.set()
        if self.ident:
            self.join()
        if self._error:
            raise self._error


class _Printer:
    """Prints beats in the columns of `nsca extract`. The rate is empty after a gap."""

    def __init__(self) -> None:
        self.count, self._last_s = 0, -np.inf
        print("time_s,heart_rate_bpm,confidence", flush=True)

    def print(self, update: Update, offset_s: float) -> None:
        beats = update.fetal_beats + offset_s
        for time_s, confidence in zip(beats, update.confidence, strict=True):
            interval_s, self._last_s = time_s - self._last_s, time_s
            # An interval much longer than the current rate implies may span a missed beat.
            longest_s = np.fmin(SLOWEST_FETAL_S, 1.5 * 60 / update.fetal_rate)
            rate = f"{60 / interval_s:.1f}" if interval_s <= longest_s else ""
            print(f"{time_s:.4f},{rate},{confidence:.3f}", flush=True)
            self.count += 1
