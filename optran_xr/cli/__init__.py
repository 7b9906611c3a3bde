"""The `optran` command. Each subcommand is a module with `add_arguments` and `main`."""

import argparse
import atexit
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from optran_xr import __version__
from optran_xr.errors import InfeasibleError, InputError, VerificationError

COMMANDS = ("run", "init", "verify", "export", "view", "inspect", "convert", "simulate", "compile")
INTERRUPTED = 130


def build_parser() -> argparse.ArgumentParser:
    """The parser of the command and of all its subcommands."""
    parser = argparse.ArgumentParser(
        prog="optran",
        description="Assign moving terminals to base stations of limited capacity, exactly.",
    )
    parser.add_argument("--version", action="version", version=f"optran {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = import_module(f"{__name__}.{name}")
        summary = (module.__doc__ or "").partition("\n")[0]
        command = commands.add_parser(name, help=summary, description=summary)
        module.add_arguments(command)
        command.set_defaults(command=module.main)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one subcommand and return its exit status. Bad input gets a message, not a traceback."""
    args = build_parser().parse_args(argv)
    if argv is None:
        if isinstance(sys.stdout, io.TextIOWrapper):  # not every encoding has km⁴
            sys.stdout.reconfigure(errors="backslashreplace")
        # On the command line a warning is shown without its file and line.
        warnings.formatwarning = lambda message, *_, **__: f"optran: warning: {message}\n"
    try:
        return args.command(args)
    except (InputError, InfeasibleError, VerificationError, OSError) as error:
        _print_error(f"error: {error}", error)
        return 1
    except KeyboardInterrupt as interrupt:
        _print_error("interrupted.", interrupt)
        if argv is None:
            _exit_without_waiting(INTERRUPTED)
        return INTERRUPTED


def _print_error(text: str, error: BaseException) -> None:
    print(f"optran: {text}", *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)


def _exit_without_waiting(status: int) -> None:
    """Exit at once. Python would wait for threads to finish their chunks, which takes minutes."""
    atexit._run_exitfuncs()
    sys.stdout.flush()
    os._exit(status)
