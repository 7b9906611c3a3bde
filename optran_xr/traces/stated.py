"""What a Dataset states of its positions: their CRS and their units.

pyproj is slow to import, so it is imported only once a CRS has to be parsed.
"""

import re
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import xarray as xr

from optran_xr.errors import InputError
from optran_xr.traces.units import DEGREES, METRES, size_of

if TYPE_CHECKING:
    from pyproj import CRS

LON_LAT = "EPSG:4326"
LOCAL = "local"
# The planes that the readers centre on the data, and UTM zones.
_TRUE_PLANE = re.compile(r"\+proj=laea [^k]*\+units=m( \+type=crs)?|EPSG:32[67]([0-5]\d|60)")


class Frame(NamedTuple):
    """What a Dataset says of its positions. None is where it says nothing."""

    crs: Any
    units: tuple[Any, Any]

    @property
    def is_true(self) -> bool:
        """Whether the attributes alone show that the positions are true metres."""
        metres = all(unit in (None, "m") or size_of(unit, METRES) == 1 for unit in self.units)
        return metres and (self.crs is None or bool(_TRUE_PLANE.fullmatch(str(self.crs))))


def frame_of(data: xr.Dataset | xr.DataArray, axes: tuple[Hashable, ...] = ("x", "y")) -> Frame:
    """The CRS and the units that `data` states for these two variables."""
    variables = variables_of(data)
    if axes[0] not in variables:
        axes = ("terminal_x", "terminal_y")
    said: list[Any] = [variables[axis].attrs if axis in variables else {} for axis in axes]
    units = tuple(str(attrs.get("units", "")).strip() or None for attrs in said)
    crs = data.attrs.get("crs", said[0].get("crs"))
    if isinstance(crs, str) and crs.lower() in ("", LOCAL):
        crs = None
    elif crs is None:
        holders = [data.attrs, said[0], variables[axes[0]].encoding if axes[0] in variables else {}]
        named = next((h["grid_mapping"] for h in holders if "grid_mapping" in h), None)
        names = [str(named).partition(":")[0]] if named else ["spatial_ref", "crs"]
        if mapping := next((variables[n].attrs for n in names if n in variables), None):
            crs = _crs_from_cf(mapping, size_of(units[0], METRES) or 1.0)
    angles = units[0] not in (None, "m") and size_of(units[0], DEGREES)
    if crs is None and (angles or said[0].get("standard_name") == "longitude"):
        crs = LON_LAT
    return Frame(crs, (units[0], units[1]))


def parse_crs(value: object, name: str = "crs") -> "CRS | None":
    """A geographic or projected CRS; None for none, and for "local", which means plain metres."""
    from pyproj import CRS
    from pyproj.exceptions import ProjError

    if value is None or (isinstance(value, str) and value.lower() in ("", LOCAL)):
        return None
    try:
        crs = CRS.from_user_input(value)
    except (ProjError, TypeError, ValueError):
        crs = None
    if crs is None or not (crs.is_geographic or crs.is_projected):
        raise InputError(
            f"{name}={value!r:.80} is not a geographic or projected coordinate system. Give a code "
            f"such as 'EPSG:32618', 'EPSG:4326' for degrees, or {LOCAL!r} for plain metres."
        )
    return crs


def _crs_from_cf(mapping: Mapping[Any, Any], metres: float) -> "CRS | None":
    """The CRS of a CF grid mapping, for coordinates whose unit is so many `metres`."""
    from pyproj import CRS
    from pyproj.exceptions import ProjError

    if not {"crs_wkt", "spatial_ref", "grid_mapping_name"} & set(mapping):
        return parse_crs(mapping.get("epsg_code") or mapping.get("proj4"), "the grid mapping")
    # CF has the false origin in the coordinates' unit, but many writers leave it in metres.
    origin = {k: mapping[k] * metres for k in ("false_easting", "false_northing") if k in mapping}
    try:
        fits = all(abs(value) < 1e8 for value in origin.values())
        return CRS.from_cf({**mapping, **(origin if fits else {})})
    except (ProjError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"The grid mapping cannot be read ({error!r:.200}). Correct it, or name the CRS in the "
            "attribute 'crs'."
        ) from None


def variables_of(data: xr.Dataset | xr.DataArray) -> Any:
    return data.variables if isinstance(data, xr.Dataset) else data.coords.variables
