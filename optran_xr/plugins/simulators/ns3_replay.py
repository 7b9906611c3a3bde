"""A trace and its stations, resampled onto the steps of an ns-3 run. Nothing here needs ns-3."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from hashlib import sha256
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from optran_xr.arrays import Flags, Floats
from optran_xr.errors import InputError
from optran_xr.labelled.alignment import align
from optran_xr.methods import Method
from optran_xr.options import Options
from optran_xr.plugins.simulators.ns3_cells import MOST_UES
from optran_xr.plugins.simulators.policies import Policy
from optran_xr.radio import Radio

# Every pair of cells needs an X2 link.
MOST_CELLS = 64
# ns-3 needs several seconds for each simulated one, so a longer trace needs an explicit duration.
_LONGEST_DEFAULT_DURATION = 300.0
MOST_STEPS = 100_000
_STATION_SETTINGS = ("power", "gain", "height", "azimuth", "band")


@dataclass(frozen=True)
class Replay:
    """A scene in the steps of an ns-3 run.

    Positions are at the steps' boundaries, so they have one row more than there are steps. The
    other arrays have a row for each step.

    ns-3 cannot remove a node. So a terminal that is absent, or a station that is off, still has a
    position, on the straight line from where it was last seen to where it is seen next. `masts`
    holds each station's power, gain, height and azimuth (NaN for the default), and its band as a
    number from 0.
    """

    period: float
    terminals: Floats
    stations: Floats
    present: Flags
    demand: Floats | None
    capacity: Floats
    on: Flags
    terminal_labels: NDArray[Any]
    station_labels: NDArray[Any]
    masts: Mapping[str, NDArray[Any]]
    capacity_given: bool

    def __len__(self) -> int:
        return len(self.present)

    def limits(self, policy: Policy) -> Floats:
        """The capacities that bind a policy: 0 where a station is off, and inf for no limit."""
        bound = self.capacity_given or policy.method.limited_by_default
        return self.capacity if bound and not policy.is_baseline else np.where(self.on, np.inf, 0.0)

    def checksum(self) -> str:
        arrays = vars(self) | {"masts": list(self.masts.values())}
        texts = (np.asarray(value).tolist() for value in arrays.values())
        return sha256(repr(list(texts)).encode()).hexdigest()


def make_replay(
    trace: xr.Dataset,
    stations: Any,
    capacity: Any,
    duration: float | None,
    period: float,
    options: Options,
) -> Replay:
    """Play the whole trace in `duration` simulated seconds; by default at its own speed."""
    scene = align(trace, stations, capacity, None, radio=Radio())
    count, cells = scene.x.shape[1], scene.station_x.shape[-1]
    if not 1 <= count <= MOST_UES or cells > MOST_CELLS:
        raise InputError(
            f"The ns-3 scenario takes 1 to {MOST_UES} terminals and up to {MOST_CELLS} stations, "
            f"not {count:,} and {cells:,}. Select some, as in trace.isel(terminal=slice(30)), or "
            "with --terminals."
        )
    times = scene.labels.time.to_numpy()
    seconds = (times - times[0]) / (np.timedelta64(1, "s") if times.dtype.kind in "Mm" else 1.0)
    steps = _count_steps(seconds[-1], duration, period)
    bounds = np.linspace(0, seconds[-1], steps + 1)
    latest = np.searchsorted(seconds, bounds[:-1] * (1 + 1e-12), side="right") - 1

    method = Method(options=options)
    limits = method.capacity_or_default(scene.capacity)
    given = scene.problem_for(method, limits)
    present = given.present[latest]
    if not present.any():
        raise InputError("No terminal is present at any step. Choose a shorter period.")
    # "equal" gives 0 to all while nobody is present, which switches no station off.
    placed = ~np.isnan(given.station_x + given.station_y)
    on = placed if isinstance(limits, str) else given.capacity > 0
    return Replay(
        period=float(period),
        terminals=_paths(given.x, given.y, seconds, bounds),
        stations=_paths(given.station_x, given.station_y, seconds, bounds),
        present=present,
        demand=None if given.demand is None else given.demand[latest],
        capacity=given.capacity[latest],
        on=on[latest],
        terminal_labels=scene.labels.terminal.to_numpy(),
        station_labels=scene.labels.station.to_numpy(),
        masts=_masts(scene.links, cells),
        capacity_given=scene.capacity is not None,
    )


def _masts(described: Mapping[str, xr.Variable], cells: int) -> dict[str, NDArray[Any]]:
    masts = {}
    for name in _STATION_SETTINGS:
        given = np.atleast_2d(described.get(f"station_{name}", np.full(cells, np.nan)))
        masts[name] = np.fmax.reduce(given)
        if (np.fmin.reduce(given) < masts[name]).any():
            raise InputError(
                f"stations: {name} changes over time, which the ns-3 scenario cannot play. "
                "Give each station one value."
            )
    known = {f"station_{name}" for name in (*_STATION_SETTINGS, "site")}
    if unused := [name.replace("_", " ") for name in described if name not in known]:
        warnings.warn(f"The ns-3 scenario does not use {', '.join(unused)}.", stacklevel=2)
    return masts | {"band": np.unique(masts["band"], return_inverse=True)[1]}


def _count_steps(span: float, duration: float | None, period: float) -> int:
    if duration is None and not 0 < span <= _LONGEST_DEFAULT_DURATION:
        raise InputError(
            f"The trace lasts {span:,.0f} s, and ns-3 takes seconds for each simulated second. "
            "Give a duration in which to play it, such as 10, or select a part of it."
        )
    duration = span if duration is None else duration
    for name, value in (("duration", duration), ("period", period)):
        if not isinstance(value, Real) or not 0.01 <= value < np.inf:
            raise InputError(f"{name} must be at least 0.01 s, not {value!r}.")
    steps = max(round(duration / period), 1)
    if steps > MOST_STEPS:
        raise InputError(
            f"This duration and period give {steps:,} steps, and the limit is {MOST_STEPS:,}. "
            "Shorten the duration or lengthen the period."
        )
    return steps


def _paths(x: Floats, y: Floats, seconds: Floats, bounds: Floats) -> Floats:
    seen = ~np.isnan(x + y)
    paths = np.empty((len(bounds), x.shape[1], 2))
    for axis, values in enumerate((x, y)):
        paths[..., axis] = values[seen].mean() if seen.any() else 0.0
        for node in np.flatnonzero(seen.any(axis=0)):
            known = seen[:, node]
            paths[:, node, axis] = np.interp(bounds, seconds[known], values[known, node])
    return paths
