"""Tables of fixes: one row for each terminal and time."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import PurePosixPath
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from optran_xr.errors import InputError
from optran_xr.traces.files import File
from optran_xr.traces.fixes import NO_TIME, Fixes, Reading
from optran_xr.traces.options import ReadOptions
from optran_xr.traces.tables.clock import Clock, Times, time_text
from optran_xr.traces.tables.layout import find_text_layout, split
from optran_xr.traces.tables.local_time import LocalTime
from optran_xr.traces.tables.names import parse_name, rank, stated_unit
from optran_xr.traces.tables.numbers import parse_angle
from optran_xr.traces.tables.positions import Positions
from optran_xr.traces.tables.roles import DATE, Roles
from optran_xr.traces.tables.rows import Rows
from optran_xr.traces.tables.sources import Table, read_table
from optran_xr.traces.tables.timing import (
    pick_id,
    pick_time,
    refuse_better_time,
    refuse_several_terminals,
)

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
        and re.search(DATE, cells[1])
        and 90 < abs(parse_angle(cells[2])) <= 180
        and abs(parse_angle(cells[3])) <= 90
        for cells in rows
    )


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
                columns = columns or pick_time(Roles(rows, options))
                yield time_text(rows, *columns, options.time_format)

    clock = Clock(reading, all_dates)
    for table, label in zip(tables, labels or names_from_paths(tables), strict=True):
        reader = None
        for rows in rows_of(table, options):
            reading.counts.update(rows.left_out)
            if len(rows):
                if reader is None:
                    reader = _TableReader(rows, reading, clock, label)
                    if labels is None and reader.id is None and not reader.has_tracks:
                        refuse_several_terminals(
                            reader.roles, reader.time, reader.date, len(tables) == 1
                        )
                yield reader.read(rows)
        if reader is None:
            if len(tables) == 1:
                raise InputError(f"{reading.name} has no rows of data after line 1 or its header.")
            reading.counts["skipped_files"] += 1
        elif reader.local_time:
            yield from reader.local_time.finish()


class _TableReader:
    """Reads one table, with the roles that its first rows suggest."""

    def __init__(self, rows: Rows, reading: Reading, clock: Clock, label: str) -> None:
        self.reading, self.clock, self.label = reading, clock, label
        self.roles = roles = Roles(rows, reading.options)
        self.positions = Positions(roles, reading)
        self.has_tracks = (
            len(self.positions.read(rows, [])[0]) > len(rows)
            if len(self.positions.columns) == 1
            else False
        )
        self.has_tracks |= reading.options.interval is not None
        if reading.options.interval and len(self.positions.columns) > 1:
            raise roles.error("it has one fix in each row, and so no use for interval=.")
        listed = [
            i
            for i in roles.free()
            if re.search("times$|timestamps$", parse_name(roles.names[i]).key)
        ]
        self.has_times = self.has_tracks and bool(listed) and not reading.options.interval
        if self.has_times:
            roles.found["time"] = listed[0]
        self.time, self.date = (listed[0], None) if self.has_times else pick_time(roles)
        self.id = pick_id(roles, self.time, self.date)
        if not self.has_tracks:
            refuse_better_time(roles, self.time, self.date)
        if "height" in (reading.options.names or ()):
            roles.pick("height")
        heights = [i for i in roles.free() if parse_name(roles.names[i]).key in ("z", "height")]
        if (
            heights
            and "height" not in roles.chosen
            and np.nan_to_num(roles.numbers(heights[0])).any()
        ):
            reading.unread = roles.names[heights[0]].strip()
        self.demand = roles.pick("demand", roles.filled("demand"))
        extras = tuple(role for role in ("demand", "height") if role in roles.found)
        if reading.columns and reading.extras != extras:
            raise roles.error(
                f"only some of the files have a demand. Pass {roles.offer({'demand': None})}."
            )
        reading.extras = extras
        reading.columns = reading.columns or roles.describe()
        reading.enter(rows.heading.source, rows.heading.unit)
        clock.start_file()
        zone = reading.options.tz
        self.local_time = None if zone is None else LocalTime(zone, reading)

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

    def _tracks(self, rows: Rows, owner: np.ndarray) -> tuple[Rows, Times, np.ndarray]:
        """A row for each point of the tracks, its time, and its place in its track."""
        place = np.arange(len(owner)) - np.searchsorted(owner, owner)
        interval, position = self.reading.options.interval, self.positions.columns[0]
        columns = [
            pa.nulls(len(owner)) if i == position or i in self.roles.free() else column.take(owner)
            for i, column in enumerate(rows.columns)
        ]
        if self.has_times:
            lists = pc.split_pattern(
                pc.replace_substring_regex(rows.text(self.time), r"[][\"']", ""), ","
            )
            if (wrong := pc.list_value_length(lists).to_numpy() != np.bincount(owner)).any():
                raise rows.error(wrong.argmax(), "the track has not one time for each point.")
            columns[self.time] = lists.flatten()
        elif interval is None and place.any():
            raise rows.error(
                owner[place.argmax()],
                "the row holds a whole track, with one time. Give the seconds from each of its "
                "points to the next, such as interval=15 for Porto's taxis.",
            )
        rows = replace(rows, columns=columns, lines=rows.lines[owner])
        values, naive = self._times(rows)
        values = np.where(values == NO_TIME, NO_TIME, values + place * (interval or 0))
        return rows, Times(values, naive), place

    def read(self, rows: Rows) -> Fixes:
        reading = self.reading
        x, y, owner = self.positions.read(rows, [] if self.demand is None else [self.demand])
        if tracks := self.has_tracks or len(owner) > len(rows):
            rows, times, place = self._tracks(rows, owner)
        else:
            times = self._times(rows)
        whole = ~(np.isnan(x) | np.isnan(y)) & (times.values != NO_TIME)
        demand = np.zeros(len(rows))
        if self.demand is not None:
            demand = self.positions.numbers.read(rows, self.demand)
            if (wrong := (demand < 0) | np.isinf(demand)).any():
                raise rows.error(wrong.argmax(), "a demand must be finite, and zero or more.")
            whole &= ~np.isnan(demand)
        if self.id is None and tracks:  # each is a terminal, named after its line
            names = pc.binary_join_element_wise(
                self.label, pa.array(rows.lines).cast(pa.string()), "/"
            )
            terminal = reading.encode(names)[whole]
        elif self.id is None:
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
        if tracks:
            fixes["joined"] = place[kept] > 0
        if (index := self.roles.found.get("height")) is not None:
            unit = stated_unit(rows.heading.names[index], "length")
            fixes["height"] = self.positions.numbers.measure(rows, index, "length", unit)[kept]
        if self.local_time and np.any(times.naive):
            return self.local_time.convert(fixes, np.broadcast_to(times.naive, len(rows))[whole])
        return fixes
