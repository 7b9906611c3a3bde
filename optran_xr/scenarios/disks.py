"""Seeded synthetic scenes, including those of the paper. Each returns ``(trace, stations)``.

Positions are in metres, within a disk round the origin, and times are in seconds. Only the stations
of `perturbed_grid` have capacities. For the others, `assign` shares the load equally unless you
give it a capacity.
"""

from numbers import Integral, Real

import numpy as np
import shapely
import xarray as xr
from numpy.random import Generator

from optran_xr.arrays import Floats
from optran_xr.errors import InputError

__all__ = [
    "crowd",
    "hetnet",
    "linear_motion",
    "perturbed_grid",
    "polygon_with_holes",
    "train",
    "uniform_disk",
]


_MOST_POSITIONS = 200_000_000
_STATION_REACH = 0.85
_SMALL_CELLS_PER_SITE = 4
_HOT_SPOT = 0.16  # its radius over the distance between sites: 80 m for 500 m
_WALKING_SPEED = 1.4  # m/s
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
    random = _checked_generator(n, k, 1, radius, seed)
    sites = _sites(random, k, layout)
    return label_scene("uniform_disk", _in_disk(random, n)[None], sites, radius, seed)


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
    random = _checked_generator(n, k, 1, radius, seed)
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
    random = _checked_generator(n, k, 1, radius, seed)
    polygon = shapely.transform(shapely.Polygon(_OUTLINE, _HOLES), lambda points: points / 100)
    points = np.empty((0, 2))
    while len(points) < n + k:
        drawn = _in_disk(random, n + k)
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
    random = _checked_generator(n, k, snapshots, radius, seed)
    sites = _sites(random, k)
    riders = round(n * 150 / 2150)
    standing = _in_disk(random, n - riders)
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
    random = _checked_generator(n, k, snapshots, radius, seed)
    sites = _sites(random, k)
    points = _straight_motion(_in_disk(random, n), _in_disk(random, n), snapshots)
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
    random = _checked_generator(n, k, snapshots, radius, seed)
    _check_whole("temporary", temporary, 0)
    temporary = min(temporary, k - 1)
    sites = _sites(random, k - temporary, layout)
    venues = 0.6 * _in_disk(random, 3)
    venue = venues[random.choice(3, n, p=(0.5, 0.3, 0.2))]
    spread = random.normal(size=(n, 2)).clip(-2.8, 2.8)
    strolls = (random.random(n) < 0.2)[:, None]
    anywhere = 0.95 * _in_disk(random, n)
    start = np.where(strolls, anywhere, venue + 0.1 * spread)
    end = np.where(strolls, anywhere + 0.05 * _in_disk(random, n), venue + 0.1 / 3 * spread)
    if temporary:
        added = venues[np.arange(temporary) % 3] + 0.1 * _in_disk(random, temporary)
        sites = np.tile(np.vstack([sites, added]), (snapshots, 1, 1))
        sites[: snapshots // 2, k - temporary :] = np.nan
    return label_scene("crowd", _straight_motion(start, end, snapshots), sites, radius, seed)


def hetnet(
    n: int = 420,
    k: int = 49,
    *,
    sectors: int = 3,
    bands: int = 1,
    clustered: float = 2 / 3,
    snapshots: int = 60,
    step: float = 5.0,
    radius: float = 700.0,
    seed: int = 0,
) -> tuple[xr.Dataset, xr.Dataset]:
    """A heterogeneous network: macro sites on a hexagonal grid, small cells, and pedestrians.

    Use it with ``assign(..., radio=Radio())``. Macro cells transmit 46 dBm from a height of 25 m,
    and small cells 30 dBm from 10 m. Each tier has its path loss model from 3GPP TR 36.814. A
    sector antenna has a gain of 14 dBi, and an omnidirectional one 5 dBi. The defaults give seven
    sites about 500 m apart, and 28 small cells. Terminals walk at 1.4 m/s from one random waypoint
    to the next.

    Parameters
    ----------
    n, k, radius, seed
        As for `uniform_disk`. `k` counts all cells, and there are about four small cells per site.
    sectors : int
        The number of macro cells on each site. A single cell is omnidirectional.
    bands : {1, 2}
        1 puts all cells on one band. 2 gives the macro cells and the small cells a band each.
    clustered : float
        The share of terminals that stay near a small cell. The others roam the whole disk.
    snapshots : int
        The number of snapshots.
    step : float
        The time between snapshots, in seconds.

    Returns
    -------
    trace, stations : xarray.Dataset

    Examples
    --------
    >>> import optran_xr as ox
    >>> trace, cells = ox.scenarios.hetnet(30, snapshots=2)
    >>> int((cells.model == "macro").sum()), int((cells.model == "pico").sum())
    (21, 28)
    """
    random = _checked_generator(n, k, snapshots, radius, seed)
    _check_whole("sectors", sectors, 1)
    _check_positive("step", step)
    if isinstance(bands, bool) or bands not in (1, 2):
        raise InputError(f"bands must be 1 or 2, not {bands!r}.")
    if not isinstance(clustered, Real) or not 0 <= float(clustered) <= 1:
        raise InputError(f"clustered must be a share from 0 to 1, not {clustered!r}.")
    masts, spacing = _hexagonal(-(-k // (sectors + _SMALL_CELLS_PER_SITE)))
    macro, reach = np.repeat(masts, sectors, axis=0)[:k], _HOT_SPOT * spacing
    small = (1 - reach) * _in_disk(random, k - len(macro))
    home, roam = np.zeros((n, 2)), np.ones((n, 1))
    if staying := round(n * clustered) * (len(small) > 0):
        home[:staying], roam[:staying] = random.choice(small, staying), reach
    points = _random_waypoints(random, home, roam, _WALKING_SPEED * step / radius, snapshots)
    trace, stations = label_scene("hetnet", points, np.vstack([macro, small]), radius, seed)
    is_macro = np.arange(k) < len(macro)
    is_sector, tier = is_macro & (sectors > 1), np.where(is_macro, "macro", "pico").astype(object)
    bearing = (30 + 360 / sectors * np.arange(k)) % 360
    stations = stations.assign(
        power=("station", np.where(is_macro, 46.0, 30.0), {"units": "dBm"}),
        gain=("station", np.where(is_sector, 14.0, 5.0), {"units": "dBi"}),
        height=("station", np.where(is_macro, 25.0, 10.0), {"units": "m"}),
        azimuth=("station", np.where(is_sector, bearing, np.nan), {"units": "degrees"}),
        band=("station", tier if bands == 2 else np.full(k, "shared", object)),
        model=("station", tier),
    )
    time = ("time", float(step) * np.arange(snapshots), {"units": "s"})
    return trace.assign_coords(time=time), stations


def _hexagonal(count: int) -> tuple[Floats, float]:
    """The sites and the spacing of a hexagonal grid whose cells add up to the unit disk's area."""
    rings = int(np.sqrt(count)) + 1
    across, slanted = np.mgrid[-rings : rings + 1, -rings : rings + 1].reshape(2, -1)
    grid = np.column_stack([across + slanted / 2, slanted * np.sqrt(0.75)])
    spacing = np.sqrt(np.pi / count / np.sqrt(0.75))
    return spacing * grid[np.argsort(np.hypot(*grid.T).round(9), kind="stable")[:count]], spacing


def _random_waypoints(
    random: Generator, home: Floats, roam: Floats, stride: float, snapshots: int
) -> Floats:
    """Walk `stride` per snapshot, from one random waypoint within `roam` of `home` to the next."""
    points = np.empty((snapshots, *home.shape))
    points[0], goal = (home + roam * _in_disk(random, len(home)) for _ in range(2))
    for index in range(1, snapshots):
        ahead = goal - points[index - 1]
        left = np.hypot(*ahead.T)[:, None]
        points[index] = points[index - 1] + ahead * stride / np.maximum(left, stride)
        goal = np.where(left <= stride, home + roam * _in_disk(random, len(home)), goal)
    return points


def _check_positive(name: str, value: object) -> None:
    if not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise InputError(f"{name} must be a number above 0, not {value!r}.")


def _check_whole(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def _checked_generator(n: int, k: int, snapshots: int, radius: float, seed: int) -> Generator:
    """Check the arguments that all scenes share, and seed the generator."""
    for name, count in (("n", n), ("k", k), ("snapshots", snapshots)):
        _check_whole(name, count, 1)
    _check_whole("seed", seed, 0)
    _check_positive("radius", radius)
    if (positions := (int(n) + int(k)) * int(snapshots)) > _MOST_POSITIONS:
        raise InputError(
            f"This scene has {positions:,} positions and the limit is {_MOST_POSITIONS:,}. "
            "Lower n or snapshots."
        )
    return np.random.default_rng(seed)


def _in_disk(random: Generator, count: int) -> Floats:
    distance, angle = np.sqrt(random.random(count)), random.uniform(0, 2 * np.pi, count)
    return np.column_stack([distance * np.cos(angle), distance * np.sin(angle)])


def _sites(random: Generator, k: int, layout: str = "scattered") -> Floats:
    if layout == "scattered":
        return _STATION_REACH * _in_disk(random, k)
    if layout == "row":
        return _STATION_REACH * np.column_stack([(2 * np.arange(k) + 1) / k - 1, np.zeros(k)])
    raise InputError(f"layout must be 'scattered' or 'row', not {layout!r}.")


def _straight_motion(start: Floats, end: Floats, snapshots: int) -> Floats:
    return start + (end - start) * np.linspace(0, 1, snapshots)[:, None, None]


def label_scene(
    name: str, points: Floats, sites: Floats, radius: float, seed: int, duration: float = 100
) -> tuple[xr.Dataset, xr.Dataset]:
    """The trace and the stations for these positions, which are in units of `radius` metres."""
    time = ("time", np.linspace(0, duration, len(points)), {"units": "s"})

    def dataset(positions: Floats, kind: str) -> xr.Dataset:
        dims = ("time", kind)[3 - positions.ndim :]
        labels = np.array([f"{kind[0]}{i}" for i in range(positions.shape[-2])], dtype=object)
        return xr.Dataset(
            {
                axis: (dims, radius * positions[..., column], {"units": "m"})
                for column, axis in enumerate("xy")
            },
            coords={"time": time, kind: labels} if "time" in dims else {kind: labels},
            attrs={"scenario": name, "seed": int(seed)},
        )

    return dataset(points, "terminal"), dataset(sites, "station")
