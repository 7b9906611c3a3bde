"""Reads one column of a station list: as labels, as yes and no, or as numbers in our unit."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from optran_xr.arrays import Flags, Floats
from optran_xr.errors import InputError
from optran_xr.radio_settings import Setting
from optran_xr.traces.tables.clock import mostly
from optran_xr.traces.tables.numbers import Numbers, without_missing
from optran_xr.traces.tables.roles import Roles
from optran_xr.traces.tables.rows import Rows, flags
from optran_xr.traces.text import shown
from optran_xr.traces.units import converted, is_unit, spelled

Units = NDArray[np.str_]

VAGUE = 2  # the sureness of a name such as "type", "status" or "direction"
ASSUMED, FROM_USER = "assumed", "from units="

_YES, _NO = "true|yes|y|1|-1", "false|no|n|0"  # Microsoft Access writes -1 for true
_ON = "on|active|activated|enabled|unlocked|on.?air|in.?service|in.?use|live|operational|up"
_OFF = (
    "off|inactive|deactivated|disabled|locked|off.?air|out.?of.?service|not.?active|down|planned"
    "|decommissioned|dismantled"
)
# For each flag: the words that set it, those that clear it, and those that make a vague name sure.
FLAG_WORDS = {
    "active": (f"{_YES}|{_ON}", f"{_NO}|{_OFF}", f"{_ON}|{_OFF}"),
    "inactive": (f"{_YES}|{_OFF}", f"{_NO}|{_ON}", f"{_ON}|{_OFF}"),
    "omni": (f"{_YES}|o|nd|omni.*", f"{_NO}|d|dir.*|sector.*|panel", "omni.*"),
}

_NO_BEARING = r"(?i)^(omni.*|nd|isotropic)$"
_AMOUNT = r"(?i)^([-+−]?[\d.,]+(e[-+]?\d+)? ?[a-z°]{0,8}|omni.*|nd|isotropic)$"
# What files write for "not known". The second kind is a mark only where it is not plausible.
_MARKS = (-99999, -9999, -999, 32767, 65535, 2147483647)
_WEAK_MARKS = (-99, -1, 0, 999, 9999, 99999)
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


@dataclass
class LabelColumn:
    """A column with a role. What is in doubt about its values is added to `doubts`."""

    roles: Roles
    doubts: list[str]
    setting: Setting
    index: int
    sureness: float  # of its name; 0 is surest
    named_as: str | None  # the role that the user gave it in columns=

    @property
    def name(self) -> str:
        return shown(self.roles.names[self.index])

    @property
    def is_surely_meant(self) -> bool:
        """Whether a bad value is an error. Otherwise the column is left out with a warning."""
        return self.named_as is not None

    @property
    def how_to_leave_out(self) -> str:
        left_out = dict.fromkeys([self.named_as or self.setting.name, self.setting.name])
        return f"To do without, pass {self.roles.offer(left_out)}."

    def unit_in_words(self) -> str:
        """Its unit, and where that came from."""
        return ""

    def settle(self, numbers: Numbers) -> None:
        """Decide from the table's first rows how to read it, and try that on them."""
        self.read(self.roles.rows, numbers)

    def read(self, rows: Rows, numbers: Numbers) -> NDArray[np.generic]:
        labels = without_missing(rows.labels(self.index)).fill_null("")
        return np.array(labels.to_pylist(), object)


class FlagColumn(LabelColumn):
    """Yes is 1, no is 0, and an empty cell is NaN."""

    def read(self, rows: Rows, numbers: Numbers) -> Floats:
        text = without_missing(pc.utf8_lower(rows.text(self.index))).fill_null("")
        is_set, is_clear, is_spelt_out, is_empty = (
            flags(pc.match_substring_regex(text, f"^({words})$"))
            for words in (*FLAG_WORDS[self.setting.name], "")
        )
        if self.setting.name == "omni" and self.sureness >= VAGUE:
            return is_spelt_out.astype(float)  # every other type of antenna has a bearing
        if (unknown := ~(is_set | is_clear | is_empty)).any():
            row = unknown.argmax()
            raise rows.error(
                row,
                f"{shown(rows.text(self.index)[row].as_py())} in column {self.name} is neither "
                f"yes nor no. Write one of them. {self.how_to_leave_out}",
            )
        return np.where(is_empty, np.nan, is_set)


