"""Tables of fixes: one row for each terminal and time."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import PurePosixPath
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from optran_xr.errors import InputError
from optran_xr.traces.files import File
from optran_xr.traces.fixes import NO_TIME, Fixes, Reading
from optran_xr.traces.options import ReadOptions
from optran_xr.traces.tables.clock import Clock, Times, mostly, time_text
from optran_xr.traces.tables.layout import find_text_layout, split
from optran_xr.traces.tables.local_time import LocalTime
from optran_xr.traces.tables.names import LOOSE, parse_name, rank, stated_unit
from optran_xr.traces.tables.positions import Positions
from optran_xr.traces.tables.roles import NoTimeError, Roles
from optran_xr.traces.tables.rows import Rows
from optran_xr.traces.tables.sources import Table, read_table
from optran_xr.traces.text import shown

_DATE = r"\d[-/.]\d\d?[-/.]\d|\d[- ][A-Za-z]{3}"
_FRAME_RATE = re.compile(r"(?:frame[ _]?rate|fps)\W{0,4}(\d{1,6}(?:\.\d+)?)", re.IGNORECASE)
RowSource = Callable[[Table, ReadOptions], Iterator[Rows]]


def is_tdrive(head: str) -> bool:
    """Whether rows without a header are provably `id,time,lon,lat`."""
    lines = head[:8000].split("\n")[:30]
    found = find_text_layout(lines, ReadOptions())
    if found is None or found[1].has_header:
        return False
    rows = [split(line, found[0]) for line in lines[found[1].first_row :]]
    return any(
        len(cells) >= 4
        and not any(cells[4:])
        and re.search(_DATE, cells[1])
        and 90 < _size(cells[2]) <= 180
        and _size(cells[3]) <= 90
        for cells in rows
    )


def _size(cell: str) -> float:
    try:
        return abs(float(cell.replace(",", ".")))
    except ValueError:
        return np.nan


def read_tdrive(files: Sequence[Table], reading: Reading) -> Iterator[Fixes]:
    """T-Drive's taxis."""
    if not reading.options.names and not reading.options.columns:
        reading.options = replace(reading.options, names=["id", "time", "lon", "lat"])
    return read(files, reading)


def names_from_paths(tables: Sequence[Table]) -> list[str]:
    """A terminal's name for each file: its stem, or as much of its path as sets it apart."""
    files = [table for table in tables if isinstance(table, File)]
    if not files:
        return ["0"] * len(tables)
    partitions = [
        [
            value
            for key, value in re.findall(r"(\w+)=([^/]+)/", file.name)
            if rank(key, "id") in (0, 1)
        ]
        for file in files
    ]
    if all(partitions):
        return [unquote(values[-1]) for values in partitions]
    if max(Counter(file.stem for file in files).values()) == 1:
        return [file.stem for file in files]
    paths = [(*PurePosixPath(file.name).parent.parts, file.stem) for file in files]
    varying = [i for i in range(max(map(len, paths))) if len({p[i : i + 1] for p in paths}) > 1]
    return ["/".join(p[i] for i in varying if i < len(p)) or p[-1] for p in paths]


def read(
    tables: Sequence[Table],
    reading: Reading,
    rows_of: RowSource = read_table,
    labels: list[str] | None = None,
) -> Iterator[Fixes]:
    """The fixes of tables. `labels` name the terminal of each table that has no id column."""
    options = reading.options

    def all_dates() -> Iterator[pa.Array]:
        for table in tables:
            columns = None
            for rows in filter(len, rows_of(table, options)):
                columns = columns or _pick_time(Roles(rows, options.columns))
                yield time_text(rows, *columns)

    clock = Clock(reading, all_dates)
    for table, label in zip(tables, labels or names_from_paths(tables), strict=True):
        reader = None
        for rows in rows_of(table, options):
            reading.counts["dropped_notes"] += rows.notes
            if len(rows):
                reader = reader or _TableReader(rows, reading, clock, label)
                if labels is None and "id" not in reader.roles.found and not reader.has_read:
                    _check_one_terminal(reader, alone=len(tables) == 1)
                yield reader.read(rows)
        if reader is None:
            if len(tables) == 1:
                raise InputError(f"{reading.name} has no rows of data after line 1 or its header.")
            reading.counts["skipped_files"] += 1
        elif reader.local_time:
            yield from reader.local_time.finish()


def _pick_time(roles: Roles) -> tuple[int, int | None]:
    """The column of the time, and that of the date if the time lacks one."""
    rows, found = roles.rows, roles.found
    if "frame" in found:
        return found["frame"], None
    times = roles.candidates("time")
    if any(sureness == 0 for role in ("date", "frame") for sureness, _ in roles.candidates(role)):
        # Beside those, a "travel_time" of plain numbers is not the time of the fix.
        times = [p for p in times if p[0] < LOOSE or mostly(rows.text(p[1]), r":|^\d{9}")]
    if {"year", "month", "day"} <= {parse_name(name).key for name in roles.names} and not (
        {"time", "date"} & set(found)
        or any(
            mostly(rows.text(i), rf"{_DATE}|^\d{{9}}") for _, i in times + roles.candidates("date")
        )
    ):
        raise roles.error("year, month and day are in separate columns. Join them into one date.")
    clocks = [pair for pair in times if mostly(rows.text(pair[1]), r"^\d\d?:\d\d")]
    if len(times) > len(clocks) and "date" not in found:  # a whole timestamp beats a time of day
        sure = [pair for pair in times if pair not in clocks and pair[0] < LOOSE]
        times = sure or times
    time = roles.pick("time", times)
    if time is None:
        time = roles.pick("date") if roles.candidates("date") or "date" in found else None
        time = roles.pick("frame") if time is None else time
        if time is None:
            raise NoTimeError(*roles.missing("the time", "{'time': ...}").args)
        return time, None
    text = rows.text(time)
    if "date" in found or mostly(text, r"^((1899-12-3[01]|1900-01-01)T)?\d\d?:\d\d"):
        if roles.pick("date") is None and "date" not in roles.chosen:
            for index, name in enumerate(roles.names):
                if mostly(rows.text(index), r"^\d{1,4}[-/.]\d\d?[-/.]\d{2,4}$"):
                    raise roles.error(
                        f"the times have no date, and {shown(name)} holds dates. Pass "
                        f"columns={{'date': {name!r}}}, or {{'date': None}} to ignore them."
                    )
        return time, found.get("date")
    dates = [index for sureness, index in roles.candidates("date") if sureness == 0]
    if dates and "date" not in roles.chosen and mostly(text, r"^\d{1,6}([.,]\d+)?$"):
        raise roles.error(
            f"{shown(roles.names[time])} holds plain numbers beside the dates in "
            f"{shown(roles.names[dates[0]])}. Write it as hh:mm:ss, or pass "
            "columns={'date': None} if the numbers alone are the time."
        )
    return time, None


