"""First guesses at where stations belong, from a sample of positions."""

import numpy as np
from scipy.spatial import KDTree

from optran_xr.arrays import Floats
from optran_xr.planning.service import Places

_ROUNDS = 30
_MOST_SPREAD = 1000
_CUT_JITTER = 0.5  # radians by which a cut strays from the best direction, so that starts differ


def k_means(points: Floats, k: int, seed: int) -> Places:
    """Lloyd's algorithm from a k-means++ start, for (n, 2) points in random order."""
    centres = k_means_plus_plus(points, k, np.random.default_rng(seed), np.empty(0, complex))
    nearest = np.empty(0)
    for _ in range(_ROUNDS):
        before, nearest = nearest, KDTree(as_points(centres)).query(points)[1]
        if np.array_equal(before, nearest):
            break
        members = np.bincount(nearest, minlength=k)
        for axis, coordinates in zip((centres.real, centres.imag), points.T, strict=True):
            total = np.bincount(nearest, coordinates, minlength=k)
            np.divide(total, members, out=axis, where=members > 0)
    return centres


def k_means_plus_plus(points: Floats, k: int, random: np.random.Generator, taken: Places) -> Places:
    """k-means++, with the largest 1% of distances capped so that outliers attract no station."""
    x, y = points.T.copy()
    if k > _MOST_SPREAD:  # so many need no spreading, and the points are in random order
        distinct = np.sort(np.unique(points, axis=0, return_index=True)[1])
        return (x + 1j * y)[np.resize(distinct, k)]
    chosen = [] if len(taken) else [0]
    if len(taken):
        squares = KDTree(as_points(taken)).query(points)[0] ** 2
    else:
        squares = (x - x[0]) ** 2 + (y - y[0]) ** 2
    while len(chosen) < k:
        odds = np.cumsum(np.minimum(squares, np.quantile(squares, 0.99) or np.inf))
        drawn = np.searchsorted(odds, random.random() * odds[-1], "right")
        chosen.append(int(drawn if odds[-1] else random.integers(len(points))))
        squares = np.minimum(squares, (x - x[chosen[-1]]) ** 2 + (y - y[chosen[-1]]) ** 2)
    return (x + 1j * y)[chosen]


def equal_shares(places: Places, shares: Floats, random: np.random.Generator) -> Places:
    """Split the places into parts with these shares, and return each part's centre.

    Each split cuts a part across its longest axis. Under tight capacities this is close to
    feasible, whereas k-means gives crowds too few stations.
    """
    centres = np.empty(len(shares), complex)
    waiting = [(places, random.permutation(len(shares)))]
    while waiting:
        part, stations = waiting.pop()
        centre = part.mean()
        if len(stations) == 1 or len(part) == 1:
            centres[stations] = centre
            continue
        offsets, half = part - centre, len(stations) // 2
        bearing = np.angle(offsets @ offsets) / 2 + random.normal(0, _CUT_JITTER)
        share = shares[stations[:half]].sum() / shares[stations].sum()
        cut = min(max(round(share * len(part)), 1), len(part) - 1)
        order = np.argpartition((offsets * np.exp(-1j * bearing)).real, cut)
        waiting += [(part[order[:cut]], stations[:half]), (part[order[cut:]], stations[half:])]
    return centres


def as_points(places: Places) -> Floats:
    return np.column_stack([places.real, places.imag])
