"""The options for reading a trace, shared by every command that reads one."""

import argparse
from collections.abc import Callable
from typing import Any


def number_or_text(text: str) -> int | float | str:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            pass
    return text


def _columns(text: str) -> dict[str, object] | list[str]:
    """Parse 'id=bus,lon=2,demand=' as a mapping, and 'id,time,lon,lat' as a list.

    A role that is given several times, as in 'cell=A,cell=B', gets a list.
    """
    items = [item.strip() for item in text.split(",")]
    if not any("=" in item for item in items):
        return items
    if not all("=" in item for item in items):
        raise argparse.ArgumentTypeError("give ROLE=NAME pairs, or the name of every column")
    roles: dict[str, list[object]] = {}
    for role, _, name in (map(str.strip, item.partition("=")) for item in items):
        roles.setdefault(role, []).append(int(name) if name.isdecimal() else name or None)
    return {role: names if len(names) > 1 else names[0] for role, names in roles.items()}


# The keyword of open_trace, its type, its placeholder and its help.
_OPTIONS: list[tuple[str, Callable[[str], Any], str, str]] = [
    ("format", str, "NAME", "the file format, if it is not recognised: tdrive, ns2, ..."),
    ("step", number_or_text, "TIME", "time between snapshots, such as 60s or 5min"),
    ("max_gap", number_or_text, "TIME", "a terminal is absent during a longer gap between fixes"),
    ("start", str, "TIME", "first snapshot: '2020-06-30 14:00', or seconds"),
    ("end", str, "TIME", "last snapshot"),
    ("crs", str, "CRS", "coordinate system of x and y, or the plane to project onto"),
    ("tz", str, "ZONE", "time zone of times without an offset (default UTC)"),
    ("columns", _columns, "SPEC", "id=bus,time=when,demand=rate, or all names: id,time,lon,lat"),
    ("height", str, "COLUMN", "the column that holds the terminals' heights, for a radio"),
    ("max_speed", float, "M/S", "drop fixes that only a higher speed could reach"),
    ("time_format", str, "FORMAT", "a strptime pattern, or s, ms, us, ns, min, h, days, excel"),
    ("frame_rate", float, "FPS", "frames per second, for a table that counts frames"),
    ("interval", number_or_text, "TIME", "time between points, if one row holds a whole track"),
    ("decimal", str, "MARK", "the decimal mark: . or ,"),
    ("encoding", str, "NAME", "the text's encoding, unless it is Unicode or Windows-1252"),
    ("sheet", str, "NAME", "the sheet of a workbook"),
    ("chunks", number_or_text, "COUNT", "snapshots per chunk"),
]


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    """Add a flag for each option of `open_trace`."""
    group = parser.add_argument_group("reading the trace")
    for name, kind, placeholder, summary in _OPTIONS:
        flag = "--" + name.replace("_", "-")
        group.add_argument(flag, type=kind, metavar=placeholder, help=summary)
    group.add_argument(
        "--dayfirst", action=argparse.BooleanOptionalAction, help="whether 03/04 is 3 April"
    )


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """The options that were given, as keywords of `open_trace`."""
    names = [*(option[0] for option in _OPTIONS), "dayfirst"]
    return {name: value for name in names if (value := getattr(args, name)) is not None}


def add_source_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the file to read, its demand column, and the options for reading."""
    parser.add_argument("file", metavar="FILE", help="a file, folder, quoted glob, archive or URL")
    parser.add_argument("--demand", metavar="COLUMN", help="the column that holds the demand")
    add_reading_arguments(parser)


def read_source(args: argparse.Namespace) -> Any:
    """Open the trace that `add_source_arguments` names, lazily and without printing its notes."""
    from optran_xr.traces.opening import read_trace

    options: dict[str, Any] = {"chunks": "auto", "demand": args.demand} | reading_options(args)
    return read_trace(args.file, **options)
