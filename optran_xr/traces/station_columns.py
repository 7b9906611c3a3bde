"""Finds the columns of a station list that describe the radio, and reads each in its unit."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from optran_xr.arrays import Flags, Floats
from optran_xr.errors import InputError, suggest
from optran_xr.radio_settings import LIST_ROLES, Setting
from optran_xr.traces.tables.clock import mostly
from optran_xr.traces.tables.names import parse_name, setting_of, stated_unit
from optran_xr.traces.tables.numbers import Numbers, without_missing
from optran_xr.traces.tables.roles import Roles, find_column
from optran_xr.traces.tables.rows import Rows
from optran_xr.traces.text import shown
from optran_xr.traces.units import converted, is_unit, spelled

_NO_BEARING = r"(?i)^(omni.*|nd|isotropic)$"
_AMOUNT = r"(?i)^([-+−]?[\d.,]+(e[-+]?\d+)? ?[a-z°]{0,8}|omni.*|nd|isotropic)$"
# What files write for "not known". The second kind is a mark only where it is not plausible.
_MARKS = (-99999, -9999, -999, 999, 9999, 99999, 32767, 65535, 2147483647)
_WEAK_MARKS = (-99, -1, 0)
# The units that a column may turn out to be in, the likeliest first.
_LIKELY_UNITS = {
    "power": ("W", "dBm", "mW", "0.1 dBm"),
    "gain": ("dBi", "0.1 dBi", "0.01 dBi"),
    "length": ("m", "ft", "cm"),
    "angle": ("degrees", "0.1 degrees"),
    "frequency": ("Hz", "kHz", "MHz", "GHz", "RB"),
}
_USUAL_WATTS = (0.1, 0.2, 0.25, 0.5, 1, 2, 5, 10, 20, 40, 60, 80)
_MOST_USUAL_DBM = 56  # 400 W
_LTE_MEGAHERTZ = {6: 1.4, 15: 3, 25: 5, 50: 10, 75: 15, 100: 20}  # by resource blocks
_BLOCKS = ("rb", "rbs", "prb", "prbs")

_YES, _NO = "true|yes|y|1|-1", "false|no|n|0"  # Access and Atoll write -1 for true
_ON = "on|active|activated|enabled|unlocked|on.?air|in.?service|in.?use|live|operational|up"
_OFF = (
    "off|inactive|deactivated|disabled|locked|off.?air|out.?of.?service|not.?active|down|planned"
    "|decommissioned|dismantled"
)
# For each flag, the words that set it and those that clear it.
_FLAGS = {
    "active": (f"{_YES}|{_ON}", f"{_NO}|{_OFF}"),
    "inactive": (f"{_YES}|{_OFF}", f"{_NO}|{_ON}"),
    "omni": (f"{_YES}|o|nd|omni.*", f"{_NO}|d|dir.*|sector.*|panel"),
}
_CHANNELS = ("earfcn", "nr_arfcn")
# A column that the user names for the first role is read in one of the others if its name says so.
_KINDS_OF = {
    "power": ("eirp", "erp", "element_power"),
    "tilt": ("elevation_angle",),
    "frequency": _CHANNELS,
}
_SUPERSEDED_BY = {"z": "height", "mechanical_tilt": "tilt", "electrical_tilt": "tilt"}


@dataclass
class Column:
    """A column with a role. `unit` is that of cells without one; `source` is where it came from."""

    setting: Setting
    index: int
    sureness: float = 0.0
    unit: str = ""
    source: str = "assumed"
    unit_column: int | None = None
    own_units: tuple[str, ...] = ()  # those in its cells, or in the column of units
    has_bare_cells: bool = True


class SettingColumns:
    """The radio's columns in one table. What is in doubt is added to `doubts`."""

    def __init__(self, roles: Roles, units: Mapping[str, str], doubts: list[str]) -> None:
        self.roles, self.units, self.doubts = roles, units, doubts
        self.columns: dict[str, Column] = {}
        for role, kinds in _KINDS_OF.items():
            for kind in kinds:
                if role in roles.found and _tells_kind(roles.names[roles.found[role]], kind):
                    roles.found[kind] = roles.found.pop(role)
        # What the user has named stands in for the setting that it gives.
        stood_in = {role for role, kinds in _KINDS_OF.items() if roles.found.keys() & kinds}
        for role in sorted(LIST_ROLES, key=lambda role: role not in _CHANNELS):
            if role in roles.found:
                self._add(role, roles.found[role], sureness=-1)
            elif role not in {*roles.chosen, *stood_in, "band", "site"}:
                self._propose(role)

    def settle(self, numbers: Numbers) -> None:
        """Try each column on the first rows. One whose name or values are in doubt is left out."""
        self.numbers = numbers
        for role, column in list(self.columns.items()):
            try:
                self._try(column)
            except InputError as error:
                if self._is_meant(column):
                    raise
                self._leave_out(role, error)
        if "band" not in self.roles.chosen:  # last, since it takes what is no frequency after all
            self._propose("band")
        self._doubt_half_a_tilt()
        read = {key for role, column in self.columns.items() for key in self._keys(role, column)}
        if unknown := [key for key in self.units if key not in read]:
            raise self.roles.error(
                f"units= gives the unit of {unknown[0]!r}, but no such column was read."
                f"{suggest(unknown[0], read)} Name it in columns= too. {self.roles.listing()}"
            )

    def _doubt_half_a_tilt(self) -> None:
        roles, read = self.roles, [role for role in self.columns if role.endswith("tilt")]
        left = [
            i for i in roles.free() if "tilt" in roles.names[i].lower() and self._fits("tilt", i)
        ]
        if len(read) == len(left) == 1 and not any(role.endswith("tilt") for role in roles.chosen):
            used = roles.found[read[0]]
            if "total" not in roles.names[used].lower():
                both = {"mechanical_tilt": used, "electrical_tilt": left[0], "tilt": None}
                self.doubts.append(
                    f"{roles.rows.heading.source}: the tilt was read from "
                    f"{shown(roles.names[used])}, without {shown(roles.names[left[0]])}. If they "
                    f"add up, pass {roles.offer(both)}; if not, {roles.offer({'tilt': used})}."
                )

    def read(self, rows: Rows) -> dict[str, NDArray[np.generic]]:
        """For each role: numbers in our unit, labels, or flags as 1, 0 and NaN."""
        return {role: self._values(rows, column) for role, column in self.columns.items()}

    def unit_of(self, column: Column) -> str:
        """A column's unit, and where that came from, in words."""
        if not column.setting.quantity:
            return ""
        holder = "its cells" if column.unit_column is None else self.roles.names[column.unit_column]
        own = f"{' and '.join(column.own_units)}, from {holder.strip()}"
        common = f"{spelled(column.unit) or column.setting.units}, {column.source}"
        return "; ".join([own] * bool(column.own_units) + [common] * column.has_bare_cells)

    def _propose(self, role: str) -> None:
        roles = self.roles
        if _SUPERSEDED_BY.get(role) in roles.found:
            return
        named = [(setting_of(roles.names[index], role), index) for index in roles.free()]
        ranked = sorted((said[0], i) for said, i in named if said and self._fits(role, i, said[0]))
        try:
            if (index := roles.pick(role, ranked)) is not None:
                self._add(role, index, ranked[0][0])
        except InputError as error:
            self._leave_out(role, error)

    def _fits(self, role: str, index: int, sureness: float = 0) -> bool:
        """Whether a column that a name proposes holds the right kind of value."""
        setting = LIST_ROLES[role]
        if self.roles.is_empty(index):
            return False
        if role in _FLAGS and sureness >= 2:  # a "status" or a "type" must say it in words
            words = f"{_ON}|{_OFF}" if role == "active" else "omni.*"
            return any(re.fullmatch(words, cell.lower()) for cell in self._distinct(index))
        if setting.choices:
            return set(self._distinct(index)) <= set(setting.choices)
        if role == "frequency" and sureness >= 2 and self.roles.found.keys() & _CHANNELS:
            return False  # a band's nominal frequency, where the exact one is known
        if setting.quantity or role in (*_CHANNELS, "channel"):
            return any(map(str.isdigit, "".join(self._distinct(index))))
        return True

    def _distinct(self, index: int) -> list[str]:
        return without_missing(self.roles.rows.text(index)).drop_null().unique().to_pylist()

    def _leave_out(self, role: str, error: InputError) -> None:
        self.columns.pop(role, None)
        self.roles.found.pop(role, None)
        self.roles.found.pop(f"unit of {role}", None)
        what = f"flag {role!r}" if role in _FLAGS else role
        self.doubts.append(f"No {what} was read from {error}")

    def _is_meant(self, column: Column) -> bool:
        """Whether a fault in this column is the user's to mend. Most work needs no radio."""
        if column.sureness < 0:
            return True
        if column.setting.name == "frequency" and column.source == "assumed":
            return False  # it may number the carriers, and then serves as the band
        numeric = bool(column.setting.quantity) and mostly(
            self.roles.rows.text(column.index), _AMOUNT
        )
        return numeric and column.sureness < 2

    def _keys(self, role: str, column: Column) -> list[str]:
        """The keys of `units=` that mean this column."""
        named_as = [general for general, kinds in _KINDS_OF.items() if role in kinds]
        keys = [role, self.roles.names[column.index], *named_as * (column.sureness < 0)]
        return keys if column.setting.quantity else []

    def _add(self, role: str, index: int, sureness: float) -> None:
        """Take a column, with the unit that the user, a column of units or its name gives."""
        column = self.columns[role] = Column(LIST_ROLES[role], index, sureness)
        if not (quantity := column.setting.quantity):
            return
        name, said = self.roles.names[index], setting_of(self.roles.names[index], role)
        if unit := said[1] if said else stated_unit(name, quantity):
            column.unit, column.source = unit, "from the name"
        told = next(
            (self.units[key] for key in self._keys(role, column) if key in self.units), None
        )
        if told is None:
            column.unit_column = self._unit_column(column)
        elif _is_unit(told, quantity) or not (found := find_column(self.roles.names, told)):
            column.unit, column.source = told, "from units="
        else:
            column.unit_column = found[0]
        if column.unit_column is not None:
            self.roles.found[f"unit of {role}"] = column.unit_column

    def _unit_column(self, column: Column) -> int | None:
        """One that is named as this column's unit, else the next or a "Unit", if it holds units."""
        quantity, free = str(column.setting.quantity), self.roles.free()
        nearby = [column.index + 1] * (column.index + 1 in free)
        for index in free:
            key = parse_name(self.roles.names[index]).key
            if (of := re.fullmatch("(.*?)(?:units?|uom)", key)) and not self.roles.is_empty(index):
                if setting_of(of[1], column.setting.name):
                    return index
                nearby += [index] * (not of[1] and not column.unit)
        holds_units = (
            index
            for index in nearby
            if (cells := self._distinct(index)) and all(_is_unit(cell, quantity) for cell in cells)
        )
        return next(holds_units, None)

    def _try(self, column: Column) -> None:
        rows, setting = self.roles.rows, column.setting
        if setting.quantity:
            amounts, units = self._amounts(rows, column)
            bare = amounts[(units == "") & ~np.isnan(amounts)]
            column.own_units = tuple(filter(None, dict.fromkeys(units.tolist())))
            column.has_bare_cells = len(bare) > 0
            if column.source == "assumed":
                self._without_unit(column, bare[~np.isin(bare, _MARKS + _WEAK_MARKS)])
        self._values(rows, column)

    def _without_unit(self, column: Column, amounts: Floats) -> None:
        """Our unit is assumed, but not in silence if the numbers look like another."""
        setting = column.setting
        if not len(amounts):
            return
        where = f"{self.roles.rows.heading.source}: {shown(self.roles.names[column.index])}"
        likely = _plausible_units(amounts, setting)
        if setting.name == "frequency" and not (amounts % 1).any():
            likely = [unit for unit in likely if unit != "GHz"]  # 1, 2 and 3 number the carriers
        other = ""
        if setting.quantity == "frequency" and len(likely) == 1 and likely != ["Hz"]:
            column.unit, column.source = likely[0], "by its size"
            self.doubts.append(
                f"{where} has no unit, and was read in {likely[0]}, the only one in which it is "
                f"plausible. If that is right, say so with {self._offer(column, likely)}."
            )
        elif setting.name == "azimuth" and (abs(amounts) < 6.3).all() and (amounts % 0.5).any():
            other = "radians"
        elif setting.quantity == "power" and "dBm" in likely:
            too_high = setting.name == "power" and amounts.max() > _MOST_USUAL_DBM
            usual = setting.name == "power" and np.isin(amounts, _USUAL_WATTS).all()
            other = "W" if too_high or usual else ""
        if other:
            self.doubts.append(
                f"{where} has no unit, and was read in {setting.units}, but its values look like "
                f"{other}. Say which with {self._offer(column, [other, setting.units])}."
            )

    def _offer(self, column: Column, units: list[str]) -> str:
        """For each unit, the whole option that states it."""
        keys = self._keys(column.setting.name, column)
        kept = {key: unit for key, unit in self.units.items() if key not in keys}
        return " or ".join(f"units={kept | {column.setting.name: unit}!r}" for unit in units)

    def _or_without(self, column: Column) -> str:
        role = column.setting.name
        chosen = next((r for r, kinds in _KINDS_OF.items() if role in kinds), role)
        roles = [chosen, role] if column.sureness < 0 else [role]
        return f"To do without, pass {self.roles.offer(dict.fromkeys(roles))}."

    def _values(self, rows: Rows, column: Column) -> NDArray[np.generic]:
        if column.setting.name in _FLAGS:
            return self._flags(rows, column)
        if column.setting.quantity:
            return self._measures(rows, column)
        return np.array(
            without_missing(rows.labels(column.index)).fill_null("").to_pylist(), object
        )

    def _flags(self, rows: Rows, column: Column) -> Floats:
        role = column.setting.name
        text = without_missing(pc.utf8_lower(rows.text(column.index))).fill_null("")
        is_set, is_clear, is_empty = (
            pc.match_substring_regex(text, f"^({words})$").to_numpy(zero_copy_only=False)
            for words in (*_FLAGS[role], "")
        )
        if role == "omni" and column.sureness >= 2:  # a type of antenna: all others have a bearing
            return pc.starts_with(text, "omni").to_numpy(zero_copy_only=False).astype(float)
        if (unknown := ~(is_set | is_clear | is_empty)).any():
            raise rows.error(
                row := unknown.argmax(),
                f"{shown(rows.text(column.index)[row].as_py())} in column "
                f"{shown(rows.heading.names[column.index])} is neither yes nor no. Write one of "
                f"them. {self._or_without(column)}",
            )
        return np.where(is_empty, np.nan, is_set)

    def _amounts(self, rows: Rows, column: Column) -> tuple[Floats, NDArray[np.str_]]:
        """The numbers as written, and the unit that each has in its cell or beside it, or ""."""
        text = rows.text(column.index)
        if column.setting.name in ("azimuth", "beamwidth"):
            all_round = "360" if column.setting.name == "beamwidth" else ""
            text = pc.replace_substring_regex(text, _NO_BEARING, all_round)
        elif column.setting.quantity == "frequency":
            text = pc.replace_substring_regex(text, r"(\d ?M)$", r"\1Hz")
        try:
            alone = replace(rows, columns=[text] * len(rows.columns))
            amounts, units = self.numbers.with_units(alone, column.index)
        except InputError as error:
            raise InputError(f"{error} {self._or_without(column)}") from None
        if column.unit_column is not None:
            beside = without_missing(rows.text(column.unit_column)).fill_null("").to_pylist()
            units = np.where(units == "", np.array(beside, str), units)
        return amounts, np.where(np.isnan(amounts), "", units)

    def _measures(self, rows: Rows, column: Column) -> Floats:
        setting, name = column.setting, shown(rows.heading.names[column.index])
        amounts, units = self._amounts(rows, column)
        units = np.where((units == "") & ~np.isnan(amounts), column.unit, units)
        values = amounts.copy()
        for unit in dict.fromkeys(units.tolist()):
            if unit and not _is_unit(unit, str(setting.quantity)):
                raise rows.error(
                    (units == unit).argmax(),
                    f"{name} is in {unit!r:.60}, which is not a known unit of {setting.quantity}. "
                    f"Convert it to {setting.units}, or give its unit in units=. "
                    f"{self._or_without(column)}",
                )
            values[units == unit] = _in_our_unit(amounts[units == unit], unit, setting)

        odd = ~np.isnan(amounts) & ~_within(values, setting.plausible)
        marked = np.isin(amounts, _MARKS) | (odd & np.isin(amounts, _WEAK_MARKS))
        if marked.any():
            told = (
                f"{amounts[marked][0]:.0f} in column {name} was taken to mark a missing value, "
                f"so {marked.sum():,} of the stations have the default {setting.name}."
            )
            self.doubts.append(str(rows.error(marked.argmax(), told)))
        self._refuse_implausible(rows, column, np.where(marked, np.nan, amounts), units, values)
        return np.where(marked, np.nan, values)

    def _refuse_implausible(
        self, rows: Rows, column: Column, amounts: Floats, units: NDArray[np.str_], values: Floats
    ) -> None:
        """`values` are the `amounts` in our unit. The user's own word holds within the limits."""
        setting, given = column.setting, ~np.isnan(amounts)
        impossible = given & ~_within(values, setting.limits)
        odd = given & ~_within(values, setting.plausible) & (column.source != "from units=")
        if not (wrong := impossible if impossible.any() else odd).any():
            return
        row = wrong.argmax()
        unit = spelled(units[row].item()) or setting.units
        remedy = "Correct or empty the cell"
        if likely := _plausible_units(amounts[given], setting):
            remedy += f", or if the column is in another unit pass {self._offer(column, likely)}"
        if not impossible.any():
            remedy += f". If the value is meant, pass {self._offer(column, [unit])}"
        error = rows.error(
            row,
            f"{amounts[row]:g} {unit} in column {shown(rows.heading.names[column.index])} is not "
            f"a plausible {setting.name}. {remedy}. {self._or_without(column)}",
        )
        if impossible.any() or setting.quantity not in ("length", "angle"):
            raise error
        self.doubts.append(str(error))  # drones and satellites do have such heights and tilts


def _tells_kind(name: str, kind: str) -> bool:
    """Whether a name is that of this kind of quantity, or has its word: "EIRP per sector"."""
    word = kind.removesuffix("_power").removesuffix("_angle")
    return bool(setting_of(name, kind)) or word in re.findall("[a-z]+", name.lower())


def _is_unit(unit: str, quantity: str) -> bool:
    return is_unit(unit, quantity) or (quantity == "frequency" and unit.lower() in _BLOCKS)


def _in_our_unit(amounts: Floats, unit: str, setting: Setting) -> Floats:
    """NaN for a count of resource blocks that LTE does not have."""
    if unit.lower() in _BLOCKS:
        return np.array([_LTE_MEGAHERTZ.get(count, np.nan) for count in amounts]) * 1e6
    return converted(amounts, unit, str(setting.quantity), setting.name)


def _within(values: Floats, bounds: tuple[float, float]) -> Flags:
    return (bounds[0] <= values) & (values <= bounds[1])


def _plausible_units(amounts: Floats, setting: Setting) -> list[str]:
    return [
        unit
        for unit in _LIKELY_UNITS[str(setting.quantity)]
        if _within(_in_our_unit(amounts, unit, setting), setting.plausible).all()
    ]
