"""The command line. Each command does its own imports when it runs, so that --help is fast."""

import atexit
import gc
import os
import sys
from collections.abc import Callable, Sequence

from cyclopts import App, CycloptsError, Group, Parameter

from nsca import errors
from nsca.cli import analysis, operation, processing, research, reviewing
from nsca.cli.terminal import CLOSED_PIPE, FAILURE, INTERRUPTED, USAGE, exit_at_once, say
from nsca_core.errors import BadRecord, BadSettings

INPUT_ERRORS = (BadRecord, errors.StillChanging, errors.Unavailable, OSError)
STORE_ERRORS = (errors.Busy, errors.Damaged, errors.DamagedCorrections)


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
    "Process": (
        processing.demo,
        processing.check,
        processing.extract,
        processing.run,
        processing.live,
    ),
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
    """Run a command and return its exit status. Errors that a user can fix print no traceback."""
    try:
        command, bound, _ = app.parse_args(arguments, exit_on_error=False)
        # The matrices are small, so more threads would only slow them down.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        gc.set_threshold(20_000)  # the default of 700 makes the imports a fifth slower
        atexit.register(gc.freeze)  # or Python's exit would walk every object of the libraries
        status = command(*bound.args, **bound.kwargs) or 0
        sys.stdout.flush()
    except CycloptsError:
        return USAGE  # cyclopts has printed the message
    except (BadSettings, errors.Refused) as error:
        say(f"Error: {errors.explain(error)}")
        return USAGE
    except BrokenPipeError:  # as in `nsca extract ... | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return CLOSED_PIPE
    except errors.ServerLost as error:
        exit_at_once(str(error))
    except errors.RunCancelled as error:
        say(f"{error} What was finished is kept, and the same command goes on from there.")
        return INTERRUPTED
    except (*INPUT_ERRORS, *STORE_ERRORS) as error:
        say(f"Error: {errors.explain(error)}")
        return FAILURE
    except KeyboardInterrupt:
        say("Interrupted. What was stored is kept. To finish, give the same command again.")
        return INTERRUPTED
    return int(status)
