"""Where a trace's terminals are: all their positions, or a sample of them."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from optran_xr.arrays import Flags, Floats, Integers
from optran_xr.errors import InputError
from optran_xr.traces.snapshots import CHUNK_CELLS

_SNAPSHOTS = 64
# A few snapshots represent the trace if this share of them holds a terminal, and if they show
# either every terminal or this many positions.
_OCCUPIED_SHARE = 0.5
_ENOUGH_POSITIONS = 1000


def positions_of(trace: object, name: str) -> xr.Dataset:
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


def positions(trace: xr.Dataset, snapshots: Integers | None = None) -> Iterator[Floats]:
    """Where terminals are present in these snapshots (or in all), a few megabytes at a time."""
    return (points for points, _ in _blocks(trace, snapshots))


def _blocks(trace: xr.Dataset, snapshots: Integers | None) -> Iterator[tuple[Floats, Flags]]:
    size = max(1, CHUNK_CELLS // max(trace.sizes["terminal"], 1))
    for start in range(0, trace.sizes["time"] if snapshots is None else len(snapshots), size):
        span = slice(start, start + size)
        some = trace.isel(time=span if snapshots is None else snapshots[span]).compute()
        x, y = some["x"].values, some["y"].values
        present = np.isfinite(x) & np.isfinite(y)
        yield np.column_stack([x[present], y[present]]).astype(float, copy=False), present


def sample_positions(trace: xr.Dataset, size: int, seed: int = 0) -> Floats:
    """Up to `size` positions, drawn evenly over the whole trace.

    A few evenly spaced snapshots are enough for most traces. Where they miss the terminals, as in
    a trace of short visits, every snapshot is read.
    """
    length = trace.sizes["time"]
    spread = np.unique(np.linspace(0, length - 1, min(length, _SNAPSHOTS)).round().astype(int))
    sample, occupied, seen = _sample_of(trace, spread, size, seed)
    misses_terminals = len(sample) < min(size, _ENOUGH_POSITIONS) and seen < trace.sizes["terminal"]
    if len(spread) < length and (occupied < _OCCUPIED_SHARE * len(spread) or misses_terminals):
        return _sample_of(trace, None, size, seed)[0]
    return sample


def _sample_of(
    trace: xr.Dataset, snapshots: Integers | None, size: int, seed: int
) -> tuple[Floats, int, int]:
    """A sample of these snapshots, how many of them hold anybody, and how many terminals."""
    random = np.random.default_rng(seed)
    sample, priority = np.empty((0, 2)), np.empty(0)
    occupied, seen = 0, np.zeros(trace.sizes["terminal"], bool)
    for points, present in _blocks(trace, snapshots):
        occupied += int(present.any(axis=1).sum())
        seen |= present.any(axis=0)
        fresh = random.random(len(points))
        best = np.argpartition(fresh, size)[:size] if len(fresh) > size else slice(None)
        sample = np.concatenate([sample, points[best]])
        priority = np.concatenate([priority, fresh[best]])
        drawn = np.argsort(priority)[:size]
        sample, priority = sample[drawn], priority[drawn]
    return sample, occupied, int(seen.sum())
