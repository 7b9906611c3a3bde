"""The `optran` command. Each subcommand is a module with `add_arguments` and `main`."""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.util import find_spec

from optran_xr import __version__
from optran_xr.errors import InfeasibleError, InputError, VerificationError

COMMANDS = ("run", "init", "verify", "export", "view", "inspect", "convert", "simulate")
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
        if find_spec(f"{__name__}.{name}") is None:
            continue
        module = import_module(f"{__name__}.{name}")
        summary = (module.__doc__ or "").partition("\n")[0]
        command = commands.add_parser(name, help=summary, description=summary)
        module.add_arguments(command)
        command.set_defaults(command=module.main)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one subcommand and return its exit status. Bad input gets a message, not a traceback."""
    args = build_parser().parse_args(argv)
    try:
        return args.command(args)
    except (InputError, InfeasibleError, VerificationError, OSError) as error:
        print(f"optran: error: {error}", *getattr(error, "__notes__", ()), file=sys.stderr)
        return 1
    except KeyboardInterrupt as interrupt:
        print("optran: interrupted.", *getattr(interrupt, "__notes__", ()), file=sys.stderr)
        return INTERRUPTED
