"""Scenes in a disk for the paper's problem, most of them from the paper itself."""

import numpy as np
import shapely
import xarray as xr
from numpy.random import Generator

from optran_xr.arrays import Floats
from optran_xr.errors import InputError
from optran_xr.scenarios.making import check_whole, checked_generator, in_disk, label_scene

_STATION_REACH = 0.85
_OUTLINE = [(-90, -30), (-45, -85), (10, -60), (65, -72), (95, 5), (50, 80), (0, 55), (-60, 75)]
_HOLES = [
    [(-55, -25), (-20, -35), (-15, 10), (-45, 20)],
    [(25, -20), (60, -10), (40, 35)],
]


def uniform_disk(
    n: int = 4000, k: int = 8, *, layout: str = "scattered", radius: float = 1000.0, seed: int = 0
) -> tuple[xr.Dataset, xr.Dataset]:
    """One snapshot of terminals spread evenly at random over a disk.

    Parameters
    ----------
    n, k : int
        The numbers of terminals and of stations.
    layout : {"scattered", "row"}
        Whether the stations stand at random, or evenly spaced on a diameter.
    radius : float
        The radius of the disk, in metres.
    seed : int
        The same seed gives the same scene.

    Returns
    -------
    trace, stations : xarray.Dataset

    Examples
    --------
    >>> import optran_xr as ox
    >>> trace, stations = ox.scenarios.uniform_disk(100, 4)
    >>> dict(trace.sizes), dict(stations.sizes)
    ({'time': 1, 'terminal': 100}, {'station': 4})
    """
    random = checked_generator(n, k, 1, radius, seed)
    sites = _sites(random, k, layout)
    return label_scene("uniform_disk", in_disk(random, n)[None], sites, radius, seed)


def perturbed_grid(
    n: int = 2000, k: int = 8, *, radius: float = 1000.0, seed: int = 0
) -> tuple[xr.Dataset, xr.Dataset]:
    """One snapshot of terminals near the points of a grid in a disk (the paper's Fig. 1a).

    Demands are whole numbers from 1 to 5. Capacities are unequal and sum to the total demand.

    Parameters
    ----------
    n, k, radius, seed
        As for `uniform_disk`.

    Returns
    -------
    trace, stations : xarray.Dataset

    Examples
    --------
    >>> import optran_xr as ox
    >>> trace, stations = ox.scenarios.perturbed_grid(100, 4)
    >>> bool(trace.demand.sum() == stations.capacity.sum())
    True
    """
    random = checked_generator(n, k, 1, radius, seed)
    reach = int(np.sqrt(n / np.pi)) + 2
    grid = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1).T
    grid = grid[np.argsort(np.hypot(*grid.T), kind="stable")[:n]]
    points = (grid + random.uniform(-0.3, 0.3, (n, 2))) / (np.hypot(*grid[-1]) + 0.5)
    trace, stations = label_scene("perturbed_grid", points[None], _sites(random, k), radius, seed)
    demand = random.integers(1, 6, n).astype(float)
    shares = np.cumsum(random.uniform(1, 3, k))
    trace["demand"] = ("time", "terminal"), demand[None]
    stations["capacity"] = "station", np.diff(np.round(shares / shares[-1] * demand.sum()), 1, 0, 0)
    return trace, stations


def polygon_with_holes(
    n: int = 2000, k: int = 8, *, radius: float = 1000.0, seed: int = 0
) -> tuple[xr.Dataset, xr.Dataset]:
    """One snapshot of terminals at random in a polygon with two holes (the paper's Fig. 1b).

    Parameters
    ----------
    n, k, radius, seed
        As for `uniform_disk`.

    Returns
    -------
    trace, stations : xarray.Dataset
        ``trace.attrs["domain"]`` holds the polygon as GeoJSON text.

    Examples
    --------
    >>> import optran_xr as ox, shapely
    >>> trace, stations = ox.scenarios.polygon_with_holes(100, 4)
    >>> len(shapely.from_geojson(trace.attrs["domain"]).interiors)
    2
    """
    random = checked_generator(n, k, 1, radius, seed)
    polygon = shapely.transform(shapely.Polygon(_OUTLINE, _HOLES), lambda points: points / 100)
    points = np.empty((0, 2))
    while len(points) < n + k:
        drawn = in_disk(random, n + k)
        points = np.vstack([points, drawn[shapely.contains_xy(polygon, *drawn.T)]])
    trace, stations = label_scene(
        "polygon_with_holes", points[None, k : n + k], points[:k], radius, seed
    )
    domain = shapely.transform(polygon, lambda points: points * radius)
    trace.attrs["domain"] = shapely.to_geojson(domain)
    return trace, stations


