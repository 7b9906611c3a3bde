"""Finds the columns of a station list that describe the radio, and where each has its unit."""

import re
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from optran_xr.errors import InputError, suggest
from optran_xr.radio_settings import LIST_ROLES
from optran_xr.traces.station_values import (
    FLAG_WORDS,
    FROM_USER,
    VAGUE,
    FlagColumn,
    LabelColumn,
    NumberColumn,
    is_unit_of,
)
from optran_xr.traces.tables.names import parse_name, setting_of, stated_unit
from optran_xr.traces.tables.numbers import Numbers, without_missing
from optran_xr.traces.tables.roles import Roles, find_column
from optran_xr.traces.tables.rows import Rows
from optran_xr.traces.text import shown

_CHANNELS = ("earfcn", "nr_arfcn")
# A column named in columns= may hold a related quantity, as "EIRP" does for the power.
_KINDS_OF = {
    "power": ("eirp", "erp", "element_power"),
    "tilt": ("elevation_angle",),
    "frequency": _CHANNELS,
}
_SUPERSEDED_BY = {"z": "height", "mechanical_tilt": "tilt", "electrical_tilt": "tilt"}


class SettingColumns:
    """The radio's columns in one table, by role. What is in doubt is added to `doubts`."""

    def __init__(self, roles: Roles, units: Mapping[str, str], doubts: list[str]) -> None:
        self.roles, self.units, self.doubts = roles, units, doubts
        self.columns: dict[str, LabelColumn] = {}
        self._unit_keys: set[str] = set()  # what `units` may have
        named_as = {role: role for role in roles.found}
        for role, kinds in _KINDS_OF.items():
            for kind in kinds:
                if role in roles.found and _tells_kind(roles.names[roles.found[role]], kind):
                    roles.found[kind], named_as[kind] = roles.found.pop(role), role
        # A related quantity that the user has named takes the place of its setting.
        stood_in = {role for role, kinds in _KINDS_OF.items() if roles.found.keys() & kinds}
        for role in sorted(LIST_ROLES, key=lambda role: role not in _CHANNELS):
            if role in roles.found:
                self._add(role, 0.0, named_as[role])
            elif role not in {*roles.chosen, *stood_in, "band", "site"}:
                self._propose(role)
        if unknown := [key for key in units if key not in self._unit_keys]:
            raise roles.error(
                f"units= gives the unit of {unknown[0]!r}, but no such column was read."
                f"{suggest(unknown[0], self._unit_keys)} Name it in columns= too. {roles.listing()}"
            )

    def settle(self, numbers: Numbers) -> None:
        """Try each column on the first rows. One whose name or values are in doubt is left out."""
        for role, column in list(self.columns.items()):
            try:
                column.settle(numbers)
            except InputError as error:
                if column.is_surely_meant:
                    raise
                self._leave_out(role, error)
        if "band" not in self.roles.chosen:  # last, since it takes what is no frequency after all
            self._propose("band")
        self._doubt_half_a_tilt()

    def read(self, rows: Rows, numbers: Numbers) -> dict[str, NDArray[np.generic]]:
        """For each role: numbers in our unit, labels, or flags as 1, 0 and NaN."""
        return {role: column.read(rows, numbers) for role, column in self.columns.items()}

    def _propose(self, role: str) -> None:
        roles = self.roles
        if _SUPERSEDED_BY.get(role) in roles.found:
            return
        named = [(setting_of(roles.names[index], role), index) for index in roles.free()]
        ranked = sorted((said[0], i) for said, i in named if said and self._fits(role, i, said[0]))
        try:
            if roles.pick(role, ranked) is not None:
                self._add(role, ranked[0][0], None)
        except InputError as error:
            self._leave_out(role, error)

    def _fits(self, role: str, index: int, sureness: float = 0) -> bool:
        """Whether a column that a name proposes holds the right kind of value."""
        setting = LIST_ROLES[role]
        if not (cells := self._distinct(index)):
            return False
        if role in FLAG_WORDS and sureness >= VAGUE:
            return any(re.fullmatch(FLAG_WORDS[role][2], cell.lower()) for cell in cells)
        if setting.choices:
            return set(cells) <= set(setting.choices)
        if role == "frequency" and sureness >= VAGUE and self.roles.found.keys() & _CHANNELS:
            return False  # a band's nominal frequency, where the exact one is known
        if setting.quantity or role in (*_CHANNELS, "channel"):
            return any(map(str.isdigit, "".join(cells)))
        return True

    def _distinct(self, index: int) -> list[str]:
        return without_missing(self.roles.rows.text(index)).drop_null().unique().to_pylist()

    def _add(self, role: str, sureness: float, named_as: str | None) -> None:
        setting = LIST_ROLES[role]
        kind = FlagColumn if role in FLAG_WORDS else LabelColumn
        column = (NumberColumn if setting.quantity else kind)(
            self.roles, self.doubts, setting, self.roles.found[role], sureness, named_as
        )
        if isinstance(column, NumberColumn):
            self._find_unit(column)
        self.columns[role] = column

    def _leave_out(self, role: str, error: InputError) -> None:
        self.columns.pop(role, None)
        self.roles.found.pop(role, None)
        self.roles.found.pop(f"unit of {role}", None)
        what = f"flag {role!r}" if role in FLAG_WORDS else role
        self.doubts.append(f"No {what} was read from {error}")

    def _find_unit(self, column: NumberColumn) -> None:
        """A column's unit comes from units=, else from a column of units, else from its name."""
        setting, name = column.setting, self.roles.names[column.index]
        said = setting_of(name, setting.name)
        if unit := said[1] if said else stated_unit(name, str(setting.quantity)):
            column.unit, column.unit_source = unit, "from the name"
        keys = (setting.name, name, column.named_as or name)
        self._unit_keys.update(keys)
        column.other_units = {key: unit for key, unit in self.units.items() if key not in keys}
        told = next((self.units[key] for key in keys if key in self.units), None)
        if told is None:
            column.unit_column = self._unit_column(column)
        elif is_unit_of(setting, told) or not (found := find_column(self.roles.names, told)):
            column.unit, column.unit_source = told, FROM_USER
        else:
            column.unit_column = found[0]
        if column.unit_column is not None:
            self.roles.found[f"unit of {setting.name}"] = column.unit_column

    def _unit_column(self, column: NumberColumn) -> int | None:
        """One that is named as this column's unit, else the next or a "Unit", if it holds units."""
        free = self.roles.free()
        nearby = [column.index + 1] if column.index + 1 in free else []
        for index in free:
            owner = re.fullmatch("(.*?)(?:units?|uom)", parse_name(self.roles.names[index]).key)
            if owner and setting_of(owner[1], column.setting.name) and self._distinct(index):
                return index
            if owner and not owner[1] and not column.unit:
                nearby.append(index)
        for index in nearby:
            cells = self._distinct(index)
            if cells and all(is_unit_of(column.setting, cell) for cell in cells):
                return index
        return None

    def _doubt_half_a_tilt(self) -> None:
        """Warn if only one of two tilt columns is read: the tilt is usually their sum."""
        roles = self.roles
        read = [column for role, column in self.columns.items() if role.endswith("tilt")]
        named = [index for index in roles.free() if "tilt" in roles.names[index].lower()]
        left = [index for index in named if self._fits("tilt", index)]
        if len(read) != 1 or len(left) != 1 or any(role.endswith("tilt") for role in roles.chosen):
            return
        if "total" not in (used := read[0]).name.lower():
            both = {"mechanical_tilt": used.index, "electrical_tilt": left[0], "tilt": None}
            self.doubts.append(
                f"{roles.rows.heading.source}: the tilt was read from {used.name}, without "
                f"{shown(roles.names[left[0]])}. If they add up, pass {roles.offer(both)}; if not, "
                f"{roles.offer({'tilt': used.index})}."
            )


def _tells_kind(name: str, kind: str) -> bool:
    """Whether a name is that of this kind of quantity, or has its word: "EIRP per sector"."""
    word = kind.removesuffix("_power").removesuffix("_angle")
    return bool(setting_of(name, kind)) or word in re.findall("[a-z]+", name.lower())
