"""Reads the rows of station lists: positions as written, ids, capacities and radio settings."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from optran_xr.errors import InputError
from optran_xr.traces.fixes import Reading
from optran_xr.traces.tables.clock import mostly
from optran_xr.traces.tables.names import LOOSE, SETTINGS, parse_name, setting_of, stated_unit
from optran_xr.traces.tables.positions import Positions
from optran_xr.traces.tables.roles import Roles
from optran_xr.traces.tables.rows import Rows
from optran_xr.traces.tables.sources import Table, read_table

_CELL_ID = ("radio", "mcc", "net", "area", "cell")
_NO_BEARING = r"(?i)^(omni.*|nd|isotropic)$"
_SETTING = r"(?i)^([-+−]?[\d.,]+(e[-+]?\d+)? ?[a-z°]{0,8}|omni.*|nd|isotropic)$"


def read_list(tables: Sequence[Table], reading: Reading) -> pd.DataFrame:
    """The rows of these tables that have a position. `station` is "" where there is no id."""
    batches = []
    for table in tables:
        reader = None
        for rows in read_table(table, reading.options):
            reading.counts.update(rows.left_out)
            if len(rows):
                reader = reader or _ListReader(rows, reading)
                batches.append(reader.read(rows))
        reading.counts["skipped_files"] += reader is None
    if not batches:
        raise InputError(
            f"{reading.name} lists no stations: it has no rows of data from line 1 on."
        )
    if len({"capacity" in batch for batch in batches}) > 1:
        raise InputError(
            f"{reading.name}: only some files have capacities. Add them to the others, or pass "
            "columns={'capacity': None}."
        )
    return pd.concat(batches, ignore_index=True)


class _ListReader:
    def __init__(self, rows: Rows, reading: Reading) -> None:
        self.reading = reading
        self.roles = roles = Roles(rows, reading.options, timed=False)
        self.positions = Positions(roles, reading)
        self.capacity = roles.pick("capacity", roles.filled("capacity"))
        self.ids = self._pick_ids(roles)
        for role in SETTINGS:
            if role not in roles.chosen:
                self._pick_setting(role)
        reading.columns = reading.columns or roles.describe()

    def _pick_ids(self, roles: Roles) -> list[int]:
        """The columns that name a station: the surest that tells all of them apart."""
        if "id" in roles.chosen:
            return [roles.found["id"]] if "id" in roles.found else []
        keys = [parse_name(name).key for name in roles.names]
        if set(_CELL_ID) <= set(keys):
            return [keys.index(key) for key in _CELL_ID]
        by_name = sorted(roles.filled("station"), key=lambda pair: (pair[0], keys[pair[1]]))
        if not (candidates := [index for _, index in by_name]):
            return []
        best = next(filter(roles.is_unique, candidates), candidates[0])
        timed = any(sureness < LOOSE for sureness, _ in roles.candidates("time"))
        if timed and 2 * len(roles.rows.text(best).unique()) <= len(roles.rows):
            raise roles.error(
                "it gives each id at several times, like a trace. For stations that move, use "
                "open_trace(path).rename(terminal='station'); to make a station of each row, "
                f"pass {roles.offer({'id': None})}."
            )
        roles.found["id"] = best
        return [best]

    def _pick_setting(self, role: str) -> None:
        """Take the surest column. One that is in doubt is left out, as most work needs no radio."""
        roles = self.roles
        if role == "z" and "height" in roles.found:
            return
        if role.endswith("_tilt") and "tilt" in roles.found:
            return
        named = [(setting_of(name, role), index) for index, name in enumerate(roles.names)]
        ranked = sorted(
            (said[0], index)
            for said, index in named
            if said and index not in roles.found.values() and not roles.is_empty(index)
            if not SETTINGS[role] or any(map(str.isdigit, "".join(roles.cells(index))))
        )
        try:
            if (index := roles.pick(role, ranked)) is not None:
                self._setting(roles.rows, role)
        except InputError as error:
            index = roles.found.pop(role, None)
            if index is not None and ranked[0][0] < 1 and mostly(roles.rows.text(index), _SETTING):
                raise
            self.reading.doubts.append(f"No {role} was read from {error}")

    def _setting(self, rows: Rows, role: str) -> np.ndarray:
        index = self.roles.found[role]
        if (quantity := SETTINGS[role]) is None:
            return np.array(rows.labels(index).to_pylist(), object)
        if role == "azimuth":
            bearings = pc.replace_substring_regex(rows.text(index), _NO_BEARING, "")
            rows = replace(rows, columns=[bearings] * len(rows.columns))
        name = rows.heading.names[index]
        said = setting_of(name, role)
        try:
            unit = said[1] if said else stated_unit(name, quantity)
            return self.positions.numbers.measure(rows, index, quantity, unit)
        except InputError as error:
            raise InputError(
                f"{error} To do without, pass {self.roles.offer({role: None})}."
            ) from None

    def read(self, rows: Rows) -> pd.DataFrame:
        x, y, _ = self.positions.read(rows, [] if self.capacity is None else [self.capacity])
        placed = ~(np.isnan(x) | np.isnan(y))
        self.reading.counts["dropped_empty"] += len(rows) - int(placed.sum())
        rows = rows.filter(placed)
        parts = [rows.labels(index) for index in self.ids] or [pa.repeat("", len(rows))]
        labels = pc.binary_join_element_wise(*parts, "-").to_pylist()
        listed = {"station": labels, "x": x[placed], "y": y[placed]}
        if self.capacity is not None:
            listed["capacity"] = self.positions.numbers.read(rows, self.capacity)
            if (wrong := ~(listed["capacity"] >= 0)).any():
                raise rows.error(
                    wrong.argmax(),
                    "the capacity is missing or negative. Give a number (0 for a station that is "
                    f"off, inf for no limit), or pass {self.roles.offer({'capacity': None})}.",
                )
        listed |= {role: self._setting(rows, role) for role in SETTINGS if role in self.roles.found}
        frame = pd.DataFrame(listed)
        if tilts := [role for role in listed if role.endswith("tilt")]:
            frame = frame.drop(columns=tilts).assign(tilt=frame[tilts].sum(axis=1, min_count=1))
        return frame
