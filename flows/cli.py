"""The command line is `nsca.cli`. The `nsca` script of an earlier installation starts it here."""

from nsca.cli import COMMANDS, app, main

__all__ = ["COMMANDS", "app", "main"]
