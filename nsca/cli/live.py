"""The command that follows a recording while it is made."""

import signal
from pathlib import Path
from typing import Annotated

from nsca.cli import options
from nsca.cli.options import DEFAULT_READING, option, switch
from nsca.cli.terminal import INTERRUPTED, say
from nsca_core.errors import as_flag
from nsca_core.methods import DEFAULT_METHOD

SOURCE_HELP = "- for rows on standard input, a file that is still growing, or lsl:NAME."
TOO_SOON = "Stopped before the first few seconds of signal had arrived."


def live(
    source: Annotated[str, option("SOURCE", SOURCE_HELP, allow_leading_hyphen=True)],
    *,
    replay: Annotated[bool, switch("Play a finished recording at its own pace.")] = False,
    save: Annotated[Path | None, option("FILE", "Keep the leads in a new CSV file.")] = None,
    reading: options.Reading = DEFAULT_READING,
) -> int:
    """Follow a recording while it is made, and print its fetal beats. Not a medical monitor."""
    from nsca.config import Config
    from nsca.live.session import WARNING, Display, check_target, follow
    from nsca.live.sources import opened_source
    from nsca_core.findings.wording import sentences

    config = Config.of(DEFAULT_METHOD, reading.settings())
    settings = config.ingest_of(Path(source).stem)
    if save:
        check_target(save)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    display = Display(say)
    say(f"{WARNING} Waiting for the first seconds; Ctrl-C stops.")
    opened = None
    try:
        with opened_source(source, replay, settings, display.warn) as opened:
            say(f"Following {', '.join(opened.leads)} at {opened.fs:g} Hz.")
            for sentence in sentences(opened.notes, spell=as_flag):
                say(sentence)
            follow(opened, display, save, config.peaks.has_mother)
    except KeyboardInterrupt:
        say("Interrupted." if opened else TOO_SOON + " Nothing was saved." * bool(save))
        return INTERRUPTED
    return 0
