"""Say what a trace, a log or a station list holds, and what reading it would drop."""

import argparse
from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING

from optran_xr.cli.reading import add_source_arguments, read_source, reading_options
from optran_xr.errors import InputError

if TYPE_CHECKING:
    from optran_xr.traces.opening import Opened


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the file, the options for reading, and the units of a station list."""
    add_source_arguments(parser)
    parser.add_argument(
        "--units", type=_units, metavar="SPEC", help="a station list's units: power=W,bandwidth=kHz"
    )


def _units(text: str) -> dict[str, str]:
    pairs = [item.partition("=") for item in text.split(",")]
    if not all(unit for _, _, unit in pairs):
        raise argparse.ArgumentTypeError("give ROLE=UNIT pairs, such as power=W")
    return {role.strip(): unit.strip() for role, _, unit in pairs}


def main(args: argparse.Namespace) -> int:
    """Print what was recognised. A table without times, or of antennas, is a station list."""
    from optran_xr.traces.logs.opening import holds_log, read_log
    from optran_xr.traces.opening import Opened
    from optran_xr.traces.options import ReadOptions
    from optran_xr.traces.stations import describes_antennas
    from optran_xr.traces.tables.roles import STATION_ROLES, TRACE_ROLES
    from optran_xr.traces.tables.timing import NoTimeError

    named = args.columns if isinstance(args.columns, dict) else ()
    if "rsrp" in named or (not args.units and holds_log(args.file, args.encoding, args.sheet)):
        options = {"chunks": "auto", "demand": args.demand} | reading_options(args)
        with suppress(NoTimeError):  # a station list may give a level too
            trace, _, reading = read_log(args.file, **options)
            print(summary(Opened(trace, reading, None)))
            return 0
    is_list = args.units or any(role in STATION_ROLES and role not in TRACE_ROLES for role in named)
    options_of_file = ReadOptions(encoding=args.encoding, sheet=args.sheet)
    if is_list or ("time" not in named and describes_antennas(args.file, options_of_file)):
        print(_station_summary(args))
        return 0
    try:
        print(summary(read_source(args)))
    except NoTimeError as not_a_trace:
        try:
            print(_station_summary(args))
        except InputError as not_a_list:
            raise InputError(f"{not_a_trace}\nAs a station list: {not_a_list}") from None
    return 0


def _table(facts: list[tuple[str, object]]) -> str:
    def printable(value: object) -> str:
        return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in str(value))

    return "\n".join(f"{name:<11}{printable(value)}" for name, value in facts if value)


def _count_and_examples(labels: list[str]) -> str:
    return f"{len(labels):,} ({', '.join(labels[:5])}{', ...' * (len(labels) > 5)})"


def _findings(attrs: dict[str, object], doubts: list[str]) -> list[tuple[str, str]]:
    from optran_xr.traces.fixes import describe_counts

    cleaned = describe_counts(attrs) or ["nothing dropped or merged"]
    return [("cleaning", line) for line in cleaned] + [
        ("warning", d) for d in dict.fromkeys(doubts)
    ]


def summary(opened: "Opened") -> str:
    """What was recognised in a trace, one fact to a line."""
    from optran_xr.traces.formats.gridded import nanoseconds
    from optran_xr.traces.options import show_time

    trace, reading, _ = opened
    attrs, time = trace.attrs, nanoseconds(trace)
    span = " to ".join(show_time(time[end], reading.dated) for end in (0, -1))
    return _table(
        [
            ("file", reading.name),
            ("format", attrs["format"]),
            ("columns", reading.columns),
            ("CRS", attrs.get("crs", "none (plain metres)")),
            ("time span", span + " UTC" * reading.dated),
            ("snapshots", f"{len(time):,}"),
            ("step", "step" in attrs and f"{attrs['step']:g} s"),
            ("max_gap", "max_gap" in attrs and f"{attrs['max_gap']:g} s"),
            ("terminals", _count_and_examples(trace["terminal"].values.tolist())),
            (
                "cells",
                "rsrp" in trace
                and "station" in trace
                and _count_and_examples([*map(str, trace["station"].values)]),
            ),
            ("reports", "reports" in attrs and f"{attrs['reports']:,}"),
            ("fixes", "fixes" in attrs and f"{attrs['fixes']:,}"),
            *_findings(attrs, reading.doubts),
        ]
    )


def _column_facts(attrs: Mapping[Hashable, object]) -> list[tuple[str, str]]:
    """A line for each column of a station list that was used, and one for all the others."""
    from optran_xr.traces.column_use import EMPTY, NOT_USED, column_uses

    uses = column_uses(attrs)
    used = [use for use in uses if use.used_as not in (NOT_USED, EMPTY)]
    width = max((len(use.column) for use in used), default=0)
    lines = [f"{name:<{width}}  as {role}" + f" ({unit})" * bool(unit) for name, role, unit in used]
    return [("used", line) for line in lines] + [
        (kind, ", ".join(use.column for use in uses if use.used_as == kind))
        for kind in (NOT_USED, EMPTY)
    ]


def _station_summary(args: argparse.Namespace) -> str:
    import warnings

    from optran_xr.traces import open_stations

    names = ("crs", "columns", "units", "decimal", "encoding", "sheet")
    with warnings.catch_warnings(record=True, action="always") as doubts:
        stations = open_stations(args.file, **{name: getattr(args, name) for name in names})
    return _table(
        [
            ("file", args.file),
            ("format", "station list (if it is a trace, name its time with --columns)"),
            ("columns", stations.attrs.get("columns")),
            ("CRS", stations.attrs.get("crs", "none (plain metres)")),
            ("stations", _count_and_examples(stations["station"].values.tolist())),
            *_column_facts(stations.attrs),
            *_findings(stations.attrs, [str(doubt.message) for doubt in doubts]),
        ]
    )
