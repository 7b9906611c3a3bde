"""Scenes that are small and short enough for ns-3."""

from numbers import Integral

import numpy as np
import xarray as xr

from optran_xr.arrays import Floats
from optran_xr.errors import InputError
from optran_xr.plugins.simulators.ns3_cells import MOST_UES
from optran_xr.plugins.simulators.ns3_replay import MOST_CELLS
from optran_xr.scenarios.making import label_scene


def hotspot(n: int = 32, k: int = 4, *, seed: int = 0) -> tuple[xr.Dataset, xr.Dataset]:
    """A hotspot forms: within ten seconds, three quarters of the terminals drive into one cell.

    The stations stand on a square grid, 300 m apart, and the terminals start evenly spread over
    their cells. The hotspot lies 60 m east and 60 m north of the first station, and destinations
    scatter round it with a standard deviation of 60 m. The other terminals drift by about 50 m.

    Parameters
    ----------
    n, k : int
        The numbers of terminals and of stations.
    seed : int
        The same seed gives the same scene.

    Returns
    -------
    trace, stations : xarray.Dataset

    Examples
    --------
    >>> trace, stations = hotspot()
    >>> dict(trace.sizes), stations.x.values.tolist()
    ({'time': 21, 'terminal': 32}, [0.0, 0.0, 300.0, 300.0])
    """
    _check_size(n, k)
    random = np.random.default_rng(seed)
    sites = 300.0 * np.column_stack(np.divmod(np.arange(k), np.ceil(np.sqrt(k))))
    start = sites[np.arange(n) % k] + random.uniform(-150, 150, (n, 2))
    drifts = random.permutation(n)[:, None] < n // 4
    end = np.where(drifts, start + random.normal(0, 50, (n, 2)), random.normal(60, 60, (n, 2)))
    return _scene("hotspot", seed, start, end, sites)


def small_cells(n: int = 32, k: int = 4, *, seed: int = 0) -> tuple[xr.Dataset, xr.Dataset]:
    """Ten seconds under one macro cell, with small cells on a ring 200 m around it.

    The macro cell transmits 46 dBm from a height of 30 m, and the small cells 30 dBm from 10 m. The
    terminals start anywhere within 300 m of the macro cell, and drift by about 50 m.

    Parameters
    ----------
    n, k : int
        The numbers of terminals and of stations, including the macro cell.
    seed : int
        The same seed gives the same scene.

    Returns
    -------
    trace, stations : xarray.Dataset

    Examples
    --------
    >>> trace, stations = small_cells()
    >>> stations.power.values.tolist()
    [46.0, 30.0, 30.0, 30.0]
    """
    _check_size(n, k)
    random = np.random.default_rng(seed)
    macro = np.arange(k) == 0
    sites = _polar(np.where(macro, 0.0, 200.0), np.arange(k) / max(k - 1, 1))
    start = _polar(300 * np.sqrt(random.random(n)), random.random(n))
    trace, stations = _scene(
        "small_cells", seed, start, start + random.normal(0, 50, (n, 2)), sites
    )
    stations["power"] = "station", np.where(macro, 46.0, 30.0), {"units": "dBm"}
    stations["height"] = "station", np.where(macro, 30.0, 10.0), {"units": "m"}
    return trace, stations


def _check_size(n: int, k: int) -> None:
    for name, count, most in (("n", n, MOST_UES), ("k", k, MOST_CELLS)):
        if not isinstance(count, Integral) or not 1 <= count <= most:
            raise InputError(f"{name} must be a whole number from 1 to {most}, not {count!r}.")


def _polar(radius: Floats, turns: Floats) -> Floats:
    angle = 2 * np.pi * turns
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])


def _scene(
    name: str, seed: int, start: Floats, end: Floats, sites: Floats
) -> tuple[xr.Dataset, xr.Dataset]:
    time = np.linspace(0, 10, 21)
    points = start + (end - start) * time[:, None, None] / time[-1]
    return label_scene(name, points, sites, 1.0, seed, duration=time[-1])
