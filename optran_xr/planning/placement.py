"""`place_stations`."""

from numbers import Integral

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from optran_xr.errors import InputError
from optran_xr.traces.projection import Plane, crs_of
from optran_xr.traces.sampling import Points, positions_of, sample_positions
from optran_xr.traces.snapshots import describe_positions

MAX_PLACED = 1_000_000
_ROUNDS = 30
_MOST_SPREAD = 1000


def _first_centres(points: Points, k: int, seed: int) -> Points:
    """k-means++ with the furthest 1% capped, so that it seeks out crowds and not glitches."""
    if k > _MOST_SPREAD:  # so many need no spreading, and the points are in random order
        return points[np.resize(np.sort(np.unique(points, axis=0, return_index=True)[1]), k)]
    random, (x, y) = np.random.default_rng(seed), points.T.copy()
    chosen, squares = [0], np.full(len(points), np.inf)
    for _ in range(k - 1):
        squares = np.minimum(squares, (x - x[chosen[-1]]) ** 2 + (y - y[chosen[-1]]) ** 2)
        odds = np.cumsum(np.minimum(squares, np.quantile(squares, 0.99) or np.inf))
        drawn = np.searchsorted(odds, random.random() * odds[-1], "right")
        chosen.append(int(drawn if odds[-1] else random.integers(len(points))))
    return points[chosen]


def place_stations(trace: xr.Dataset, k: int, *, seed: int = 0) -> xr.Dataset:
    """Put stations where the terminals are, for users who have no list of sites.

    The stations are the k-means centres of positions sampled from up to 64 snapshots, so a lazy
    trace is never loaded whole. They depend on the positions and the seed, not on the chunks.

    Parameters
    ----------
    trace : xarray.Dataset
        `x` and `y` over (time, terminal).
    k : int
        The number of stations.
    seed : int, default 0
        Seeds the sample and the first centres.

    Returns
    -------
    xarray.Dataset
        `x` and `y` over (station), in the trace's CRS, labelled "0", "1", ... from west to east.

    Examples
    --------
    >>> import xarray as xr
    >>> dims = ("time", "terminal")
    >>> trace = xr.Dataset({"x": (dims, [[0.0, 2, 100, 102]]), "y": (dims, [[0.0, 0, 0, 0]])})
    >>> place_stations(trace, 2).x.values.tolist()
    [1.0, 101.0]
    """
    for name, value, least, most in (("k", k, 1, MAX_PLACED), ("seed", seed, 0, np.inf)):
        if isinstance(value, bool) or not isinstance(value, Integral) or not least <= value <= most:
            limit = f"from {least} to {most:,}" if name == "k" else "of 0 or more"
            raise InputError(f"{name} must be a whole number {limit}, not {value!r}.")
    points = sample_positions(positions_of(trace, "trace"), max(20_000, 4 * k), seed)
    if not len(points):
        raise InputError("trace has no terminal present at any time, so there is nothing to serve.")
    centres = _first_centres(points, k, seed)
    nearest = np.empty(0)
    for _ in range(_ROUNDS):
        before, nearest = nearest, KDTree(centres).query(points)[1]
        if np.array_equal(before, nearest):
            break
        members = np.bincount(nearest, minlength=k)
        for axis in range(2):
            total = np.bincount(nearest, points[:, axis], minlength=k)
            np.divide(total, members, out=centres[:, axis], where=members > 0)
    x, y = centres[np.lexsort(centres.T[::-1])].T
    labels = np.array([str(index) for index in range(k)], object)
    attrs = Plane(target=crs_of(trace)).attrs
    stations = xr.Dataset({"x": ("station", x), "y": ("station", y)}, {"station": labels}, attrs)
    return describe_positions(stations)
