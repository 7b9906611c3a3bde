"""Convert projected polygons to longitude and latitude, as GeoJSON requires (RFC 7946)."""

from collections.abc import Callable, Sequence

import numpy as np
import shapely
from shapely.affinity import translate

from optran_xr.arrays import Floats
from optran_xr.geometry.domains import Domain

Projection = Callable[[Floats, Floats], tuple[Floats, Floats]]

# A straight edge on the map is a curve in degrees, so it gets a point at least this often.
_LONGEST_SEGMENT_METRES = 500.0


def in_degrees(cells: Sequence[Domain], crs: str) -> list[Domain]:
    """The cells as valid polygons in degrees. One that crosses the antimeridian is cut there."""
    from pyproj import Transformer

    project = Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform
    return [_cell(cell, project) for cell in shapely.segmentize(cells, _LONGEST_SEGMENT_METRES)]


def _cell(cell: Domain, project: Projection) -> Domain:
    pieces = []
    for part in _polygons(cell):
        area = _enclosed(part.exterior, project)
        for hole in part.interiors:
            area = area.difference(_enclosed(hole, project))
        pieces += _polygons(area)
    return pieces[0] if len(pieces) == 1 else shapely.MultiPolygon(pieces)


def _enclosed(ring: shapely.LinearRing, project: Projection) -> shapely.Geometry:
    longitude, latitude = project(*shapely.get_coordinates(ring).T)
    longitude = np.unwrap(longitude, period=360)
    corners = np.column_stack([longitude, latitude])
    if abs(longitude[-1] - longitude[0]) > 180:  # the ring goes once round a pole
        pole = np.copysign(90, latitude.mean())
        corners = np.vstack([corners, [longitude[-1], pole], [longitude[0], pole]])
    area = shapely.make_valid(shapely.Polygon(corners))
    if np.abs(longitude).max() <= 180:
        return shapely.MultiPolygon(_polygons(area))
    pieces = [
        translate(piece, -turn)
        for turn in (-360, 0, 360)
        for piece in _polygons(area.intersection(shapely.box(turn - 180, -90, turn + 180, 90)))
    ]
    return shapely.union_all(pieces)


def _polygons(geometry: shapely.Geometry) -> list[shapely.Polygon]:
    """A geometry's polygons, without the lines and points that a cut or a repair leaves behind."""
    parts = shapely.get_parts(shapely.get_parts(geometry))
    return [part for part in parts if isinstance(part, shapely.Polygon) and not part.is_empty]