@dataclass
class NumberColumn(LabelColumn):
    """`unit` is that of the cells that have none of their own, nor one in the column of units."""

    unit: str = ""
    unit_source: str = ASSUMED
    unit_column: int | None = None
    other_units: Mapping[str, str] = field(default_factory=dict)  # the rest of the user's units=
    _own_units: tuple[str, ...] = ()
    _has_bare_cells: bool = True

    @property
    def is_surely_meant(self) -> bool:
        if self.named_as is not None:
            return True
        if self.setting.name == "frequency" and self.unit_source == ASSUMED:
            return False  # it may number the carriers, and then serves as the band
        return self.sureness < VAGUE and mostly(self.roles.rows.text(self.index), _AMOUNT)

    def unit_in_words(self) -> str:
        holder = "its cells" if self.unit_column is None else self.roles.names[self.unit_column]
        parts = []
        if self._own_units:
            parts.append(f"{' and '.join(self._own_units)}, from {holder.strip()}")
        if self._has_bare_cells:
            parts.append(f"{spelled(self.unit) or self.setting.units}, {self.unit_source}")
        return "; ".join(parts)

    def settle(self, numbers: Numbers) -> None:
        amounts, units = self._as_written(self.roles.rows, numbers)
        bare = amounts[(units == "") & ~np.isnan(amounts)]
        self._own_units = tuple(filter(None, dict.fromkeys(units.tolist())))
        self._has_bare_cells = len(bare) > 0
        if self.unit_source == ASSUMED and len(bare := bare[~np.isin(bare, _MARKS + _WEAK_MARKS)]):
            self._doubt_assumed_unit(bare)
        super().settle(numbers)

    def read(self, rows: Rows, numbers: Numbers) -> Floats:
        setting = self.setting
        amounts, units = self._as_written(rows, numbers)
        units = np.where((units == "") & ~np.isnan(amounts), self.unit, units)
        values = amounts.copy()
        for unit in dict.fromkeys(units.tolist()):
            if unit and not is_unit_of(setting, unit):
                raise rows.error(
                    (units == unit).argmax(),
                    f"{self.name} is in {unit!r:.60}, which is not a known unit of "
                    f"{setting.quantity}. Convert it to {setting.units}, or give its unit in "
                    f"units=. {self.how_to_leave_out}",
                )
            values[units == unit] = self._in_our_unit(amounts[units == unit], unit)
        odd = ~_within(values, setting.plausible)
        if (marked := np.isin(amounts, _MARKS) | (odd & np.isin(amounts, _WEAK_MARKS))).any():
            told = (
                f"{amounts[marked][0]:.0f} in column {self.name} was taken to mark a missing "
                f"value, so {marked.sum():,} of the stations have no {setting.name}."
            )
            self.doubts.append(str(rows.error(marked.argmax(), told)))
        self._refuse_implausible(rows, np.where(marked, np.nan, amounts), units, values)
        return np.where(marked, np.nan, values)

    def _as_written(self, rows: Rows, numbers: Numbers) -> tuple[Floats, Units]:
        """The numbers, and the unit that each has in its cell or in the column of units, or ""."""
        text = rows.text(self.index)
        if self.setting.name in ("azimuth", "beamwidth"):
            all_round = "360" if self.setting.name == "beamwidth" else ""
            text = pc.replace_substring_regex(text, _NO_BEARING, all_round)
        elif self.setting.quantity == "frequency":
            text = pc.replace_substring_regex(text, r"(\d ?M)$", r"\1Hz")
        try:
            alone = replace(rows, columns=[text] * len(rows.columns))
            amounts, units = numbers.with_units(alone, self.index)
        except InputError as error:
            raise InputError(f"{error} {self.how_to_leave_out}") from None
        if self.unit_column is not None:
            beside = without_missing(rows.text(self.unit_column)).fill_null("")
            beside = pc.utf8_slice_codeunits(beside, 0, 60).to_pylist()
            units = np.where(units == "", np.array(beside, str), units)
        return amounts, np.where(np.isnan(amounts), "", units)

    def _doubt_assumed_unit(self, amounts: Floats) -> None:
        """Warn if the default unit was assumed, and the numbers look like another unit."""
        setting, likely = self.setting, self._plausible_units(amounts)
        has_none = f"{self.roles.rows.heading.source}: {self.name} has no unit, and was read in"
        if setting.name == "frequency" and not (amounts % 1).any():
            likely = [unit for unit in likely if unit != "GHz"]  # 1, 2 and 3 number the carriers
        if setting.quantity == "frequency" and len(likely) == 1 and likely != ["Hz"]:
            self.unit, self.unit_source = likely[0], "by its size"
            self.doubts.append(
                f"{has_none} {likely[0]}, the only one in which it is plausible. If that is right, "
                f"say so with {self._offer(likely)}."
            )
            return
        other = None
        if setting.name == "azimuth" and (abs(amounts) < 6.3).all() and (amounts % 0.5).any():
            other = "radians"
        elif setting.name == "power" and "dBm" in likely:
            is_watts = amounts.max() > _MOST_USUAL_DBM or np.isin(amounts, _USUAL_WATTS).all()
            other = "W" if is_watts else None
        if other:
            self.doubts.append(
                f"{has_none} {setting.units}, but its values look like {other}. Say which with "
                f"{self._offer([other, setting.units])}."
            )

    def _refuse_implausible(
        self, rows: Rows, amounts: Floats, units: Units, values: Floats
    ) -> None:
        """`values` are the `amounts` in our unit. With units=, only the hard limits apply."""
        setting, given = self.setting, ~np.isnan(amounts)
        impossible = given & ~_within(values, setting.limits)
        odd = given & ~_within(values, setting.plausible) & (self.unit_source != FROM_USER)
        if not (wrong := impossible if impossible.any() else odd).any():
            return
        row = wrong.argmax()
        unit = spelled(units[row].item()) or setting.units
        remedy = "Correct or empty the cell"
        if likely := self._plausible_units(amounts[given]):
            remedy += f", or if the column is in another unit pass {self._offer(likely)}"
        if not impossible.any():
            remedy += f". If the value is meant, pass {self._offer([unit])}"
        error = rows.error(
            row,
            f"{amounts[row]:g} {unit} in column {self.name} is not a plausible {setting.name}. "
            f"{remedy}. {self.how_to_leave_out}",
        )
        if impossible.any() or setting.quantity not in ("length", "angle"):
            raise error
        self.doubts.append(str(error))  # drones and satellites do have such heights and tilts

    def _in_our_unit(self, amounts: Floats, unit: str) -> Floats:
        """NaN for a count of resource blocks that LTE does not have."""
        if unit.lower() in _BLOCKS:
            return np.array([_LTE_MEGAHERTZ.get(count, np.nan) for count in amounts]) * 1e6
        return converted(amounts, unit, str(self.setting.quantity), self.name)

    def _plausible_units(self, amounts: Floats) -> list[str]:
        return [
            unit
            for unit in _LIKELY_UNITS[str(self.setting.quantity)]
            if _within(self._in_our_unit(amounts, unit), self.setting.plausible).all()
        ]

    def _offer(self, units: list[str]) -> str:
        """For each unit, the whole option that states it."""
        options = ({**self.other_units, self.setting.name: unit} for unit in units)
        return " or ".join(f"units={option!r}" for option in options)


def is_unit_of(setting: Setting, unit: str) -> bool:
    """Whether a column of this setting can be read in this unit."""
    in_blocks = setting.name == "bandwidth" and unit.lower() in _BLOCKS
    return in_blocks or is_unit(unit, str(setting.quantity))


def _within(values: Floats, bounds: tuple[float, float]) -> Flags:
    return (bounds[0] <= values) & (values <= bounds[1])
