"""The power diagram of weighted stations, from the lower convex hull of their lifted points."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.spatial import ConvexHull

from optran_xr.arrays import Floats, Integers
from optran_xr.errors import InputError
from optran_xr.geometry.domains import Domain, DomainLike, as_domain, as_points

# The scene is first scaled into the unit disk, where the power distance to a station of weight 0 is
# at most 4. These four dummy stations are too far away to get any of that disk. They make every
# real cell bounded, and keep the hull three-dimensional when the stations are few, on one line or
# on one circle.
_SENTINELS = np.array([[4.0, 0.0], [0.0, 4.5], [-5.0, 0.0], [0.0, -5.5]])
_LOWEST_WEIGHT = -4.0
_SHORTEST_EDGE = 1e-12
_STATIONS_OF_SIDE = np.array([[1, 2], [2, 0], [0, 1]])


@dataclass(frozen=True, eq=False)
class PowerDiagram:
    """The cells of k stations within a domain, and the m edges between them.

    Attributes
    ----------
    stations : (k, 2) float
        The stations' positions.
    domain : shapely.Polygon or shapely.MultiPolygon
        The region that the cells divide.
    neighbours : (m, 2) int
        The pairs of stations whose cells share an edge within the domain, the lower index first.
    edge_lengths : (m,) float
        The length of each edge within the domain.
    """

    stations: Floats
    domain: Domain
    neighbours: Integers
    edge_lengths: Floats
    _corners: Floats
    _corner_station: Integers

    @cached_property
    def cells(self) -> list[Domain]:
        """Each station's cell: a polygon, which may be empty, or several if the domain cuts it."""
        cells = np.full(len(self.stations), shapely.Polygon(), dtype=object)
        if len(self._corners):
            order = np.argsort(self._corner_station, kind="stable")
            owners, index = np.unique(self._corner_station[order], return_inverse=True)
            whole = shapely.convex_hull(shapely.multipoints(self._corners[order], indices=index))
            cells[owners] = [_polygons(cell) for cell in shapely.intersection(whole, self.domain)]
        return list(cells)

    @property
    def areas(self) -> Floats:
        """The area of each cell."""
        return shapely.area(self.cells)

    @property
    def hessian(self) -> sparse.csr_array:
        """The derivative of the areas by the weights, a sparse (k, k) Laplacian.

        The entry for two neighbours is −(length of their edge) / (2 × distance between them).
        """
        first, second = self.neighbours.T
        distance = np.hypot(*(self.stations[first] - self.stations[second]).T)
        return laplacian(self.neighbours, self.edge_lengths / (2 * distance), len(self.stations))


def laplacian(pairs: Integers, coupling: Floats, size: int) -> sparse.csr_array:
    """The Laplacian of the graph whose edges are `pairs`. Repeated pairs add up."""
    first, second = pairs.T
    rows = np.concatenate([first, second, first, second])
    columns = np.concatenate([first, second, second, first])
    values = np.concatenate([coupling, coupling, -coupling, -coupling])
    return sparse.csr_array((values, (rows, columns)), shape=(size, size))


