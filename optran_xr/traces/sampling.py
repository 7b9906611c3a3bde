"""Where a trace's terminals are: all their positions, or a sample of them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from optran_xr.errors import InputError
from optran_xr.traces.snapshots import CHUNK_CELLS

Points = NDArray[np.float64]
_SNAPSHOTS = 64


def positions_of(trace: Any, name: str) -> xr.Dataset:
    """`x` and `y` of a trace over (time, terminal)."""
    if not isinstance(trace, xr.Dataset) or not all(
        axis in trace and set(trace[axis].dims) in ({"time", "terminal"}, {"terminal"})
        for axis in "xy"
    ):
        raise InputError(
            f"{name} must be a Dataset with x and y over (time, terminal), as open_trace gives."
        )
    positions = trace[["x", "y"]]
    return (positions if "time" in positions.dims else positions.expand_dims("time")).transpose(
        "time", "terminal"
    )


def positions(trace: xr.Dataset, snapshots: NDArray[np.int64] | None = None) -> Iterator[Points]:
    """Where terminals are present in these snapshots (or in all), a few megabytes at a time."""
    snapshots = np.arange(trace.sizes["time"]) if snapshots is None else snapshots
    size = max(1, CHUNK_CELLS // max(trace.sizes["terminal"], 1))
    for start in range(0, len(snapshots), size):
        some = trace.isel(time=snapshots[start : start + size]).compute()
        x, y = some["x"].values, some["y"].values
        present = np.isfinite(x) & np.isfinite(y)
        yield np.column_stack([x[present], y[present]]).astype(float, copy=False)


def sample_positions(trace: xr.Dataset, size: int, seed: int = 0) -> Points:
    """Up to `size` positions, drawn evenly from snapshots spread over the whole trace."""
    random = np.random.default_rng(seed)
    length = trace.sizes["time"]
    spread = np.unique(np.linspace(0, length - 1, min(length, _SNAPSHOTS)).round().astype(int))
    sample, lots = np.empty((0, 2)), np.empty(0)
    for snapshots in (spread, None):  # all of them only if those few are empty
        for points in positions(trace, snapshots):
            fresh = random.random(len(points))
            best = np.argpartition(fresh, size)[:size] if len(fresh) > size else slice(None)
            sample = np.concatenate([sample, points[best]])
            lots = np.concatenate([lots, fresh[best]])
            drawn = np.argsort(lots)[:size]
            sample, lots = sample[drawn], lots[drawn]
        if len(sample):
            break
    return sample