def _pick_id(roles: Roles) -> int | None:
    candidates = roles.candidates("id")
    if len(candidates) > 1:  # a plain "id" that never repeats numbers the rows
        rest = [pair for pair in candidates if roles.names[pair[1]].strip().lower() != "id"]
        counters = [pair for pair in candidates if pair not in rest and roles.is_unique(pair[1])]
        if counters and rest and not roles.is_unique(rest[0][1]):
            candidates = rest
    return roles.pick("id", candidates)


def _check_one_terminal(reader: "_TableReader", alone: bool) -> None:
    """Refuse to make one terminal of a table that seems to hold several."""
    roles = reader.roles
    rows = roles.rows
    if "id" in roles.chosen:
        return
    crowded = len(time_text(rows, reader.time, reader.date).unique()) < 0.7 * len(rows)
    spare = [rows.text(i) for i in range(len(roles.names)) if i not in roles.found.values()]
    like_ids = any(
        1 < len(text.unique()) <= len(text) / 2 and not mostly(text, r"^-?\d*[.,]\d+$")
        for text in spare
    )
    if crowded or (alone and like_ids):
        raise roles.missing(
            "the terminal's id", "{'id': ...}, or {'id': None} if each file is one terminal"
        )


class _TableReader:
    """Reads one table, with the roles that its first rows suggest."""

    def __init__(self, rows: Rows, reading: Reading, clock: Clock, label: str) -> None:
        self.reading, self.clock, self.label = reading, clock, label
        self.roles = roles = Roles(rows, reading.options.columns)
        self.positions = Positions(roles, reading)
        self.time, self.date = _pick_time(roles)
        self.id = _pick_id(roles)
        self.demand = roles.pick("demand", roles.filled("demand"))
        extras = tuple(role for role in ("demand", "height") if role in roles.found)
        if reading.columns and reading.extras != extras:
            raise roles.error(
                "only some of the files have a demand. Pass columns={'demand': None}."
            )
        reading.extras = extras
        reading.columns = reading.columns or roles.describe()
        reading.enter(rows.heading.source, rows.heading.unit)
        clock.start_file()
        zone = reading.options.tz
        self.local_time = None if zone is None else LocalTime(zone, reading)
        self.has_read = False

    def _times(self, rows: Rows) -> Times:
        numbers = self.positions.numbers
        if "frame" not in self.roles.found:
            return self.clock.read(rows, self.time, self.date, numbers)
        self.reading.says_metres = True  # frames come from cameras, which do not see degrees
        stated = _FRAME_RATE.search(rows.heading.preamble)
        rate = self.reading.options.frame_rate or (stated and float(stated[1]))
        if not rate:
            self.reading.columns = f"{self.roles.describe()} (one frame a second; see frame_rate)"
        return self.clock.from_seconds(rows, numbers.read(rows, self.time) / (rate or 1), False)

    def read(self, rows: Rows) -> Fixes:
        self.has_read = True
        reading = self.reading
        x, y = self.positions.read(rows, [] if self.demand is None else [self.demand])
        times = self._times(rows)
        whole = ~(np.isnan(x) | np.isnan(y)) & (times.values != NO_TIME)
        demand = np.zeros(len(rows))
        if self.demand is not None:
            demand = self.positions.numbers.read(rows, self.demand)
            if (wrong := (demand < 0) | np.isinf(demand)).any():
                raise rows.error(wrong.argmax(), "a demand must be finite, and zero or more.")
            whole &= ~np.isnan(demand)
        if self.id is None:
            terminal = np.full(whole.sum(), reading.code(self.label), np.int32)
        else:
            column = rows.columns[self.id]
            distinct, which = rows.distinct(
                column
                if pa.types.is_integer(column.type) or pa.types.is_string(column.type)
                else rows.text(self.id)
            )
            terminal = reading.encode(distinct.labels(0))[which]
            whole &= terminal != reading.codes.get("", -1)
            terminal = terminal[whole]
        reading.counts["dropped_empty"] += len(rows) - len(terminal)
        kept = slice(None) if len(terminal) == len(rows) else whole
        fixes = reading.fixes(terminal, times.values[kept], x[kept], y[kept], rows.lines[kept])
        fixes["demand"] = demand[kept]
        if (index := self.roles.found.get("height")) is not None:
            unit = stated_unit(rows.heading.names[index], "length")
            fixes["height"] = self.positions.numbers.measure(rows, index, "length", unit)[kept]
        if self.local_time and np.any(times.naive):
            return self.local_time.convert(fixes, np.broadcast_to(times.naive, len(rows))[whole])
        return fixes
