"""Tables of fixes: one row for each terminal and time."""

import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import PurePosixPath
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from optran_xr.arrays import Flags, Floats, Integers
from optran_xr.errors import InputError
from optran_xr.traces.files import File
from optran_xr.traces.fixes import NO_TIME, Fixes, Reading, Records
from optran_xr.traces.options import ReadOptions
from optran_xr.traces.tables.clock import Clock, Times, time_text
from optran_xr.traces.tables.layout import find_text_layout, split
from optran_xr.traces.tables.local_time import LocalTime
from optran_xr.traces.tables.names import parse_name, rank, stated_unit
from optran_xr.traces.tables.numbers import Numbers, parse_angle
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
    """The fixes of the T-Drive taxi data set, whose files have no header."""
    if not reading.options.names and not reading.options.columns:
        reading.options = replace(reading.options, names=["id", "time", "lon", "lat"])
    return read(files, reading)


def names_from_paths(tables: Sequence[Table]) -> list[str]:
    """A terminal's name for each file: its stem, or enough of its path to be unique."""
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
    return read_tables(tables, reading, _FixReader, rows_of, labels)


def read_tables(
    tables: Sequence[Table],
    reading: Reading,
    make_reader: "Callable[[Rows, Reading, Clock, str], TableReader]",
    rows_of: RowSource = read_table,
    labels: list[str] | None = None,
) -> Iterator[Records]:
    """The records of tables, each read by a reader that is made for its first rows."""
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
                    reader = make_reader(rows, reading, clock, label)
                    if labels is None and reader.id is None and not reader.has_tracks:
                        refuse_several_terminals(
                            reader.roles, reader.time, reader.date, len(tables) == 1
                        )
                yield from reader.read(rows)
        if reader is None:
            if len(tables) == 1:
                raise InputError(f"{reading.name} has no rows of data after line 1 or its header.")
            reading.counts["skipped_files"] += 1
        else:
            for local_time in reader.local_times.values():
                yield from local_time.finish()


