"""Following a source until it ends or is interrupted."""

import queue
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from nsca.errors import about
from nsca.live.display import Display
from nsca.live.files import growing, replayed
from nsca.live.lsl import open_stream
from nsca.live.rows import appended, open_rows, piped
from nsca.live.saving import Saver
from nsca.live.source import LiveInput, Skipped, Warn
from nsca.readers.formats import READERS
from nsca.readers.inputs import opened_file
from nsca.readers.settings import IngestSettings
from nsca_core import Monitor, Update
from nsca_core.arrays import Floats, samples
from nsca_core.errors import Argument, BadRecord, BadSettings
from nsca_core.measures.heart_rate import SLOWEST_FETAL_S
from nsca_core.notes import Note

STALLED_S = 1.5  # an EDF file grows by a second at a time
MOST_WAITING_S = 120.0  # of signal that is read but not yet processed; this bounds the memory
LSL = "lsl:"


@contextmanager
def opened_source(
    name: str, replay: bool, settings: IngestSettings, warn: Warn
) -> Iterator[LiveInput]:
    """Open a source. Its errors, on opening or on later reads, are prefixed with its name."""
    if replay and (name == "-" or name.startswith(LSL)):
        raise BadSettings(
            Argument("replay"), " plays a finished recording. Give a file, or leave it out."
        )
    if replay:
        with opened_file(name, lambda _: settings) as file:
            yield replayed(file.recording.require_ecg())
        return
    stop = threading.Event()
    with about("Standard input" if name == "-" else name):
        path = Path(name if Path(name).exists() else f"{name}.hea")
        if name == "-":
            yield open_rows(piped(sys.stdin.fileno(), stop), stop, settings, warn)
        elif name.startswith(LSL):
            yield open_stream(name.removeprefix(LSL), settings, warn)
        elif not path.exists():
            raise BadRecord("There is no such file. Start the recorder first, and check the path.")
        elif path.with_suffix(".hea").exists():
            yield growing(path.with_suffix(".hea"), settings)
        elif path.suffix.lower() in READERS:
            yield growing(path, settings)
        elif path.is_file():
            with closing(appended(path, stop)) as pieces:
                yield open_rows(pieces, stop, settings, warn)
        else:
            with open(path, "rb") as pipe:
                yield open_rows(piped(pipe.fileno(), stop), stop, settings, warn)


def follow(source: LiveInput, display: Display, save: Path | None, has_mother: bool = True) -> None:
    """Print the fetal beats as CSV as they become final. On any exit, report what was saved."""
    printer = _Printer()
    with ExitStack() as stack:
        saver = Saver(save, source.fs, len(source.leads), source.unit) if save else None
        if saver:
            stack.callback(lambda: display.say(saver.close()))
        stack.callback(lambda: display.say(f"{printer.count} fetal beats."))
        reader = stack.enter_context(closing(_Reader(source, saver, display.tell)))
        with suppress(KeyboardInterrupt):
            if not source.is_paced:  # the first monitor takes long to compile
                reader.start()
            monitor = Monitor(source.fs, len(source.leads), has_mother=has_mother)
            if source.is_paced:
                reader.start()
            stack.enter_context(display.showing(source.leads))
            skipped_s = 0.0
            for block in reader.blocks(on_stall=lambda: display.show(None)):
                if isinstance(block, Skipped):
                    skipped_s += block.samples / source.fs
                    continue
                update = _later(monitor.push(block), skipped_s)
                printer.print(update)
                display.show(update)
            printer.print(_later(monitor.finish(), skipped_s))


def _later(update: Update, skipped_s: float) -> Update:
    """The update in the source's time. The monitor's own lacks what was skipped in long gaps."""
    return replace(
        update,
        time_s=update.time_s + skipped_s,
        fetal_beats=update.fetal_beats + skipped_s,
        maternal_beats=update.maternal_beats + skipped_s,
    )


class _Reader(threading.Thread):
    """Reads a source and saves each block at once, even if processing lags behind."""

    def __init__(self, source: LiveInput, saver: Saver | None, warn: Warn) -> None:
        super().__init__(daemon=True)
        self._source, self._saver, self._warn = source, saver, warn
        self._arrivals = queue.SimpleQueue[Floats | Skipped | None]()  # None marks the end
        self._error: Exception | None = None
        self._read_s = self._taken_s = 0.0

    def run(self) -> None:
        source, late_s = self._source, 0.0
        try:
            for block in source.blocks:
                if isinstance(block, Skipped):
                    if self._saver:
                        self._saver.skip(block.samples)
                    self._arrivals.put(block)
                    continue
                if self._saver:
                    self._saver.write(block)
                self._read_s += block.shape[1] / source.fs
                late_s += block.shape[1] / source.fs * source.stop.is_set()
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
                yield from (
                    arrival[:, at : at + second] for at in range(0, arrival.shape[1], second)
                )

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

    def print(self, update: Update) -> None:
        for time_s, confidence in zip(update.fetal_beats, update.confidence, strict=True):
            interval_s, self._last_s = time_s - self._last_s, time_s
            # An interval much longer than the current rate implies may span a missed beat.
            longest_s = np.fmin(SLOWEST_FETAL_S, 1.5 * 60 / update.fetal_rate)
            rate = f"{60 / interval_s:.1f}" if interval_s <= longest_s else ""
            print(f"{time_s:.4f},{rate},{confidence:.3f}", flush=True)
            self.count += 1
