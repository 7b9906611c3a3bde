"""Reads the rows of a log into one record for each cell that a row names, and into fixes."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from optran_xr.arrays import Flags, Floats, Integers
from optran_xr.errors import InputError
from optran_xr.traces.fixes import NO_TIME, Reading, Records, since_last
from optran_xr.traces.formats.table import TableReader
from optran_xr.traces.logs import values
from optran_xr.traces.logs.slots import Slot, Slots
from optran_xr.traces.spool import concatenate
from optran_xr.traces.tables.clock import Clock, Times
from optran_xr.traces.tables.names import stated_unit
from optran_xr.traces.tables.numbers import Numbers
from optran_xr.traces.tables.positions import Positions, has_positions
from optran_xr.traces.tables.roles import POSITION_ROLES
from optran_xr.traces.tables.rows import Rows, flags
from optran_xr.traces.tables.timing import pick_id, pick_time, refuse_better_time
from optran_xr.traces.text import shown
from optran_xr.traces.units import converted

# A cell in a terminal's report. `cell` is NO_CELL, or `rsrp` NaN, where the row does not tell.
LEVEL = np.dtype(
    [
        ("time", "i8"),
        ("until", "i8"),  # when the next report takes its place
        ("rsrp", "f8"),
        ("line", "i8"),
        ("terminal", "i4"),
        ("file", "i4"),
        ("cell", "i4"),
        ("role", "i1"),
    ],
    align=True,
)
NO_CELL = -1
# FLAGGED is a serving cell in a long table. UNMARKED is serving if the table has one at a time.
NEIGHBOUR, SERVING, FLAGGED, UNMARKED = range(4)
_SEPARATOR = "\x1f"


class CellKey(NamedTuple):
    """What tells one cell from another. The carrier is "" where the log does not say."""

    id: str
    carrier: str


@dataclass
class Census:
    """What all the files of a log have said about cells."""

    codes: dict[CellKey, int] = field(default_factory=dict)
    heard: set[int] = field(default_factory=set)
    levels: Counter[str] = field(default_factory=Counter)  # "dBm", "weak" and "other"
    first_other: str = ""  # where the first level in another unit stands

    def encode(self, ids: pa.Array, carriers: pa.Array | str) -> Integers:
        """The number that stands for each cell in the records."""
        keys = pc.binary_join_element_wise(ids, carriers, _SEPARATOR).dictionary_encode()
        distinct = [CellKey(*key.rsplit(_SEPARATOR, 1)) for key in keys.dictionary.to_pylist()]
        known = self.codes
        codes = [known.setdefault(key, len(known)) if key.id else NO_CELL for key in distinct]
        return np.array(codes, np.int32)[keys.indices.to_numpy()]

    def refuse_other_units(self, name: str) -> None:
        """Refuse a log whose levels are mostly not RSRP in dBm."""
        if (
            self.levels["other"] > self.levels["weak"]
            or 2 * self.levels["weak"] < self.levels["dBm"]
        ):
            raise InputError(
                f"{self.first_other} is not an RSRP in dBm, which lies between about -156 and -31, "
                "and neither are most other levels. Convert them: 3GPP's reported value is "
                "RSRP + 141 in LTE and RSRP + 157 in NR, and Android's ASU is RSRP + 140. For "
                "linear powers, name the unit in the header, as in 'rsrp [mW]'."
            )
        if not self.heard:
            raise InputError(
                f"{name} has no row with a time, a cell and its RSRP. Check the columns with "
                "`optran inspect`, and name the right ones with columns=."
            )


class LogReader(TableReader):
    """Reads one table of a log, with the roles that its first rows suggest."""

    def __init__(
        self, rows: Rows, reading: Reading, clock: Clock, label: str, census: Census
    ) -> None:
        super().__init__(rows, reading, clock, label)
        roles, self.census = self.roles, census
        roles.is_log = True  # even if only columns= tells it
        self.time, self.date = pick_time(roles)
        self.id = pick_id(roles, self.time, self.date)
        self.slots = Slots(roles, reading.doubts)
        refuse_better_time(roles, self.time, self.date)
        self.positions = Positions(roles, reading) if has_positions(roles) else None
        if self.positions:
            self.numbers = self.positions.numbers
            self.pick_extras()
        elif extras := {"demand", "height"} & set(roles.found):
            raise roles.error(f"a {min(extras)} is read only with positions, and it has none.")
        elif not set(POSITION_ROLES) & set(roles.chosen):
            self._doubt_unread_positions()
        self.start()
        # The levels of some tools have another decimal mark than their positions.
        self.level_numbers = Numbers(reading.options.decimal)

    def _doubt_unread_positions(self) -> None:
        """A log needs no positions, so columns with names that we do not know raise no error."""
        roles = self.roles

        def moves_slowly(column: int) -> bool:
            degrees = roles.numbers(column)
            span = float(np.nanmax(degrees) - np.nanmin(degrees))
            return column in roles.free() and 0 < span < 0.5

        choices = [each for each in roles.positions_by_value() if "lon" in each]
        if likely := [each for each in choices if all(map(moves_slowly, each.values()))]:
            self.reading.doubts.append(
                f"{roles.rows.heading.source}: no positions were read, but two columns look like "
                f"degrees. If they are, pass {roles.offer(*likely)}."
            )

    def read(self, rows: Rows) -> Iterator[Records]:
        """The levels in these rows, and then their fixes."""
        times, terminal = self.times(rows), self.terminals(rows)
        known = (times.values != NO_TIME) & (terminal >= 0)
        records, row = self._levels(rows, known)
        records["time"], records["terminal"] = times.values[row], terminal[row]
        records["line"], records["file"] = rows.lines[row], len(self.reading.places) - 1
        yield self.in_utc(records, times, row)
        used = np.bincount(row, minlength=len(rows)) > 0
        if self.positions:
            x, y, _ = self.positions.read(rows, [], tracks=False)
            placed = known & ~(np.isnan(x) | np.isnan(y))
            used |= placed
            if self.positions.angles:  # a phone without a fix writes zeros
                at_zero = placed & (x == 0) & (y == 0)
                self.reading.counts["dropped_at_zero"] += int(at_zero.sum())
                placed &= ~at_zero
            fresh = _once(placed, terminal, times, x, y)
            fixes, whole = self.fixes(rows, terminal, times, x, y, fresh)
            yield self.in_utc(fixes, times, whole)
        self.reading.counts["dropped_empty"] += len(rows) - int(used.sum())

    def _levels(self, rows: Rows, known: Flags) -> tuple[Records, Integers]:
        """A record for each slot of each row that is not empty, and the row of each."""
        slots = self.slots
        plain = [slot.rsrp for slot in slots.all if slot.rsrp is not None and not slot.is_list]
        self.level_numbers.learn(rows, plain, angles=False)
        batches, places = [], []
        for slot in slots.all:
            own = rows
            owner: Integers = np.arange(len(rows))
            if slot.is_list:
                listed = [i for i in (slot.rsrp, slot.cell, slot.carrier) if i is not None]
                own, owner = values.one_per_row(rows, listed)
            records, row = self._of_slot(own, slot, known[owner])
            batches.append(records)
            places.append(owner[row])
        order = np.argsort(row := np.concatenate(places), kind="stable")
        return concatenate(batches, LEVEL).take(order), row[order]

    def _of_slot(self, rows: Rows, slot: Slot, known: Flags) -> tuple[Records, Integers]:
        slots = self.slots
        level = np.full(len(rows), np.nan) if slot.rsrp is None else self._dbm(rows, slot.rsrp)
        older = np.zeros(len(rows), bool)
        if slot.technology is not None:
            older = known & values.is_older_technology(rows, slot.technology)
            self.reading.counts["dropped_not_rsrp"] += int((older & ~np.isnan(level)).sum())
            level = np.where(older, np.nan, level)
        shared = slots.all[0].carrier if slots.share_carrier else None
        cell = self._cells(rows, slot, shared, known & ~older)
        # A row of GSM or UMTS still tells that no LTE or NR cell was serving.
        said = older | (known & (~np.isnan(level) | ((cell != NO_CELL) & (not slot.label))))
        row = np.flatnonzero(said)
        records = np.zeros(len(row), LEVEL)
        records["cell"], records["rsrp"] = cell[row], self._heard(rows, slot, level[row], row)
        records["role"] = {True: SERVING, False: NEIGHBOUR, None: UNMARKED}[slot.serves]
        if slots.flag is not None:
            flagged = values.serves(rows, slots.flag) != slots.flags_neighbours
            records["role"][flagged[row]] = FLAGGED
        self.census.heard.update(np.unique(records["cell"][~np.isnan(records["rsrp"])]).tolist())
        return records, row

    def _cells(self, rows: Rows, slot: Slot, shared_carrier: int | None, wanted: Flags) -> Integers:
        if slot.cell is None:
            return self.census.encode(pa.array([slot.label]), "").repeat(len(rows))
        ids = pc.if_else(pa.array(wanted), values.cell_ids(rows, slot.cell), "")
        if slot.node is not None:
            nodes = values.cell_ids(rows, slot.node)
            whole = pc.and_(pc.not_equal(nodes, ""), pc.not_equal(ids, ""))
            ids = pc.if_else(whole, pc.binary_join_element_wise(nodes, ids, "-"), "")
        carriers: pa.Array | str = ""
        for index in (shared_carrier, slot.carrier):
            if index is not None:
                own = values.cell_ids(rows, index)
                carriers = pc.if_else(pc.equal(own, ""), carriers, own)
        return self.census.encode(ids, carriers)

    def _dbm(self, rows: Rows, index: int) -> Floats:
        """A column of levels, in dBm if its unit is known."""
        names, column = rows.heading.names, rows.columns[index]
        if pa.types.is_string(column.type) and flags(pc.ends_with(column, "m")).any():
            column = pc.replace_substring_regex(column, r"(?i)\s*dbm$", "")
            rows = replace(rows, columns=[column] * len(names))
        level = self.level_numbers.read(rows, index)
        # ns-3's DlRsrpSinrStats.txt is in watts, and does not say so.
        unit = "w" if "ComponentCarrierId" in names else stated_unit(names[index], "power")
        if unit in ("w", "mw") and not (level < 0).any():
            where = f"{rows.heading.source}: {shown(names[index])}"
            in_dbm = converted(np.where(level > 0, level, np.nan), unit, "power", where)
            return np.where(level == 0, 0, in_dbm)
        return level

    def _heard(self, rows: Rows, slot: Slot, level: Floats, row: Integers) -> Floats:
        """The levels, with NaN for the numbers that stand for "not heard", which are counted."""
        census, heard = self.census, values.is_heard(level)
        other, strong = values.is_other_unit(level), heard & (level > -31)
        census.levels.update(
            dBm=int(heard.sum()), weak=int((heard & ~strong).sum()), other=int(other.sum())
        )
        if (odd := other | strong).any() and not census.first_other and slot.rsrp is not None:
            census.first_other = (
                f"{rows.where(row[odd.argmax()])}: {level[odd.argmax()]:g} in column "
                f"{shown(rows.heading.names[slot.rsrp])}"
            )
        self.reading.counts["dropped_not_heard"] += int((~heard & ~np.isnan(level)).sum())
        return np.where(heard, level, np.nan)


def _once(placed: Flags, terminal: Integers, times: Times, x: Floats, y: Floats) -> Flags:
    """The rows with a position, less those that repeat the row before, as a report's rows do."""
    changes = [since_last(column[placed]) != 0 for column in (terminal, times.values, x, y)]
    fresh = placed.copy()
    fresh[placed] = np.any(changes, axis=0) | (np.arange(placed.sum()) == 0)
    return fresh
