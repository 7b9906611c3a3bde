"""SUMO's floating car data, as XML, CSV or parquet: who is where at each step."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from optran_xr.arrays import Floats, Integers
from optran_xr.errors import InputError
from optran_xr.traces.files import File
from optran_xr.traces.fixes import Fixes, Reading, made_unique
from optran_xr.traces.formats.markup import feed, new_parser
from optran_xr.traces.tables.dates import elapsed_seconds
from optran_xr.traces.tables.names import parse_name
from optran_xr.traces.tables.numbers import Numbers
from optran_xr.traces.tables.rows import Rows, flags
from optran_xr.traces.tables.sources import Table, read_table
from optran_xr.traces.text import shown
from optran_xr.traces.timeline import usual_step

# A person may have the same id as a vehicle, so while reading, a terminal's key is "kind:id".
_KINDS = ("vehicle", "person", "container")
_INVALID = 2.0**30  # SUMO writes minus this for a position that it does not know
_GEO = re.compile(r'fcd-output\.geo\s+value="(true|1|yes|on|x|t)"', re.IGNORECASE)


def _key(name: str) -> str:
    return "_".join(parse_name(name).words)


def is_fcd_header(names: list[str]) -> bool:
    """Whether a table has the columns that SUMO or its xml2csv writes."""
    found = {_key(name) for name in names}
    plain = {"time", "id", "x", "y", "angle", "type"} <= found and bool({"lane", "edge"} & found)
    return plain or ("timestep_time" in found and any(f"{kind}_id" in found for kind in _KINDS))


def read_xml(files: list[File], reading: Reading) -> Iterator[Fixes]:
    """The fixes of `fcd-export` files."""
    steps = _begin(reading)
    for file in files:
        yield from _read_xml(file, reading, steps)
    _finish(reading, steps)


def read_tables(tables: list[Table], reading: Reading) -> Iterator[Fixes]:
    """The fixes of FCD in CSV or parquet."""
    steps = _begin(reading)
    for table in tables:
        numbers, vehicle_types = Numbers(reading.options.decimal), set[str]()
        entered = len(reading.places)
        for rows in read_table(table, reading.options):
            reading.counts.update(rows.left_out)
            if len(reading.places) == entered:
                reading.enter(rows.heading.source, rows.heading.unit)
            if len(rows):
                yield from _read_rows(rows, numbers, vehicle_types, reading, steps)
    _finish(reading, steps)


def _begin(reading: Reading) -> list[Integers]:
    reading.motion, reading.says_degrees, reading.in_order_of_arrival = "stepped", None, True
    chosen = reading.options.columns
    reading.extras = tuple(role for role in ("demand", "height") if chosen.get(role) is not None)
    if set(chosen) - {"demand", "height"} or reading.options.names:
        raise InputError(
            f"{reading.name} is SUMO's output, whose columns are fixed. Name only a demand or a "
            "height, or pass format='table'."
        )
    return [np.empty(0, np.int64)]


def _finish(reading: Reading, steps: list[Integers]) -> None:
    times = np.unique(np.concatenate(steps))
    if len(times):
        reading.cover(int(times[0]), int(times[-1]))
    reading.period = usual_step(times)
    reading.least_max_gap = reading.period + reading.period // 2
    keys = [key.split(":", 1) for key in reading.codes]
    owner = {name: kind for kind, name in sorted(keys, key=lambda key: -_KINDS.index(key[0]))}
    labels = [name if owner[name] == kind else f"{kind}:{name}" for kind, name in keys]
    reading.codes = {label: code for code, label in enumerate(made_unique(labels))}


def _placed(fixes: list[np.ndarray], extras: list[Floats], reading: Reading) -> Fixes:
    """Fixes from terminals, times, x, y and lines, less those that SUMO could not place."""
    x, y = fixes[2:4]
    unknown, placed = np.isnan(x) | np.isnan(y), np.maximum(np.abs(x), np.abs(y)) < _INVALID
    reading.counts["dropped_empty"] += int(unknown.sum())
    reading.counts["dropped_out_of_range"] += int((~placed & ~unknown).sum())
    kept = reading.fixes(*(values[placed] for values in fixes))
    for role, values in zip(reading.extras, extras, strict=True):
        kept[role] = values[placed]
    if (wrong := ~(np.isfinite(kept["demand"]) & (kept["demand"] >= 0))).any():
        raise reading.error(kept["line"][wrong][0], "a demand must be finite, and zero or more.")
    return kept


def _read_xml(file: File, reading: Reading, steps: list[Integers]) -> Iterator[Fixes]:
    reading.enter(file.name)
    parser, codes = new_parser(file), reading.codes
    extras = [str(reading.options.columns[role]) for role in reading.extras]
    found: list[float] = []
    times: list[float] = []
    now = np.nan

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal now
        try:
            if tag in _KINDS:
                code = codes.setdefault(f"{tag}:{attributes['id']}", len(codes))
                x, y = float(attributes["x"]), float(attributes["y"])
                found.extend((code, now, x, y, parser.CurrentLineNumber))
                for name in extras:  # a flat network has no z
                    found.append(
                        float(attributes.get("z", "nan") if name == "z" else attributes[name])
                    )
            elif tag == "timestep":
                text = attributes["time"]
                now = elapsed_seconds(pa.array([text]))[0] if ":" in text else float(text)
                times.extend((now, parser.CurrentLineNumber))
        except KeyError as missing:
            problem = f"has no {missing}. Include it in --fcd-output.attributes"
            raise reading.error(parser.CurrentLineNumber, f"<{tag}> {problem}.") from None
        except ValueError:
            problem = f"has a value that is not a number: {shown(attributes)}. Correct the line"
            raise reading.error(parser.CurrentLineNumber, f"<{tag}> {problem}.") from None

    def comment(text: str) -> None:
        if "onfiguration" in text:
            reading.says_degrees = _GEO.search(text) is not None

    parser.StartElementHandler, parser.CommentHandler = start, comment
    for _ in feed(parser, file, reading.options.encoding):
        steps.append(reading.nanoseconds(times[::2], np.array(times[1::2], np.int64)))
        code, seconds, x, y, line, *more = np.array(found, float).reshape(-1, 5 + len(extras)).T
        found.clear()
        times.clear()
        time = reading.nanoseconds(seconds, line.astype(int))
        yield _placed([code, time, x, y, line], more, reading)


def _read_rows(
    rows: Rows,
    numbers: Numbers,
    vehicle_types: set[str],
    reading: Reading,
    steps: list[Integers],
) -> Iterator[Fixes]:
    column = {_key(name): index for index, name in enumerate(rows.heading.names)}
    extras = [str(reading.options.columns[role]) for role in reading.extras]

    def need(*names: str) -> int:
        for name in names:
            if _key(name) in column:
                return column[_key(name)]
        raise InputError(
            f"{rows.heading.source} has no column {names[0]!r}. Include it in "
            "--fcd-output.attributes, or pass format='table' and columns=."
        )

    clock = need("timestep_time", "time")
    prefixes = [f"{kind}_" for kind in _KINDS if f"{kind}_id" in column] or [""]
    numbers.learn(rows, [need(f"{prefixes[0]}x"), need(f"{prefixes[0]}y"), clock], angles=False)
    readable = ":" in str(rows.columns[clock][0])
    seconds = elapsed_seconds(rows.text(clock)) if readable else numbers.read(rows, clock)
    time = reading.nanoseconds(seconds, rows.lines)
    steps.append(np.unique(time))
    nobody = np.ones(len(rows), bool)
    for prefix in prefixes:
        present = flags(pc.not_equal(rows.text(need(f"{prefix}id")), ""))
        some, nobody = rows.filter(present), nobody & ~present
        kind = prefix[:-1] if len(prefixes) > 1 else _kinds(some, prefix, column, vehicle_types)
        keys = pc.binary_join_element_wise(kind, some.text(need(f"{prefix}id")), ":")
        x, y = (numbers.read(some, need(prefix + axis)) for axis in "xy")
        more = [numbers.read(some, need(prefix + name, name)) for name in extras]
        yield _placed([reading.encode(keys), time[present], x, y, some.lines], more, reading)
    reading.counts["empty_steps"] += int(nobody.sum())


def _kinds(rows: Rows, prefix: str, column: dict[str, int], vehicle_types: set[str]) -> pa.Array:
    """Whether each row is a "vehicle" or a "person". Only vehicles' types occur on a lane."""
    lane, edge, kind = (
        rows.text(column[prefix + name]) if prefix + name in column else None
        for name in ("lane", "edge", "type")
    )
    if lane is not None:
        drives = pc.not_equal(lane, "")
        if kind is not None:
            vehicle_types.update(kind.filter(drives).unique().to_pylist())
            drives = pc.is_in(kind, pa.array(list(vehicle_types), pa.string()))
    elif edge is not None:
        drives = pc.equal(edge, "")
    elif kind is not None:
        drives = pc.invert(pc.match_substring_regex(kind, "(?i)pedtype|^ped"))
    else:
        drives = pa.repeat(prefix != "person_", len(rows))
    return pc.if_else(drives, "vehicle", "person")
