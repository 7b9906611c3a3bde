"""One moment of a problem, as a user's function and the solvers of single snapshots see it."""

from functools import cached_property
from math import nan
from operator import itemgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from optran_xr.arrays import Floats, Integers
from optran_xr.solvers.chain_arrays import BY_TERMINAL, State
from optran_xr.solvers.links import DenseTable, Index, SparseTable
from optran_xr.solvers.problem import ABSENT, Problem
from optran_xr.solvers.solution import NO_SHARES, Shares, Solution, parts_of

if TYPE_CHECKING:
    from optran_xr.radio.channel import Channel

_PLACES = ("terminal_x", "terminal_y", "station_x", "station_y")


class Snapshot:
    """What a method of your own is shown: the n terminals that are present, and all k stations.

    Attributes
    ----------
    terminals, stations : (n, 2) and (k, 2) float
        Positions in metres; NaN where they are not known.
    capacity : (k,) float
        0 for a station that is off, and inf for no limit.
    demand : (n,) float
    previous : (n,) int
        This method's own choice in the snapshot before; -1 if there was none, or it is now off.
    time, seconds
        The snapshot's label, and the same as a float.
    ids : (n,) int
        Each terminal's place in the trace.
    cost : (n, k) float
        With ``cost=``, its table; else None.
    rx_power, rsrp, sinr, peak_rate : (n, k) float
        With a radio: in dBm, dBm, dB and bit/s.
    memory : dict
        Yours to write to, and handed on to the next snapshot. An array under ``"by_terminal"``
        with a row for each terminal follows them as they come and go; a newcomer's row is NaN.
    """

    def __init__(self, problem: Problem, index: int, state: State) -> None:
        self._whole, self._index = problem, index
        self.options, self.slot_costs = problem.options, problem.slot_costs
        self.ids = ids = np.flatnonzero(problem.present[index])
        places = problem.x, problem.y, problem.station_x, problem.station_y
        if problem.channel is not None:  # it keeps NaN for what was heard, but has no position
            places = itemgetter(*_PLACES)(problem.channel.arrays)
        self.terminals = np.column_stack([axis[index, ids] for axis in places[:2]])
        self.stations = np.column_stack([axis[index] for axis in places[2:]])
        self.capacity = problem.capacity[index].copy()
        self.demand = np.ones(len(ids)) if problem.demand is None else problem.demand[index, ids]
        before = np.full(len(ids), ABSENT) if state.assignment is None else state.assignment[ids]
        # The two spare entries at the end catch the codes for absent and unserved.
        self.previous = np.where(np.append(self.capacity > 0, [False, False])[before], before, -1)
        self.memory = dict(state.memory or {})
        if BY_TERMINAL in self.memory:
            self.memory[BY_TERMINAL] = self.memory[BY_TERMINAL][ids]

    @property
    def time(self) -> np.generic | None:
        times = self._whole.labels.time
        return None if times is None else np.asarray(times[self._index : self._index + 1])[0]

    @property
    def seconds(self) -> float:
        return float(self._whole.labels.seconds(slice(self._index, self._index + 1))[0])

    @property
    def station_labels(self) -> np.ndarray:
        names = self._whole.labels.station
        return np.arange(len(self.capacity)) if names is None else np.array(names)

    @cached_property
    def cost(self) -> Floats | None:
        if not isinstance(self._whole.links, DenseTable | SparseTable):
            return None
        return self._whole.links.costs(
            self._index, self.ids[:, None], np.arange(len(self.capacity))
        )

    @cached_property
    def rx_power(self) -> Floats:
        return self._channel.rx_power[self._index, self.ids]

    @cached_property
    def rsrp(self) -> Floats:
        return self._channel.rsrp[self._index, self.ids]

    @cached_property
    def sinr(self) -> Floats:
        return self._channel.sinr[self._index, self.ids]

    @cached_property
    def peak_rate(self) -> Floats:
        return self._channel.peak_rate[self._index, self.ids]

    @property
    def _channel(self) -> "Channel":
        if self._whole.channel is None:
            raise AttributeError("a snapshot has radio links only if radio= is given")
        return self._whole.channel

    # What follows is for the package's own solvers.

    @cached_property
    def problem(self) -> Problem:
        """This snapshot alone, with only the terminals that are present."""
        return self._whole[self._index : self._index + 1].of_terminals(self.ids)

    @cached_property
    def could_keep(self) -> Integers:
        """Each terminal's previous station if it still has a link to it, or else -1."""
        station, had = self.previous.astype(np.int32), np.flatnonzero(self.previous >= 0)
        station[had[np.isinf(self.link_costs(had, station[had]))]] = -1
        return station

    @cached_property
    def leaving_cost(self) -> Floats:
        """What each terminal pays, per unit of demand, anywhere but at the one it could keep."""
        cost = np.zeros(len(self.ids))
        if self.options.handover_cost:
            pays = (self.could_keep >= 0) & (self.demand > 0)
            cost[pays] = self.options.handover_cost / self.demand[pays]
        return cost

    def link_costs(self, terminal: Index, station: Index) -> Floats:
        """The costs of these links, whose indices broadcast together; inf where there is none."""
        return self.problem.links.costs(0, terminal, station)

    def unit_costs(self, terminal: Integers, station: Integers) -> Floats:
        """The objective per unit of demand: the link's cost plus the cost of leaving."""
        costs = self.link_costs(terminal, station)
        if not self.options.handover_cost:
            return costs
        return costs + self.leaving_cost[terminal] * (self.could_keep[terminal] != station)


def measure(
    snapshot: Snapshot,
    assignment: Integers,
    weights: Floats,
    *,
    status: str,
    iterations: int,
    gap: float = nan,
    shares: Shares = NO_SHARES,
    **details: Any,
) -> Solution:
    """The Solution of a plan, with its load, energy and unserved demand worked out."""
    stations = assignment.astype(np.int32)
    terminal, station, fraction = parts_of(stations, shares)
    amount = snapshot.demand[terminal] * fraction
    served = station >= 0
    load = np.bincount(station[served], amount[served], len(snapshot.stations))
    return Solution(
        assignment=stations,
        weights=weights,
        load=load.astype(np.float64),
        capacity=snapshot.capacity,
        energy=float(
            (amount[served] * snapshot.link_costs(terminal[served], station[served])).sum()
        ),
        gap=gap,
        iterations=iterations,
        status=status,
        unserved=float(amount[~served].sum()),
        shares=shares,
        **details,
    )