class TableReader(ABC):
    """What reading any table over time needs: when, who, and perhaps where."""

    # The columns. A subclass picks them, and then calls `start`.
    time: int
    date: int | None
    id: int | None
    has_tracks = False  # whether a row holds a whole track

    def __init__(self, rows: Rows, reading: Reading, clock: Clock, label: str) -> None:
        self.reading, self.clock, self.label = reading, clock, label
        self.roles = Roles(rows, reading.options)
        self.numbers = Numbers(reading.options.decimal)
        self.local_times: dict[np.dtype, LocalTime] = {}

    @abstractmethod
    def read(self, rows: Rows) -> Iterator[Records]:
        """The records of a batch."""

    def pick_extras(self) -> None:
        """Find the columns of the demand and the height."""
        roles, reading = self.roles, self.reading
        if "height" in (reading.options.names or ()):
            roles.pick("height")
        heights = [i for i in roles.free() if parse_name(roles.names[i]).key in ("z", "height")]
        if (
            heights
            and "height" not in roles.chosen
            and np.nan_to_num(roles.numbers(heights[0])).any()
        ):
            reading.unread = roles.names[heights[0]].strip()
        roles.pick("demand", roles.filled("demand"))
        extras = tuple(role for role in ("demand", "height") if role in roles.found)
        if reading.columns and reading.extras != extras:
            raise roles.error(
                f"only some of the files have a demand. Pass {roles.offer({'demand': None})}."
            )
        reading.extras = extras

    def start(self) -> None:
        """Begin the file, once its columns are known."""
        heading = self.roles.rows.heading
        self.reading.columns = self.reading.columns or self.roles.describe()
        self.reading.enter(heading.source, heading.unit)
        self.clock.start_file()

    def times(self, rows: Rows) -> Times:
        """The time of each row."""
        if "frame" not in self.roles.found:
            return self.clock.read(rows, self.time, self.date, self.numbers)
        self.reading.says_metres = True  # frames come from cameras, which do not see degrees
        stated = _FRAME_RATE.search(rows.heading.preamble)
        rate = self.reading.options.frame_rate or (stated and float(stated[1]))
        if not rate:
            self.reading.columns = f"{self.roles.describe()} (one frame a second; see frame_rate)"
        frames = self.numbers.read(rows, self.time)
        return self.clock.from_seconds(rows, frames / (rate or 1), False)

    def terminals(self, rows: Rows) -> Integers:
        """The number of each row's terminal, or -1 where the id is empty."""
        if self.id is None:
            return np.full(len(rows), self.reading.code(self.label), np.int32)
        column = rows.columns[self.id]
        if not (pa.types.is_integer(column.type) or pa.types.is_string(column.type)):
            column = rows.text(self.id)
        distinct, which = rows.distinct(column)
        codes = self.reading.encode(distinct.labels(0))
        return np.where(codes == self.reading.codes.get("", -1), -1, codes)[which]

    def fixes(
        self, rows: Rows, terminal: Integers, times: Times, x: Floats, y: Floats, wanted: Flags
    ) -> tuple[Fixes, Flags]:
        """The fixes of the wanted rows that lack nothing, and which rows those are."""
        found = self.roles.found
        whole = wanted & ~(np.isnan(x) | np.isnan(y)) & (times.values != NO_TIME) & (terminal >= 0)
        demand = np.zeros(len(rows))
        if "demand" in found:
            demand = self.numbers.read(rows, found["demand"])
            if (wrong := (demand < 0) | np.isinf(demand)).any():
                raise rows.error(wrong.argmax(), "a demand must be finite, and zero or more.")
            whole &= ~np.isnan(demand)
        kept = slice(None) if whole.all() else whole
        columns = (terminal, times.values, x, y, rows.lines)
        fixes = self.reading.fixes(*(column[kept] for column in columns))
        fixes["demand"] = demand[kept]
        if "height" in found:
            unit = stated_unit(rows.heading.names[found["height"]], "length")
            fixes["height"] = self.numbers.measure(rows, found["height"], "length", unit)[kept]
        return fixes, whole

    def in_utc(self, records: Records, times: Times, rows: Integers | Flags) -> Records:
        """The records of these rows, with local times converted. Ambiguous ones are held back."""
        zone = self.reading.options.tz
        if zone is None or not np.any(times.naive):
            return records
        local_time = self.local_times.setdefault(records.dtype, LocalTime(zone, self.reading))
        return local_time.convert(records, np.broadcast_to(times.naive, len(times.values))[rows])


class _FixReader(TableReader):
    """Reads a table with a position, or a whole track, in each row."""

    def __init__(self, rows: Rows, reading: Reading, clock: Clock, label: str) -> None:
        super().__init__(rows, reading, clock, label)
        roles = self.roles
        self.positions = Positions(roles, reading)
        self.numbers = self.positions.numbers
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
        self.pick_extras()
        self.start()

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
        values, naive = self.times(rows)
        values = np.where(values == NO_TIME, NO_TIME, values + place * (interval or 0))
        return rows, Times(values, naive), place

    def read(self, rows: Rows) -> Iterator[Fixes]:
        demand = self.roles.found.get("demand")
        x, y, owner = self.positions.read(rows, [] if demand is None else [demand])
        if tracks := self.has_tracks or len(owner) > len(rows):
            rows, times, place = self._tracks(rows, owner)
        else:
            times = self.times(rows)
        if self.id is None and tracks:  # each is a terminal, named after its line
            lines = pa.array(rows.lines).cast(pa.string())
            terminal = self.reading.encode(pc.binary_join_element_wise(self.label, lines, "/"))
        else:
            terminal = self.terminals(rows)
        fixes, whole = self.fixes(rows, terminal, times, x, y, np.ones(len(rows), bool))
        self.reading.counts["dropped_empty"] += len(rows) - len(fixes)
        if tracks:
            fixes["joined"] = place[whole] > 0
        yield self.in_utc(fixes, times, whole)
