"""The radio settings of new stations: those that are asked for, or those of the ones that exist."""

import warnings
from collections.abc import Mapping
from numbers import Real

import numpy as np
import pandas as pd
import xarray as xr

from optran_xr.errors import InputError, suggest
from optran_xr.radio.given_settings import check_limits, label_text
from optran_xr.radio_settings import STATION_SETTINGS
from optran_xr.traces.units import settings_in_our_units

Cell = Mapping[str, float | str]

_CARRIER = ("band", "carrier", "frequency")
# A new station is no sector, so it copies no angle.
_COPIED = [name for name, setting in STATION_SETTINGS.items() if setting.quantity != "angle"]


def checked_cell(cell: object) -> Cell:
    """`place_stations`' argument `cell`, with floats for numbers and text for labels."""
    if not isinstance(cell, Mapping | None):
        raise InputError(
            f"cell must be a dict such as {{'power': 30, 'band': 'n78'}}, not {cell!r:.60}."
        )
    checked: dict[str, float | str] = {}
    for name, value in (cell or {}).items():
        if (setting := STATION_SETTINGS.get(name)) is None:
            raise InputError(
                f"cell has no {name!r}.{suggest(name, STATION_SETTINGS)} It takes "
                f"{', '.join(STATION_SETTINGS)}."
            )
        if not setting.quantity:
            checked[name] = label_text(value)
        elif isinstance(value, Real) and not isinstance(value, bool):
            checked[name] = check_limits(np.array([value], float), setting, pd.Index(["cell"]))[0]
        else:
            raise InputError(
                f"cell: {name} must be a number in {setting.units}, not {value!r:.60}."
            )
    return checked


def equipped(new: xr.Dataset, old: xr.Dataset | None, cell: Cell) -> xr.Dataset:
    """`new`, with each setting that it lacks from `cell`, or else from the stations that exist."""
    lacks_carrier, lacks_power = _lacking(new, _CARRIER), _lacking(new, ["power"])
    for name, value in cell.items():
        units = STATION_SETTINGS[name].units
        new = _filled(new, name, xr.Variable((), value, {"units": units} if units else {}))
    if old is None or not (names := [name for name in _COPIED if name in old]):
        return new
    peers, guessed = _peers(old, cell)
    copied = {}
    for name in names:
        holders = peers if name in _CARRIER or peers.sizes["station"] else old
        if name not in cell and len(values := pd.unique(holders[name].values.ravel())) == 1:
            copied[name] = value = values[0]
            wanted = lacks_carrier if name in _CARRIER else True
            new = _filled(new, name, xr.Variable((), value, old[name].attrs), wanted)
    chosen = []
    if guessed and lacks_carrier.any():
        carrier = [_in_words(old, name, copied[name]) for name in _CARRIER if name in copied]
        chosen.append(f"the commonest carrier ({', '.join(carrier)})")
    if "power" in old and "power" not in cell and lacks_power.any():
        default = f"a macro cell's power of {STATION_SETTINGS['power'].default:g} dBm"
        own = not pd.isna(copied.get("power"))
        chosen.append(_in_words(old, "power", copied["power"]) if own else default)
    if chosen:
        warnings.warn(
            f"The new stations get {' and '.join(chosen)}. Say what kind of cell is added, as in "
            "cell={'power': 30, 'height': 10, 'band': ...}.",
            stacklevel=4,
        )
    return new


def in_common_units(first: xr.Dataset, second: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    """Both, with each setting in our unit if they have it in different ones."""
    differing = [
        name
        for name in STATION_SETTINGS.keys() & first.data_vars.keys() & second.data_vars.keys()
        if first[name].attrs.get("units") != second[name].attrs.get("units")
    ]
    first, second = (
        each.assign(settings_in_our_units(each[differing]).data_vars) for each in (first, second)
    )
    return first, second


def _peers(old: xr.Dataset, cell: Cell) -> tuple[xr.Dataset, bool]:
    """Those on the commonest carrier that fits `cell`, and whether another would have fitted."""
    if not (names := [name for name in _CARRIER if name in old]):
        return old, False
    first = settings_in_our_units(old).isel(time=0, missing_dims="ignore")
    carriers = first.reset_coords()[[*names, "x"]].to_dataframe()[names]
    carriers = carriers.map(label_text).reset_index(drop=True)
    for name in cell.keys() & _CARRIER:
        carriers = carriers[carriers.reindex(columns=[name])[name] == label_text(cell[name])]
    kinds = carriers.groupby(names, sort=False).ngroup()
    commonest = kinds.index[kinds.isin(kinds.mode()[:1])]
    return old.isel(station=commonest, time=0, missing_dims="ignore"), kinds.nunique() > 1


def _lacking(stations: xr.Dataset, names: list[str] | tuple[str, ...]) -> xr.Variable:
    """Which stations have none of these settings."""
    lacking = xr.Variable("station", np.ones(stations.sizes["station"], bool))
    for name in stations.variables.keys() & names:
        given = stations.variables[name]
        lacking = lacking & (given.isnull() | (given.astype(object) == ""))
    return lacking


def _filled(
    stations: xr.Dataset, name: str, value: xr.Variable, wanted: xr.Variable | bool = True
) -> xr.Dataset:
    """With `value` for the wanted stations that lack this setting."""
    if not (gaps := _lacking(stations, [name]) & wanted).any():
        return stations
    stations, holder = in_common_units(stations, xr.Dataset({name: value}))
    value = holder.variables[name]
    own = stations.variables.get(name, xr.Variable((), np.nan))
    if value.dtype.kind not in "fiu":
        own, value = own.astype(object), value.astype(object)
    filled = xr.where(gaps, value, own)
    return stations.assign({name: (filled.dims, filled.data, value.attrs)})


def _in_words(stations: xr.Dataset, name: str, value: float) -> str:
    if not STATION_SETTINGS[name].quantity:
        return f"{name} {label_text(value)!r}"
    units = stations[name].attrs.get("units", STATION_SETTINGS[name].units)
    if units == "Hz":
        return f"{value / 1e6:g} MHz"
    return f"a {name} of {value:.4g} {units}"
