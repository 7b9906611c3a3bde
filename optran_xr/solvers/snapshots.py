"""A run of snapshots as plain arrays: where every value is checked, once."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from optran_xr.errors import InputError
from optran_xr.solvers.problem import Floats, Options

# Far above any place on Earth, and low enough that sums of distance^6 stay finite.
LARGEST_COORDINATE = 1e30
_NAMES_SHOWN = 8


class Labels(NamedTuple):
    """What to call times, terminals and stations in an error. None falls back to positions."""

    time: Any = None
    terminal: Any = None
    station: Any = None

    def at(self, snapshot: int) -> str:
        """The opening of a message about a snapshot; empty for a lone one."""
        if self.time is None:
            return ""
        time = np.asarray(self.time)[snapshot]
        if isinstance(time, np.datetime64):
            text = str(np.datetime_as_string(time, "us")).rstrip("0").rstrip(".")
            return f"At {text.replace('T', ' ')}, "
        return f"At time {time}, "

    def names(self, kind: str, positions: ArrayLike) -> str:
        """Such as "terminal 'a'" or "stations 0, 3 and 12 more"."""
        chosen = np.atleast_1d(positions)
        labels = getattr(self, kind)
        shown = chosen[:_NAMES_SHOWN]
        text = ", ".join(
            map(repr, (shown if labels is None else np.asarray(labels)[shown]).tolist())
        )
        more = f" and {len(chosen) - len(shown)} more" if len(chosen) > len(shown) else ""
        return f"{kind}{'s' if len(chosen) > 1 else ''} {text}{more}"


@dataclass(frozen=True)
class Snapshots:
    """Checked, C-ordered float64 arrays with time first. Capacity is 0 where a station is off."""

    x: Floats
    y: Floats
    station_x: Floats
    station_y: Floats
    capacity: Floats
    demand: Floats | None
    total_demand: Floats
    options: Options
    labels: Labels

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, span: slice) -> "Snapshots":
        time = self.labels.time
        return replace(
            self,
            x=self.x[span],
            y=self.y[span],
            station_x=self.station_x[span],
            station_y=self.station_y[span],
            capacity=self.capacity[span],
            demand=None if self.demand is None else self.demand[span],
            total_demand=self.total_demand[span],
            labels=self.labels._replace(time=None if time is None else time[span]),
        )


def as_floats(values: ArrayLike, argument: str) -> Floats:
    """`values` as float64, or an error that names the argument."""
    try:
        if isinstance(values, np.ma.MaskedArray):
            return np.ma.filled(values.astype(np.float64), np.nan)
        array = np.asarray(values)
        if array.dtype.kind in "cmMSU":
            raise TypeError(f"found {array.dtype}")
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"{argument} must be an array of real numbers: {error}.") from None


def prepare(
    x: ArrayLike,
    y: ArrayLike,
    station_x: ArrayLike,
    station_y: ArrayLike,
    capacity: ArrayLike | str,
    demand: ArrayLike | None,
    options: Options,
    labels: Labels = Labels(),  # noqa: B008
) -> Snapshots:
    """Check every value and resolve the capacity.

    `x`, `y` and `demand` are (time, terminal). The stations and their capacity are (station) or
    (time, station); the capacity may also be a number or "equal".
    """
    x, y = (np.ascontiguousarray(as_floats(axis, "terminals")) for axis in (x, y))
    station_x, station_y = as_floats(station_x, "stations"), as_floats(station_y, "stations")
    if station_x.shape[-1] == 0:
        raise InputError("stations is empty. Give at least one station.")
    shape = (len(x), station_x.shape[-1])
    station_x, station_y = (_spread(axis, shape, "stations") for axis in (station_x, station_y))
    present = _located(x, y, "terminal", labels)
    placed = _located(station_x, station_y, "station", labels)
    if placed is None:
        placed = np.ones(shape, bool)

    coarse = any(getattr(given, "dtype", None) == np.float32 for given in (demand, capacity))
    if demand is None:
        count = np.full(len(x), x.shape[1]) if present is None else np.count_nonzero(present, 1)
        total_demand = count.astype(np.float64)
    else:
        demand = _checked_demand(demand, x.shape, present, labels)
        total_demand = demand.sum(axis=1)

    if isinstance(capacity, str):
        limits = _equal_capacity(capacity, total_demand, placed, demand, options)
    else:
        limits = _given_capacity(capacity, placed, options, labels)
    if demand is None:
        limits = np.floor(limits * (1 + 1e-12))
    else:
        _forgive_rounding(limits, total_demand, 1e-6 if coarse and options.split else 1e-12)
    return Snapshots(x, y, station_x, station_y, limits, demand, total_demand, options, labels)


def _spread(values: Floats, shape: tuple[int, ...], argument: str) -> Floats:
    if values.shape not in ((), shape[1:], shape):
        raise InputError(
            f"{argument} has shape {values.shape}, but needs one value or {shape[1]} "
            f"({'one for each terminal' if argument == 'demand' else 'one for each station'})."
        )
    spread = np.empty(shape)
    spread[...] = values
    return spread


def _first(faulty: NDArray[np.bool_], values: Floats, kind: str, labels: Labels) -> str:
    """Where the first fault is, and its value."""
    snapshot, position = np.argwhere(faulty)[0]
    at = labels.at(snapshot)
    return (
        f"{at[:1].lower()}{at[1:]}{labels.names(kind, position)} has {values[snapshot, position]}"
    )


def _located(x: Floats, y: Floats, kind: str, labels: Labels) -> NDArray[np.bool_] | None:
    """Where there is a position; None for everywhere."""
    # The common case in one pass: a NaN or a huge value makes the comparison false.
    if np.einsum("ij,ij->", x, x) + np.einsum("ij,ij->", y, y) <= LARGEST_COORDINATE**2:
        return None
    for axis in (x, y):
        if max(np.fmax.reduce(axis, None), -np.fmin.reduce(axis, None)) > LARGEST_COORDINATE:
            raise InputError(
                f"{kind}s: {_first(np.abs(axis) > LARGEST_COORDINATE, axis, kind, labels)} as a "
                f"coordinate. Coordinates must be finite and within ±{LARGEST_COORDINATE:g}; "
                f"NaN marks a {kind} that is {'absent' if kind == 'terminal' else 'off'}."
            )
    return ~(np.isnan(x) | np.isnan(y))


def _checked_demand(
    demand: ArrayLike, shape: tuple[int, ...], present: NDArray[np.bool_] | None, labels: Labels
) -> Floats:
    amounts = _spread(as_floats(demand, "demand"), shape, "demand")
    if present is not None:
        amounts[~present] = 0
    faulty = ~((amounts >= 0) & (amounts <= LARGEST_COORDINATE))
    if faulty.any():
        raise InputError(
            f"demand: {_first(faulty, amounts, 'terminal', labels)}. "
            "A terminal that is present needs a finite demand of at least 0."
        )
    return amounts


def _equal_capacity(
    word: str, total: Floats, placed: NDArray[np.bool_], demand: Floats | None, options: Options
) -> Floats:
    if word != "equal":
        raise InputError(f"capacity must be a number, one per station or 'equal', not {word!r}.")
    share = total * (1 + options.headroom) / np.maximum(placed.sum(axis=1), 1)
    # 100 × 1.1 is a hair over 110 in floating point, and must not become 111.
    rounded_up = np.ceil(share * (1 - 1e-14))
    if demand is None:
        share = rounded_up
    else:
        whole = np.isin(demand, (0, 1)) if options.split else demand == np.floor(demand)
        share = np.where(whole.all(axis=1), rounded_up, share)
    return np.where(placed, share[:, None], 0.0)


def _given_capacity(
    capacity: ArrayLike, placed: NDArray[np.bool_], options: Options, labels: Labels
) -> Floats:
    if options.headroom:
        raise InputError("headroom applies to capacity='equal' only. Leave out one of the two.")
    if capacity is None:
        raise InputError("capacity must be a number, one per station or 'equal', not None.")
    given = as_floats(capacity, "capacity")
    if given.ndim == 0 and np.isnan(given):
        raise InputError("capacity is NaN. Give a number, one per station or 'equal'.")
    limits = _spread(given, placed.shape, "capacity")
    if (limits < 0).any():
        raise InputError(
            f"capacity: {_first(limits < 0, limits, 'station', labels)}. "
            "A capacity cannot be negative; 0 turns a station off."
        )
    return np.where(placed & ~np.isnan(limits), limits, 0.0)


def _forgive_rounding(limits: Floats, total_demand: Floats, rounding: float) -> None:
    """Stretch capacities that miss the total demand by no more than rounding."""
    held = limits.sum(axis=1)
    just_short = (held < total_demand) & (held >= total_demand * (1 - rounding))
    limits[just_short] *= (total_demand[just_short] / held[just_short])[:, None]