def train(
    n: int = 2150, k: int = 8, *, snapshots: int = 15, radius: float = 1000.0, seed: int = 0
) -> tuple[xr.Dataset, xr.Dataset]:
    """A packed train crosses a disk of standing terminals from left to right (the paper's Fig. 9).

    The paper gives only the total of 2,150 terminals. Here the last 150 of them ride the train, and
    for another `n` the same share does.

    Parameters
    ----------
    n, k, radius, seed
        As for `uniform_disk`.
    snapshots : int
        The number of snapshots, evenly spaced over the 100 seconds of the crossing.

    Returns
    -------
    trace, stations : xarray.Dataset

    Examples
    --------
    >>> import optran_xr as ox
    >>> trace, stations = ox.scenarios.train()
    >>> int((trace.x[-1] != trace.x[0]).sum())  # the riders
    150
    """
    random = checked_generator(n, k, snapshots, radius, seed)
    sites = _sites(random, k)
    riders = round(n * 150 / 2150)
    standing = in_disk(random, n - riders)
    seats = random.uniform((-0.95, -0.02), (-0.55, 0.02), (riders, 2))
    start, end = np.vstack([standing, seats]), np.vstack([standing, np.add(seats, (1.5, 0))])
    return label_scene("train", _straight_motion(start, end, snapshots), sites, radius, seed)


def linear_motion(
    n: int = 3000,
    k: int = 8,
    *,
    snapshots: int = 100,
    moving_stations: bool = False,
    radius: float = 1000.0,
    seed: int = 0,
) -> tuple[xr.Dataset, xr.Dataset]:
    """Each terminal moves in a straight line between two random points (the paper's Fig. 7).

    Parameters
    ----------
    n, k, radius, seed
        As for `uniform_disk`.
    snapshots : int
        The number of snapshots, evenly spaced over the 100 seconds that the journey takes.
    moving_stations : bool
        Whether the stations move in the same way.

    Returns
    -------
    trace, stations : xarray.Dataset

    Examples
    --------
    >>> import optran_xr as ox
    >>> trace, stations = ox.scenarios.linear_motion(50, 4, snapshots=3, moving_stations=True)
    >>> trace.time.values.tolist(), stations.x.dims
    ([0.0, 50.0, 100.0], ('time', 'station'))
    """
    random = checked_generator(n, k, snapshots, radius, seed)
    sites = _sites(random, k)
    points = _straight_motion(in_disk(random, n), in_disk(random, n), snapshots)
    if moving_stations:
        sites = _straight_motion(sites, _sites(random, k), snapshots)
    return label_scene("linear_motion", points, sites, radius, seed)


def crowd(
    n: int = 4000,
    k: int = 8,
    *,
    snapshots: int = 20,
    temporary: int = 2,
    layout: str = "scattered",
    radius: float = 1000.0,
    seed: int = 0,
) -> tuple[xr.Dataset, xr.Dataset]:
    """A crowd gathers at three venues, where temporary stations are switched on.

    Four fifths of the terminals are clustered round the venues from the start, and end three times
    as close to them. The others stroll anywhere in the disk.

    Parameters
    ----------
    n, k, layout, radius, seed
        As for `uniform_disk`. `k` counts the temporary stations too.
    snapshots : int
        The number of snapshots, evenly spaced over 100 seconds.
    temporary : int
        The number of stations that stand at the venues, in the second half of the snapshots only.
        Before that their position is NaN. At least one station is always permanent.

    Returns
    -------
    trace, stations : xarray.Dataset

    Examples
    --------
    >>> import optran_xr as ox
    >>> trace, stations = ox.scenarios.crowd(100, 8, snapshots=4)
    >>> stations.x.count("station").values.tolist()
    [6, 6, 8, 8]
    """
    random = checked_generator(n, k, snapshots, radius, seed)
    check_whole("temporary", temporary, 0)
    temporary = min(temporary, k - 1)
    sites = _sites(random, k - temporary, layout)
    venues = 0.6 * in_disk(random, 3)
    venue = venues[random.choice(3, n, p=(0.5, 0.3, 0.2))]
    spread = random.normal(size=(n, 2)).clip(-2.8, 2.8)
    strolls = (random.random(n) < 0.2)[:, None]
    anywhere = 0.95 * in_disk(random, n)
    start = np.where(strolls, anywhere, venue + 0.1 * spread)
    end = np.where(strolls, anywhere + 0.05 * in_disk(random, n), venue + 0.1 / 3 * spread)
    if temporary:
        added = venues[np.arange(temporary) % 3] + 0.1 * in_disk(random, temporary)
        sites = np.tile(np.vstack([sites, added]), (snapshots, 1, 1))
        sites[: snapshots // 2, k - temporary :] = np.nan
    return label_scene("crowd", _straight_motion(start, end, snapshots), sites, radius, seed)


def _sites(random: Generator, k: int, layout: str = "scattered") -> Floats:
    if layout == "scattered":
        return _STATION_REACH * in_disk(random, k)
    if layout == "row":
        return _STATION_REACH * np.column_stack([(2 * np.arange(k) + 1) / k - 1, np.zeros(k)])
    raise InputError(f"layout must be 'scattered' or 'row', not {layout!r}.")


def _straight_motion(start: Floats, end: Floats, snapshots: int) -> Floats:
    return start + (end - start) * np.linspace(0, 1, snapshots)[:, None, None]