def power_diagram(stations: ArrayLike, weights: ArrayLike, domain: DomainLike) -> PowerDiagram:
    """Divide a domain into cells: each point goes to the station of least distance² − weight.

    Parameters
    ----------
    stations : (k, 2) array_like
        The stations' positions. A station at NaN has an empty cell. If several stand in one place,
        the one with the largest weight takes the cell, or the first if their weights are equal.
    weights : (k,) array_like
        The weights, in squared units of length. A weight of NaN or -inf gives an empty cell. If the
        weights and the stations both have labels, they are matched by them.
    domain : shapely geometry, GeoJSON or path
        The region to divide. See `as_domain`, `disk`, `box` and `hull`.

    Returns
    -------
    PowerDiagram
        The cells, their areas, neighbours and edge lengths, and the Hessian.

    References
    ----------
    F. Aurenhammer, "Power Diagrams: Properties, Algorithms and Applications", SIAM Journal on
    Computing 16(1), 1987.

    Examples
    --------
    >>> from optran_xr.geometry import box, power_diagram
    >>> diagram = power_diagram([[1, 1], [3, 1]], [0, -2], box(0, 0, 4, 2))
    >>> diagram.areas.round(6), diagram.edge_lengths.round(6)
    (array([5., 3.]), array([2.]))
    """
    if hasattr(weights, "to_numpy") or isinstance(weights, Mapping):
        from optran_xr import labels

        weights = labels.aligned(weights, "weights", station=labels.labels_of(stations, "station"))
    positions = as_points(stations, "stations")
    weight = _as_weights(weights, len(positions))
    region = as_domain(domain)
    placed = np.flatnonzero(np.isfinite(weight) & ~np.isnan(positions).any(axis=1))
    if not len(placed):
        no_pairs = np.empty((0, 2), np.intp)
        return PowerDiagram(positions, region, no_pairs, np.empty(0), np.empty((0, 2)), placed)

    placed = placed[np.argsort(-weight[placed], kind="stable")]
    placed = placed[np.sort(np.unique(positions[placed], axis=0, return_index=True)[1])]
    bounds = np.reshape(region.bounds, (2, 2))
    center = bounds.mean(axis=0)
    scale = np.hypot(*(np.vstack([positions[placed], bounds]) - center).T).max()
    scaled_weight = (weight[placed] - weight[placed].max()) / scale**2
    in_reach = scaled_weight >= _LOWEST_WEIGHT
    placed = placed[in_reach]
    triangles, corners, adjacent = _triangulate(
        (positions[placed] - center) / scale, scaled_weight[in_reach]
    )
    corners = corners * scale + center
    triangles = np.append(placed, np.full(len(_SENTINELS), -1))[triangles]

    # Two adjacent triangles share two stations. The edge between those stations' cells joins the
    # two corners that are dual to the triangles.
    triangle, side = np.nonzero(adjacent > np.arange(len(triangles))[:, None])
    pairs = np.sort(triangles[triangle[:, None], _STATIONS_OF_SIDE[side]], axis=1)
    ends = np.stack([corners[triangle], corners[adjacent[triangle, side]]], axis=1)
    real = pairs[:, 0] >= 0
    lengths = _lengths_within(ends[real], region)
    shared = lengths > _SHORTEST_EDGE * scale
    owner, slot = np.nonzero(triangles >= 0)
    return PowerDiagram(
        positions,
        region,
        pairs[real][shared],
        lengths[shared],
        corners[owner],
        triangles[owner, slot],
    )


def power_cells(stations: ArrayLike, weights: ArrayLike, domain: DomainLike) -> list[Domain]:
    """The cells of `power_diagram`.

    Parameters
    ----------
    stations, weights, domain
        As for `power_diagram`.

    Returns
    -------
    list of shapely.Polygon or shapely.MultiPolygon
        One per station, in order. A station without a cell has an empty polygon.

    Examples
    --------
    >>> from optran_xr.geometry import box, power_cells
    >>> left, right = power_cells([[1, 1], [3, 1]], [0, -2], box(0, 0, 4, 2))
    >>> round(left.bounds[2], 6)  # the lower weight moves the boundary from 2 towards its station
    2.5
    """
    return power_diagram(stations, weights, domain).cells


def _as_weights(weights: ArrayLike, count: int) -> Floats:
    try:
        weight = np.asarray(weights, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError("weights must be numbers, one for each station.") from error
    if weight.shape != (count,) or np.isposinf(weight).any():
        raise InputError(
            f"weights must be {count} numbers below infinity, one for each station; "
            f"found shape {weight.shape}."
        )
    return weight


def _triangulate(stations: Floats, weights: Floats) -> tuple[Integers, Floats, Integers]:
    """The lower hull: its triangles, the corner dual to each, and the triangle across each side.

    Indices past the last station are the dummy stations. A side with no triangle across it has -1.
    """
    points = np.vstack([stations, _SENTINELS])
    height = (points**2).sum(axis=1) - np.append(weights, np.zeros(len(_SENTINELS)))
    lifted = ConvexHull(np.column_stack([points, height]), qhull_options="Qt Q12")
    lower = (lifted.equations[:, 2] < 0) & (lifted.simplices < len(stations)).any(axis=1)
    normal = lifted.equations[lower]
    renumbered = np.where(lower, np.cumsum(lower) - 1, -1)
    corners = -normal[:, :2] / (2 * normal[:, 2:3])
    return lifted.simplices[lower].astype(np.intp), corners, renumbered[lifted.neighbors[lower]]


def _lengths_within(ends: Floats, region: Domain) -> Floats:
    edges = shapely.linestrings(ends)
    # Preparing changes a geometry in place, which is not safe for one that threads share.
    prepared = shapely.from_wkb(region.wkb)
    shapely.prepare(prepared)
    cut = ~shapely.contains(prepared, edges)
    edges[cut] = shapely.intersection(edges[cut], region)
    return shapely.length(edges)


def _polygons(cell: shapely.Geometry) -> Domain:
    """A clipped cell without the stray points and lines where it only touches the domain."""
    if isinstance(cell, Domain):
        return cell
    parts = [part for part in shapely.get_parts(cell) if isinstance(part, Domain)]
    return shapely.union_all(parts) if parts else shapely.Polygon()
