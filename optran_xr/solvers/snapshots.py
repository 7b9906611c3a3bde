"""A run of snapshots as plain arrays: where every value is checked, once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from optran_xr.arrays import Flags, Floats, Integers
from optran_xr.errors import InputError
from optran_xr.options import Options
from optran_xr.solvers.capacity import limits_of
from optran_xr.solvers.checking import Labels, as_floats, spread
from optran_xr.solvers.cost_tables import checked_tables, slot_costs_of
from optran_xr.solvers.problem import CostTable, distance_cost, look_up

if TYPE_CHECKING:
    from optran_xr.radio.channel import Channel

# Far above any place on Earth, and low enough that sums of distance^6 stay finite.
LARGEST_COORDINATE = 1e30


class RadioArrays(NamedTuple):
    """A radio's settings as JSON, and its variables: each a pair of dimensions and an array."""

    settings: str
    variables: Mapping[str, tuple[tuple[str, ...], Any]]

    def during(self, span: slice | int) -> "RadioArrays":
        """With one index in place of a slice, the variables lose the dimension time."""
        first = 0 if isinstance(span, slice) else 1
        variables = {
            name: (dims[first:], array[span]) if "time" in dims else (dims, array)
            for name, (dims, array) in self.variables.items()
        }
        return self._replace(variables=variables)


@dataclass(frozen=True)
class Snapshots:
    """Checked, C-ordered float64 arrays with time first. Capacity is 0 where a station is off.

    A link costs distance^alpha, or what `cost` has for it, or `by_rate` −ln of the radio's peak
    rate. With a table, x is NaN for exactly the terminals that are absent.
    """

    x: Floats
    y: Floats
    station_x: Floats
    station_y: Floats
    capacity: Floats
    demand: Floats | None
    total_demand: Floats
    options: Options
    labels: Labels
    cost: Sequence[CostTable] | None = None
    slot_costs: Floats | None = None  # (1 or k, m), finite; the last entry repeats
    radio: RadioArrays | None = None
    by_rate: bool = False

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
            cost=None if self.cost is None else self.cost[span],
            radio=self.radio and self.radio.during(span),
        )

    def present(self, snapshot: int) -> Integers:
        return np.flatnonzero(~np.isnan(self.x[snapshot] + self.y[snapshot]))

    def channel(self, snapshot: int, terminals: Integers | slice = slice(None)) -> "Channel":
        """The radio links of one snapshot, for some of its terminals."""
        from optran_xr.radio.channel import Channel

        assert self.radio is not None
        row = {
            name: array[terminals] if dims[:1] == ("terminal",) else array
            for name, (dims, array) in self.radio.during(snapshot).variables.items()
        }
        row |= {
            "terminal_x": self.x[snapshot, terminals],
            "terminal_y": self.y[snapshot, terminals],
        }
        row |= {"station_x": self.station_x[snapshot], "station_y": self.station_y[snapshot]}
        return Channel(self.radio.settings, row, self.capacity[snapshot] > 0)

    def link_costs(self, snapshot: Integers, terminal: Integers, station: Integers) -> Floats:
        """What these links cost, listed in order of time; inf where a solver may not use one."""
        if self.cost is None and not self.by_rate:
            east = self.x[snapshot, terminal] - self.station_x[snapshot, station]
            north = self.y[snapshot, terminal] - self.station_y[snapshot, station]
            cost = distance_cost(east, north, self.options)
        else:
            cost = np.empty(len(snapshot))
            for index, start, count in zip(
                *np.unique(snapshot, return_index=True, return_counts=True), strict=True
            ):
                table = self.channel(index).offered() if self.cost is None else self.cost[index]
                span = slice(start, start + count)
                cost[span] = look_up(table, terminal[span], station[span])
        return np.where(self.capacity[snapshot, station] > 0, cost, np.inf)


def prepare(
    x: ArrayLike,
    y: ArrayLike,
    station_x: ArrayLike,
    station_y: ArrayLike,
    capacity: Any,
    demand: ArrayLike | None,
    options: Options,
    labels: Labels = Labels(),  # noqa: B008
    *,
    cost: Sequence[Any] | None = None,
    load_cost: Any = None,
    radio: RadioArrays | None = None,
    by_rate: bool = False,
) -> Snapshots:
    """Check every value and resolve the capacity.

    `x`, `y` and `demand` are (time, terminal). The stations and their capacity are (station) or
    (time, station); the capacity may also be a number or a rule. `cost` has a table for each time.
    """
    x, y = (np.ascontiguousarray(as_floats(axis, "terminals")) for axis in (x, y))
    station_x, station_y = as_floats(station_x, "stations"), as_floats(station_y, "stations")
    if station_x.shape[-1] == 0:
        raise InputError("stations is empty. Give at least one station.")
    shape = (len(x), station_x.shape[-1])
    station_x, station_y = (spread(axis, shape, "stations") for axis in (station_x, station_y))
    present = _located(x, y, "terminal", labels)
    placed = _located(station_x, station_y, "station", labels)
    if placed is None:
        placed = np.ones(shape, bool)
    if cost is not None:
        cost, present = checked_tables(cost, x.shape[1], present, placed, labels)
        if present is not None:
            x, y = np.where(present, x, np.nan), np.where(present, y, np.nan)

    coarse = any(getattr(given, "dtype", None) == np.float32 for given in (demand, capacity))
    if demand is None:
        count = np.full(len(x), x.shape[1]) if present is None else np.count_nonzero(present, 1)
        total_demand = count.astype(np.float64)
    else:
        demand = _checked_demand(demand, x.shape, present, labels)
        total_demand = demand.sum(axis=1)
    limits = limits_of(capacity, placed, demand, total_demand, options, labels, coarse)
    slot_costs = None
    if load_cost is not None:
        slot_costs, slots = slot_costs_of(load_cost, x.shape[1], shape[1], labels)
        limits = np.minimum(limits, slots)
    arrays = (x, y, station_x, station_y, limits, demand, total_demand)
    return Snapshots(*arrays, options, labels, cost, slot_costs, radio, by_rate)


def _located(x: Floats, y: Floats, kind: str, labels: Labels) -> Flags | None:
    """Where there is a position; None for everywhere."""
    # The common case in one pass: a NaN or a huge value makes the comparison false.
    if all(np.einsum("ij,ij->", axis, axis) <= LARGEST_COORDINATE**2 for axis in (x, y)):
        return None
    for axis in (x, y):
        if max(np.fmax.reduce(axis, None), -np.fmin.reduce(axis, None)) > LARGEST_COORDINATE:
            raise InputError(
                f"{kind}s: {labels.first(np.abs(axis) > LARGEST_COORDINATE, axis, kind)} as a "
                f"coordinate. Coordinates must be finite and within ±{LARGEST_COORDINATE:g}; "
                f"NaN marks a {kind} that is {'absent' if kind == 'terminal' else 'off'}."
            )
    return ~(np.isnan(x) | np.isnan(y))


def _checked_demand(
    demand: ArrayLike, shape: tuple[int, ...], present: Flags | None, labels: Labels
) -> Floats:
    amounts = spread(as_floats(demand, "demand"), shape, "demand")
    if present is not None:
        amounts[~present] = 0
    faulty = ~((amounts >= 0) & (amounts <= LARGEST_COORDINATE))
    if faulty.any():
        raise InputError(
            f"demand: {labels.first(faulty, amounts, 'terminal')}. "
            "A terminal that is present needs a finite demand of at least 0."
        )
    return amounts
