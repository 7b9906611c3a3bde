"""Chooses the plane in which distances are metres, and carries positions onto it."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from pyproj import CRS, Proj, Transformer
from pyproj.exceptions import ProjError

from optran_xr.errors import InputError
from optran_xr.traces.fixes import LON_LAT, Reading

Floats = NDArray[np.float64]
LOCAL = "local"
MAX_DISTORTION = 0.01


def parse_crs(value: Any, name: str = "crs") -> CRS | None:
    """A geographic or projected CRS; None for none, and for "local", which means plain metres."""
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


def crs_of(dataset: xr.Dataset) -> CRS | None:
    """The CRS that a trace, a station list or a result carries."""
    holders = [dataset, *(dataset[name] for name in ("x", "terminal_x") if name in dataset)]
    return parse_crs(next((h.attrs["crs"] for h in holders if "crs" in h.attrs), None))


def source_crs(reading: Reading) -> CRS | None:
    """The CRS of the positions as the file has them: the file's word, else the user's."""
    stated, given = parse_crs(reading.crs), parse_crs(reading.options.crs)
    if stated is not None and stated.is_geographic and given is not None and given.is_geographic:
        return given
    return stated or given


def in_metres(crs: CRS) -> bool:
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


def transform(x: Floats, y: Floats, source: Any, target: Any) -> tuple[Floats, Floats]:
    """Positions in another CRS. Those that it cannot hold become infinite."""
    names = [crs.srs if isinstance(crs, CRS) else crs for crs in (source, target)]
    # pyproj takes an array of one for a number, so there is always one more.
    moved = _transformer(*names).transform(np.append(x, 0.0), np.append(y, 0.0), inplace=True)
    return moved[0][:-1].reshape(np.shape(x)), moved[1][:-1].reshape(np.shape(y))


@dataclass(frozen=True)
class Plane:
    """The way from a file's coordinates to the Dataset's."""

    source: CRS | None = None
    target: CRS | None = None

    def project(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Positions in metres."""
        if self.source is None or self.target is None or self.source.srs == self.target.srs:
            return x, y
        return transform(x, y, self.source, self.target)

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


def choose_plane(source: CRS | None, x: Floats, y: Floats, reading: Reading) -> Plane:
    """The plane for positions of which `x` and `y` are a sample.

    It is the CRS that the user asked for, else the file's own if that is true to 1% in metres,
    else one centred on the data.
    """
    if source is None:
        return Plane()
    lon, lat = (x, y) if source.is_geographic else transform(x, y, source, LON_LAT)
    on_earth = np.isfinite(lon) & np.isfinite(lat)
    if 2 * on_earth.sum() <= len(lon):
        raise InputError(f"{reading.name}: the positions do not fit {source.name}. Check crs=.")
    lon, lat = lon[on_earth], lat[on_earth]
    asked = parse_crs(reading.options.crs)
    if asked is not None and asked.is_projected and asked != source:
        if not in_metres(asked):
            raise InputError(
                f"{reading.name} has its own coordinate system, so crs= names the plane to project "
                f"onto, and {asked.name} is not in metres. Leave crs= out, or name one that is."
            )
        target = asked
    elif in_metres(source) and _distortion(source, lon, lat) <= MAX_DISTORTION:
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
            "and latitude are swapped, name them with columns=; if not, pass crs='EPSG:4326'."
        )
    return Plane(source, target)


def degrees_doubt(name: str) -> str:
    """The warning for x and y that may be longitude and latitude."""
    return (
        f"{name}: x and y look like degrees, but were read as metres. Pass crs='EPSG:4326' if "
        f"they are longitude and latitude, or crs={LOCAL!r} if they are metres."
    )
