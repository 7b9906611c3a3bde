"""Chooses the plane in which distances are metres, and carries positions onto it."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS, Proj, Transformer
from pyproj.exceptions import ProjError

from optran_xr.arrays import Floats
from optran_xr.errors import InputError
from optran_xr.traces.fixes import Reading
from optran_xr.traces.stated import LOCAL, LON_LAT, frame_of, parse_crs
from optran_xr.traces.units import DEGREES, converted, size_of

MAX_DISTORTION = 0.01


def crs_of(dataset: xr.Dataset) -> CRS | None:
    """The CRS that a trace, a station list or a result carries."""
    return parse_crs(frame_of(dataset).crs)


def in_units_of(
    crs: CRS | None, x: Any, y: Any, units: tuple[Any, Any], name: str
) -> tuple[Any, Any]:
    """Positions in these `units`, in those of `crs`; in metres if there is no CRS."""
    angles = crs is not None and crs.is_geographic
    size = 1.0 if crs is None else crs.axis_info[0].unit_conversion_factor
    size = math.degrees(size) if angles else size
    scaled = []
    for axis, values, unit in zip("xy", (x, y), units, strict=True):
        if (unit := unit or units[0] or units[1]) is not None:
            if crs is not None and not angles and size_of(unit, DEGREES):
                raise InputError(
                    f"{name}: {axis} is in {unit!r}, but {crs.name} is a plane. Correct either."
                )
            where = f"{name}: {axis}" + (f", in {crs.name}," if crs and angles else "")
            factor = converted(1.0, unit, "angle" if angles else "length", where) / size
            # A CRS in US survey feet is what "ft" means there; 2 ppm of an easting is a metre.
            values = values if abs(factor - 1) < 1e-5 else values * np.float64(factor)
        scaled.append(values)
    return scaled[0], scaled[1]


def source_crs(reading: Reading) -> CRS | None:
    """The CRS of the positions in the file: the one that it states, or else the user's."""
    stated, given = parse_crs(reading.crs), parse_crs(reading.options.crs)
    if stated is not None and stated.is_geographic and given is not None and given.is_geographic:
        return given
    return stated or given


def is_metric(crs: CRS) -> bool:
    """Whether coordinates in this CRS are metres on a plane."""
    return crs.is_projected and crs.axis_info[0].unit_conversion_factor == 1


@lru_cache(maxsize=32)
def _transformer(source: str, target: str) -> Transformer:
    try:
        found = Transformer.from_crs(source, target, always_xy=True)
    except ProjError as error:
        raise InputError(f"crs: {source} cannot be converted to {target} ({error}).") from None
    # Each thread builds its own copy, and from a pipeline that needs no search of the database.
    plain = found.definition.startswith("proj=pipeline")
    return Transformer.from_pipeline(found.definition) if plain else found


def transform(
    x: Floats, y: Floats, source: CRS | str | None, target: CRS | str | None
) -> tuple[Floats, Floats]:
    """Positions in another CRS. Those that it cannot hold become infinite."""
    names = [crs.srs if isinstance(crs, CRS) else crs for crs in (source, target)]
    # pyproj treats an array of one element as a scalar, so a spare element is added.
    moved = _transformer(*names).transform(np.append(x, 0.0), np.append(y, 0.0), inplace=True)
    return moved[0][:-1].reshape(np.shape(x)), moved[1][:-1].reshape(np.shape(y))


