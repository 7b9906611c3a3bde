"""Reads the rows of station lists: positions as written, ids, capacities and radio settings."""

import re
from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from optran_xr.errors import InputError
from optran_xr.traces.column_use import EMPTY, NOT_USED, ColumnUse, as_attrs
from optran_xr.traces.fixes import Reading
from optran_xr.traces.station_columns import SettingColumns
from optran_xr.traces.station_quantities import Derivation
from optran_xr.traces.tables.names import LOOSE, parse_name
from optran_xr.traces.tables.positions import Positions
from optran_xr.traces.tables.roles import Roles
from optran_xr.traces.tables.rows import Rows
from optran_xr.traces.tables.sources import Table, read_table
from optran_xr.traces.text import shown

_OPENCELLID = ("radio", "mcc", "net", "area", "cell")
_SITE = re.compile("(?:id)?(?:site|[eg]nb|[eg]nodeb|tower|mast)(?:id|no|nr|number|name|code)?")
_CELL = re.compile("(?:id)?(?:(?:local)?cell|sector|antenna|ci|cid)(?:id|no|nr|number|name)?")


def read_list(tables: Sequence[Table], reading: Reading, units: Mapping[str, str]) -> pd.DataFrame:
    """The rows of these tables that have a position. `station` is "" where there is no id.

    The frame's attributes hold the account of the columns.
    """
    lists, uses = [], []
    for table in tables:
        reader, batches = None, []
        for rows in read_table(table, reading.options):
            reading.counts.update(rows.left_out)
            if len(rows):
                reader = reader or _ListReader(rows, reading, units)
                batches.append(reader.read(rows))
        reading.counts["skipped_files"] += reader is None
        if reader is not None:
            derived = Derivation(
                reader.once_each(pd.concat(batches, ignore_index=True)), reader.doubt
            )
            lists.append(derived.table)
            uses += reader.uses(derived.idle)
    if not lists:
        raise InputError(
            f"{reading.name} lists no stations: it has no rows of data from line 1 on."
        )
    if len({"capacity" in each for each in lists}) > 1:
        raise InputError(
            f"{reading.name}: only some files have capacities. Add them to the others, or pass "
            "columns={'capacity': None}."
        )
    listed = pd.concat(lists, ignore_index=True)
    listed.attrs = {**as_attrs(uses)}
    return listed


