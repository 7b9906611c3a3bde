"""The regions that cells are clipped to."""

import json
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import numpy as np
import shapely
from numpy.typing import ArrayLike
from shapely.errors import ShapelyError
from shapely.geometry import shape

from optran_xr.arrays import Floats
from optran_xr.errors import InputError

Domain: TypeAlias = shapely.Polygon | shapely.MultiPolygon
DomainLike: TypeAlias = "shapely.Geometry | Mapping[str, Any] | str | PathLike[str] | GeoInterface"

_DISK_SIDES = 256
_POINT_DIMS = ("station", "terminal")


class GeoInterface(Protocol):
    """An object that offers its geometry as GeoJSON, as those of geopandas do."""

    @property
    def __geo_interface__(self) -> Mapping[str, Any]: ...


def disk(radius: float = 1.0, *, center: ArrayLike = (0.0, 0.0)) -> shapely.Polygon:
    """A disk, as the regular polygon of 256 sides that just contains it.

    Parameters
    ----------
    radius : float
        The radius, above 0.
    center : (2,) array_like
        The x and y of the centre.

    Returns
    -------
    shapely.Polygon
        Its area is 0.005% above the disk's.

    Examples
    --------
    >>> round(disk(2).area, 2)
    12.57
    """
    middle = as_points([center], "center")[0]
    if not 0 < radius < np.inf or np.isnan(middle).any():
        raise InputError(f"A disk needs a center and a radius above 0, not {center!r}, {radius!r}.")
    corner = radius / np.cos(np.pi / _DISK_SIDES)
    return shapely.Point(middle).buffer(corner, quad_segs=_DISK_SIDES // 4)


def box(xmin: float, ymin: float, xmax: float, ymax: float) -> shapely.Polygon:
    """A rectangle with sides along the axes.

    Parameters
    ----------
    xmin, ymin, xmax, ymax : float
        Its lower left and upper right corners.

    Returns
    -------
    shapely.Polygon

    Examples
    --------
    >>> box(0, 0, 4, 2).area
    8.0
    """
    if not (-np.inf < xmin < xmax < np.inf and -np.inf < ymin < ymax < np.inf):
        raise InputError(
            f"A box needs finite xmin < xmax and ymin < ymax, not {(xmin, ymin, xmax, ymax)}."
        )
    return shapely.box(xmin, ymin, xmax, ymax)


def hull(points: ArrayLike) -> shapely.Polygon:
    """The convex hull of points. If they lie on one line, it gets a thin margin to give it an area.

    Parameters
    ----------
    points : (n, 2) array_like
        Rows with NaN, such as absent terminals, are left out.

    Returns
    -------
    shapely.Polygon

    Examples
    --------
    >>> hull([[0, 0], [4, 0], [0, 3], [1, 1]]).area
    6.0
    """
    located = as_points(points, "points")
    located = located[~np.isnan(located).any(axis=1)]
    if not len(located):
        raise InputError("points: a hull needs at least one point that is not NaN.")
    # One line through the points is far quicker to build than a geometry for each.
    outline = shapely.linestrings(np.vstack([located, located[:1]])).convex_hull
    span = float(np.ptp(located, axis=0).max())
    if outline.area > 1e-9 * span**2:
        return outline
    return outline.buffer(0.01 * span or 1.0, quad_segs=2)


def as_domain(domain: DomainLike) -> Domain:
    """Read and check a domain, the region that cells are clipped to.

    Parameters
    ----------
    domain : shapely geometry, GeoJSON or path
        Polygons, with or without holes, in the stations' coordinates. GeoJSON may be a mapping,
        text, a file or anything with ``__geo_interface__``. Several features are joined.

    Returns
    -------
    shapely.Polygon or shapely.MultiPolygon

    Examples
    --------
    >>> as_domain({"type": "Polygon", "coordinates": [[[0, 0], [4, 0], [0, 3], [0, 0]]]}).area
    6.0
    """
    parts = [domain] if isinstance(domain, shapely.Geometry) else _read_geojson(domain)
    for part in parts:
        if not isinstance(part, Domain):
            raise InputError(f"domain must be made of polygons, not a {part.geom_type}.")
        if not part.is_valid:
            raise InputError(
                f"domain is not a valid polygon: {shapely.is_valid_reason(part)}. "
                "Mend it, for example with shapely.make_valid."
            )
    region = parts[0] if len(parts) == 1 else shapely.union_all(parts)
    if region.area == 0:
        raise InputError("domain has no area. Pass a polygon that covers the terminals.")
    return region


def _read_geojson(source: DomainLike) -> list[shapely.Geometry]:
    try:
        if isinstance(source, str) and source.lstrip().startswith("{"):
            source = json.loads(source)
        elif isinstance(source, str | PathLike):
            # Only names and notes can be in a legacy code page, and those are not used.
            content = Path(source).read_bytes()
            source = json.loads(content.decode(json.detect_encoding(content), errors="replace"))
        return _geometries(getattr(source, "__geo_interface__", source))
    except (OSError, ValueError, LookupError, TypeError, AttributeError, ShapelyError) as error:
        raise InputError(
            f"domain must be a shapely polygon, GeoJSON or a GeoJSON file: {error}."
        ) from error


def _geometries(node: Any) -> list[shapely.Geometry]:
    if not isinstance(node, Mapping):
        raise TypeError(f"found {type(node).__name__}")
    if node["type"] == "Feature":
        return _geometries(node["geometry"])
    if node["type"] in ("FeatureCollection", "GeometryCollection"):
        members = node["features" if node["type"] == "FeatureCollection" else "geometries"]
        return [part for member in members for part in _geometries(member)]
    return [shape(node)]


def as_points(points: object, name: str) -> Floats:
    """An (n, 2) array of floats that are finite or NaN, or an error that names the argument."""
    if hasattr(points, "to_numpy"):  # columns named x and y are taken by name
        from optran_xr.labels import aligned_points

        dim = next((str(dim) for dim in getattr(points, "dims", ()) if dim in _POINT_DIMS), "point")
        points = aligned_points(points, name, dim, None)
    try:
        array = np.asarray(points, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers, an x and a y for each point.") from error
    if array.ndim != 2 or array.shape[1] != 2:
        raise InputError(f"{name} must have an x and a y for each point, not shape {array.shape}.")
    if np.isinf(array).any():
        raise InputError(f"{name} has an infinite coordinate. Use NaN for a missing position.")
    return array
