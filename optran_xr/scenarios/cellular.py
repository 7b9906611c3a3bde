"""A scene for the radio: macro sites, small cells and pedestrians."""

from numbers import Real

import numpy as np
import xarray as xr
from numpy.random import Generator

from optran_xr.arrays import Floats
from optran_xr.errors import InputError
from optran_xr.scenarios.making import (
    check_positive,
    check_whole,
    checked_generator,
    in_disk,
    label_scene,
)

_SMALL_CELLS_PER_SITE = 4
_HOT_SPOT = 0.16  # its radius over the distance between sites: 80 m for 500 m
_WALKING_SPEED = 1.4  # m/s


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
    random = checked_generator(n, k, snapshots, radius, seed)
    check_whole("sectors", sectors, 1)
    check_positive("step", step)
    if isinstance(bands, bool) or bands not in (1, 2):
        raise InputError(f"bands must be 1 or 2, not {bands!r}.")
    if not isinstance(clustered, Real) or not 0 <= float(clustered) <= 1:
        raise InputError(f"clustered must be a share from 0 to 1, not {clustered!r}.")
    masts, spacing = _hexagonal(-(-k // (sectors + _SMALL_CELLS_PER_SITE)))
    macro, reach = np.repeat(masts, sectors, axis=0)[:k], _HOT_SPOT * spacing
    small = (1 - reach) * in_disk(random, k - len(macro))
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
    points[0], goal = (home + roam * in_disk(random, len(home)) for _ in range(2))
    for index in range(1, snapshots):
        ahead = goal - points[index - 1]
        left = np.hypot(*ahead.T)[:, None]
        points[index] = points[index - 1] + ahead * stride / np.maximum(left, stride)
        goal = np.where(left <= stride, home + roam * in_disk(random, len(home)), goal)
    return points
