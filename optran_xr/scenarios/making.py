"""What all scenes share: checked arguments, random points, and labels."""

from numbers import Integral, Real

import numpy as np
import xarray as xr
from numpy.random import Generator

from optran_xr.arrays import Floats
from optran_xr.errors import InputError

_MOST_POSITIONS = 200_000_000


def check_positive(name: str, value: object) -> None:
    if not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise InputError(f"{name} must be a number above 0, not {value!r}.")


def check_whole(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def checked_generator(n: int, k: int, snapshots: int, radius: float, seed: int) -> Generator:
    """Check the arguments that all scenes share, and seed the generator."""
    for name, count in (("n", n), ("k", k), ("snapshots", snapshots)):
        check_whole(name, count, 1)
    check_whole("seed", seed, 0)
    check_positive("radius", radius)
    if (positions := (int(n) + int(k)) * int(snapshots)) > _MOST_POSITIONS:
        raise InputError(
            f"This scene has {positions:,} positions and the limit is {_MOST_POSITIONS:,}. "
            "Lower n or snapshots."
        )
    return np.random.default_rng(seed)


def in_disk(random: Generator, count: int) -> Floats:
    distance, angle = np.sqrt(random.random(count)), random.uniform(0, 2 * np.pi, count)
    return np.column_stack([distance * np.cos(angle), distance * np.sin(angle)])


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