class _ListReader:
    def __init__(self, rows: Rows, reading: Reading, units: Mapping[str, str]) -> None:
        self.reading = reading
        self.roles = roles = Roles(rows, reading.options, timed=False)
        # Settings come first, or a column of units that says "W" would be taken for west.
        self.settings = SettingColumns(roles, units, reading.doubts)
        self.positions = Positions(roles, reading)
        self.capacity = roles.pick("capacity", roles.filled("capacity"))
        self._capacities = [] if self.capacity is None else [self.capacity]
        numbers, axes = self.positions.numbers, self.positions.columns
        if len(axes) == 2:  # they show best whether 1.815 has a decimal point
            numbers.learn(rows, axes + self._capacities, self.positions.angles)
        self.settings.settle(numbers)
        self.ids = self._pick_ids()
        if len(self.ids) == 1:
            roles.found["id"] = self.ids[0]
        self.site = self._pick_site()
        reading.columns = reading.columns or roles.describe()

    def _named_like(self, pattern: re.Pattern[str]) -> list[int]:
        """The columns with such a name that hold something: ids before names, then by name."""
        keys = [parse_name(name).key for name in self.roles.names]
        taken = {index for role, index in self.roles.found.items() if role != "id"}
        found = [i for i, key in enumerate(keys) if pattern.fullmatch(key) and i not in taken]
        filled = [index for index in found if not self.roles.is_empty(index)]
        return sorted(filled, key=lambda index: ("name" in keys[index], keys[index]))

    def _pick_ids(self) -> list[int]:
        """The columns that name a station: the likeliest one that tells all stations apart.

        Where none does, a site and a cell's number on it may, perhaps with the cell's carrier.
        """
        roles, found = self.roles, self.roles.found
        if "id" in roles.chosen:
            alone = [found["id"]] if "id" in found else []
            with_site = alone and "site" in found and not roles.is_unique(found["id"])
            return [found["site"], *alone] if with_site else alone
        keys = [parse_name(name).key for name in roles.names]
        if set(_OPENCELLID) <= set(keys):
            return [keys.index(key) for key in _OPENCELLID]
        by_name = sorted(roles.filled("station"), key=lambda pair: (pair[0], keys[pair[1]]))
        candidates = [index for _, index in by_name]
        sites = [found["site"]] if "site" in found else self._named_like(_SITE)
        carriers = [found[r] for r in ("band", "carrier", "earfcn", "frequency") if r in found]
        cells = self._named_like(_CELL)
        choices = [*product(candidates), *product(sites, cells), *product(sites, cells, carriers)]
        for columns in map(list, choices):
            if len(_joined(roles.rows, columns).unique()) == len(roles.rows):
                return columns
        # If sites share cell numbers, site and cell are the best id even where one pair repeats.
        for site, cell in product(sites[:1], cells[:1]):
            if roles.distinct(site, cell) > max(map(roles.distinct, [site, cell, *candidates])):
                return [site, cell]
        return candidates[:1] or sites[:1]

    def _pick_site(self) -> int | None:
        if "site" in self.roles.chosen:
            return self.roles.found.get("site")
        sites = [i for i in self._named_like(_SITE) if not self.roles.is_unique(i)]
        return sites[0] if sites else None

    def read(self, rows: Rows) -> pd.DataFrame:
        x, y, _ = self.positions.read(rows, self._capacities)
        placed = ~(np.isnan(x) | np.isnan(y))
        self.reading.counts["dropped_empty"] += len(rows) - int(placed.sum())
        rows = rows.filter(placed)
        listed = {"station": _joined(rows, self.ids).to_pylist(), "x": x[placed], "y": y[placed]}
        if self.capacity is not None:
            listed["capacity"] = self.positions.numbers.read(rows, self.capacity)
            if (wrong := ~(listed["capacity"] >= 0)).any():
                raise rows.error(
                    wrong.argmax(),
                    "the capacity is missing or negative. Give a number (0 for a station that is "
                    f"off, inf for no limit), or pass {self.roles.offer({'capacity': None})}.",
                )
        if self.site is not None:
            listed["site"] = np.array(rows.labels(self.site).to_pylist(), object)
        return pd.DataFrame(listed | self.settings.read(rows, self.positions.numbers))

    def once_each(self, listed: pd.DataFrame) -> pd.DataFrame:
        """A table of counters lists its stations again at each time. A trace is refused."""
        roles = self.roles
        if not self.ids or "id" in roles.chosen or 2 * listed["station"].nunique() > len(listed):
            return listed
        named = any(sureness < LOOSE for sureness, _ in roles.candidates("time"))
        stamps = [i for i in roles.free() if roles.look(i) in ("stamp", "clock", "date")]
        if not (
            named or any(roles.distinct(*self.ids, i) > roles.distinct(*self.ids) for i in stamps)
        ):
            return listed
        once = listed.drop_duplicates(ignore_index=True)
        if once["station"].is_unique:
            self.reading.counts["merged_repeats"] += len(listed) - len(once)
            return once
        if named:
            raise roles.error(
                "it gives each id at several times, like a trace. For stations that move, use "
                "open_trace(path).rename(terminal='station'); to make a station of each row, "
                f"pass {roles.offer({'id': None})}."
            )
        return listed

    def doubt(self, role: str, sentence: str) -> None:
        """Add a warning about the column that has this role."""
        name = shown(self.roles.names[self.roles.found[role]])
        self.reading.doubts.append(f"{self.roles.rows.heading.source}: {name} {sentence}")

    def uses(self, idle: set[str]) -> list[ColumnUse]:
        """What became of each column, if the `idle` roles added nothing."""
        roles = self.roles
        held = [(r, i) for r, i in roles.found.items() if r.removeprefix("unit of ") not in idle]
        held += [("id", index) for index in self.ids]
        held += [] if self.site is None else [("site", self.site)]
        units = {each.index: each.unit_in_words() for each in self.settings.columns.values()}
        if self.positions.angles:
            units |= dict.fromkeys(self.positions.columns, "degrees")
        else:
            units |= zip(self.positions.columns, self.positions.units, strict=True)
        uses = []
        for index, name in enumerate(roles.names):
            if used_as := " and ".join(dict.fromkeys(role for role, i in held if i == index)):
                uses.append(ColumnUse(name.strip(), used_as, units.get(index, "")))
            elif name.strip() or not roles.is_empty(index):
                label = name.strip() or f"column {index + 1}"
                uses.append(ColumnUse(label, EMPTY if roles.is_empty(index) else NOT_USED))
        return uses


def _joined(rows: Rows, columns: list[int]) -> pa.Array:
    parts = [rows.labels(index) for index in columns] or [pa.repeat("", len(rows))]
    return pc.binary_join_element_wise(*parts, "-")
