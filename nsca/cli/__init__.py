"""The command line. Commands import what they need when they run, so that help comes at once."""

import os
import sys
from collections.abc import Callable, Sequence

from cyclopts import App, CycloptsError, Group, Parameter

from nsca.cli import analysis, live, operation, processing, research, reviewing
from nsca.cli.terminal import exit_at_once, say
from nsca.errors import (
    Busy,
    Damaged,
    DamagedCorrections,
    Refused,
    RunCancelled,
    ServerLost,
    StillChanging,
    Unavailable,
    explain,
)
from nsca_core.errors import BadRecord, BadSettings

FAILURE, USAGE, INTERRUPTED, CLOSED_PIPE = 1, 2, 130, 141


def _version() -> str:
    from importlib.metadata import version

    return version("nsca-pipeline")


app = App(
    name="nsca",
    help="Find the fetal ECG and heart rate in abdominal recordings.",
    help_format="plaintext",
    version=_version,
    default_parameter=Parameter(negative=(), show_env_var=False),
)
COMMANDS: dict[str, Sequence[Callable[..., int]]] = {
    "Process": (processing.demo, processing.check, processing.extract, processing.run, live.live),
    "Review": (reviewing.review, reviewing.correct),
    "Use results": (analysis.report, analysis.export, analysis.score, analysis.compare),
    "Operate": (operation.serve, operation.ui, operation.status, operation.prune),
    "Research": (research.study, research.figures, research.simulate, research.download),
}
for order, (title, commands) in enumerate(COMMANDS.items()):
    group = Group(title, sort_key=order)
    for position, command in enumerate(commands):
        app.command(command, group=group, sort_key=position)
app["--help"].group = app["--version"].group = Group("About", sort_key=len(COMMANDS))


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and give its exit status. What a user can fix gets no traceback."""
    try:
        command, bound, _ = app.parse_args(arguments, exit_on_error=False)
        # The matrices are small, so more threads would only slow them down.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        status = command(*bound.args, **bound.kwargs) or 0
        sys.stdout.flush()
    except CycloptsError:
        return USAGE  # it has been explained
    except (BadSettings, Refused) as error:
        say(f"Error: {explain(error)}")
        return USAGE
    except BrokenPipeError:  # as in `nsca extract ... | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return CLOSED_PIPE
    except ServerLost as error:
        exit_at_once(str(error))
    except RunCancelled as error:
        say(f"{error} What was finished is kept, and the same command goes on from there.")
        return INTERRUPTED
    except (
        BadRecord,
        Busy,
        Damaged,
        DamagedCorrections,
        StillChanging,
        Unavailable,
        OSError,
    ) as error:
        say(f"Error: {explain(error)}")
        return FAILURE
    except KeyboardInterrupt:
        say("Interrupted. What was finished is kept, and the same command goes on from there.")
        return INTERRUPTED
    return int(status)