@dataclass(frozen=True)
class Plane:
    """The transformation from a file's coordinates to the Dataset's."""

    source: CRS | None = None
    target: CRS | None = None

    def project(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Positions in metres."""
        return transform(x, y, self.source, self.target) if self.moves else (x, y)

    @cached_property
    def moves(self) -> bool:
        """Whether the transformation changes any coordinate."""
        return self.source is not None and self.target is not None and self.source != self.target

    def starting_from(self, crs: object) -> "Plane":
        """The transformation from another CRS to the same plane."""
        return Plane(parse_crs(crs), self.target)

    @property
    def attrs(self) -> dict[str, str]:
        """The `crs` attribute, if there is one."""
        return {} if self.target is None else {"crs": self.target.srs}


def _centred(lon: Floats, lat: Floats) -> CRS:
    """Lambert's azimuthal projection about the median direction, which no glitch can move."""
    lon, lat = np.radians(lon), np.radians(lat)
    directions = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    x, y, z = np.median(directions, axis=1)
    centre = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]).round(1) + 0.0
    return CRS(f"+proj=laea +lat_0={centre[0]:g} +lon_0={centre[1]:g} +datum=WGS84 +units=m")


def _distortion(crs: CRS, lon: Floats, lat: Floats) -> float:
    """The relative error of short distances, at the worst positions but for a few glitches."""
    few = slice(None, None, len(lon) // 500 + 1)
    factors = Proj(crs).get_factors(np.tile(lon[few], 2), np.tile(lat[few], 2))
    errors = np.maximum(np.abs(factors.tissot_semimajor - 1), np.abs(factors.tissot_semiminor - 1))
    return float(np.quantile(np.nan_to_num(errors, nan=np.inf), 0.99, method="lower"))


@lru_cache(maxsize=32)
def is_true_everywhere(crs: CRS) -> bool:
    """Whether a CRS gives distances in metres to within 1%, in its whole area of use."""
    if not is_metric(crs) or (area := crs.area_of_use) is None or area.west > area.east:
        return False
    lon, lat = np.meshgrid(
        np.linspace(area.west, area.east, 5), np.linspace(area.south, area.north, 5)
    )
    return _distortion(crs, lon.ravel(), lat.ravel()) <= MAX_DISTORTION


def choose_plane(source: CRS | None, x: Floats, y: Floats, reading: Reading) -> Plane:
    """The plane for positions of which `x` and `y` are a sample.

    It is the CRS that the user asked for, else the file's own if that is true to 1% in metres,
    else one centred on the data.
    """
    if source is None:
        return Plane()
    plain = source.is_geographic and not source.is_derived
    lon, lat = (x, y) if plain else transform(x, y, source, LON_LAT)
    on_earth = (np.abs(lon) <= 360) & (np.abs(lat) <= 90)
    if 2 * on_earth.sum() <= len(lon):
        raise InputError(f"{reading.name}: the positions do not fit {source.name}. Check crs=.")
    lon, lat = lon[on_earth], lat[on_earth]
    asked = parse_crs(reading.options.crs)
    if asked is not None and asked.is_projected and asked != source:
        if not is_metric(asked):
            raise InputError(
                f"{reading.name} has its own coordinate system, so crs= names the plane to project "
                f"onto, and {asked.name} is not in metres. Leave crs= out, or name one that is."
            )
        target = asked
    elif is_metric(source) and _distortion(source, lon, lat) <= MAX_DISTORTION:
        target = source
    else:
        target = _centred(lon, lat)
    if (error := _distortion(target, lon, lat)) > MAX_DISTORTION:
        cause = f"{target.name} does not suit this area" if target is asked else None
        reading.doubts.append(
            f"{reading.name}: {cause or 'the area is too wide for one plane'}, and distances are "
            f"wrong by up to {error:.1%}. Split the data by region, or choose a plane with crs=."
        )
    middle = np.median(lat)
    if source.is_geographic and not -60 < middle < 83 and np.abs(lon).max() < 75 and asked is None:
        reading.doubts.append(
            f"{reading.name}: the positions lie at latitude {middle:.0f}, on the ice. If longitude "
            f"and latitude are swapped, {reading.swapping()}; if not, pass crs='EPSG:4326'."
        )
    return Plane(source, target)


def degrees_doubt(name: str) -> str:
    """The warning for x and y that may be longitude and latitude."""
    return (
        f"{name}: x and y look like degrees, but were read as metres. Pass crs='EPSG:4326' if "
        f"they are longitude and latitude, or crs={LOCAL!r} if they are metres."
    )
