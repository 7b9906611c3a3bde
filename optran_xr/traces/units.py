"""The units that we know, and what each is in ours. An unknown unit never counts as 1."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from optran_xr.errors import InputError
from optran_xr.radio_settings import STATION_SETTINGS, UNITS


def _named(sizes: Mapping[str, float]) -> dict[str, float]:
    return {name: size for names, size in sizes.items() for name in names.split()}


def _metric(prefix: str) -> str:
    return " ".join(prefix + word for word in ("meter", "meters", "metre", "metres"))


METRES = _named(
    {
        f"m {_metric('')}": 1.0,
        f"km {_metric('kilo')}": 1e3,
        f"dm {_metric('deci')}": 0.1,
        f"cm {_metric('centi')}": 1e-2,
        f"mm {_metric('milli')}": 1e-3,
        "ft feet foot international_foot international_feet": 0.3048,
        "ftus usft us_ft us_survey_foot us_survey_feet": 1200 / 3937,
        "yd yard yards": 0.9144,
        "mi mile miles": 1609.344,
        "nmi nautical_mile nautical_miles": 1852.0,
    }
)
SECONDS = _named(
    {
        "s sec secs second seconds": 1.0,
        "ms msec millis millisecond milliseconds": 1e-3,
        "us μs µs micros microsecond microseconds": 1e-6,
        "ns nanos nanosecond nanoseconds": 1e-9,
        "min mins minute minutes": 60.0,
        "h hr hrs hour hours": 3600.0,
        "d day days": 86400.0,
        "week weeks": 604800.0,
    }
)
_COMPASS = " ".join(
    f"{word}{side}"
    for word in ("degree", "degrees")
    for side in ("", "_east", "_north", "_e", "_n", "e", "n")
)
DEGREES = _named({f"deg ° dd wgs84 decimal_degrees {_COMPASS}": 1.0})
DEGREES |= _named({"rad radian radians": 180 / math.pi})
HERTZ = _named({"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9})
MILLIWATTS = _named({"mw milliwatt milliwatts": 1.0, "w watt watts": 1e3, "kw": 1e6})
# Units in decibels differ by an offset, not by a factor.
_DBM = {"dbm": 0.0, "dbw": 30.0}
_DBI = {"dbi": 0.0, "db": 0.0, "dbd": 2.15}

# For each quantity: our unit, the factors to it, and the offsets.
QUANTITIES: dict[str, tuple[str, Mapping[str, float], Mapping[str, float]]] = {
    "length": (UNITS["length"], METRES, {}),
    "time": ("s", SECONDS, {}),
    "angle": (UNITS["angle"], DEGREES, {}),
    "frequency": (UNITS["frequency"], HERTZ, {}),
    "power": (UNITS["power"], MILLIWATTS, _DBM),
    "gain": (UNITS["gain"], {}, _DBI),
    "loss": (UNITS["loss"], {}, {"db": 0.0}),
}


def _scale_and_unit(unit: object) -> tuple[float, str]:
    """Split "0.1 dBm" into 0.1 and "dbm". "MW" is refused, since it would read as "mW"."""
    parts = re.fullmatch(r"(\d+\.?\d*(?:e[-+]?\d+)?)?\s*(.*)", str(unit).strip(), re.DOTALL)
    assert parts is not None
    name = "" if parts[2] in ("Mm", "Ms", "MW") else parts[2].lower()
    return float(parts[1] or 1), re.sub(r"[\s-]+", "_", name)


def size_of(unit: object, sizes: Mapping[str, float]) -> float | None:
    """What `unit`, such as "km" or "100 m", is in ours. None if it is not among `sizes`."""
    scale, name = _scale_and_unit(unit)
    return sizes[name] * scale if name in sizes else None


def is_unit(unit: object, quantity: str) -> bool:
    """Whether `converted` knows this unit."""
    _, factors, sums = QUANTITIES[quantity]
    return bool(size_of(unit, factors)) or _scale_and_unit(unit)[1] in sums


def converted(values: Any, unit: object, quantity: str, name: str) -> Any:
    """`values`, which are in `unit`, in our unit of this quantity. No unit means ours."""
    ours, factors, sums = QUANTITIES[quantity]
    if unit is None or not str(unit).strip():
        return values
    scale, decibels = _scale_and_unit(unit)
    if (added := sums.get(decibels)) is not None:
        return values * scale + added if added or scale != 1 else values
    if not (size := size_of(unit, factors)):
        raise InputError(
            f"{name} is in {unit!r:.60}, which is not a known unit of {quantity}. Convert it to "
            f"{ours}, or correct its unit."
        )
    if quantity == "power":
        with np.errstate(divide="ignore", invalid="ignore"):
            return 10 * np.log10(values * np.float64(size))
    return values if size == 1 else values * np.float64(size)


def spelled(unit: str) -> str:
    """A unit in its usual case, such as "MHz" for "mhz"."""
    usual = ("Hz", "kHz", "MHz", "GHz", "mW", "W", "kW", "dB", "dBm", "dBW", "dBi", "dBd")
    return next((each for each in usual if each.lower() == unit.lower()), unit)


def settings_in_our_units(stations: xr.Dataset, name: str = "stations") -> xr.Dataset:
    """The stations, with each radio setting that states another unit converted."""
    for key, setting in STATION_SETTINGS.items():
        given = stations.variables.get(key)
        if given is not None and setting.quantity and given.dtype.kind in "fiu":
            unit = given.attrs.get("units")
            values = converted(given.data, unit, setting.quantity, f"{name}: {key}")
            attrs = given.attrs | {"units": setting.units}
            stations = stations.assign({key: (given.dims, values, attrs)})
    return stations
