"""Raising the bound: L-BFGS-B on the prices, with every minimum smoothed by a temperature."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from optran_xr.arrays import Floats, Integers
from optran_xr.interrupts import stop_if_interrupted
from optran_xr.solvers.foresight import kernels
from optran_xr.solvers.foresight.loads import LoadCosts
from optran_xr.solvers.foresight.paths import LinkList, ShortestPaths

# In temperatures: the longest detour of a link that takes part, how far one ascent may move a
# price, and the blur of a slot's cost.
_LONGEST_DETOUR, _LONGEST_MOVE, _BLUR = 10.0, 12.0, 0.1
# A price is right when supply and demand agree within this many standard deviations of the load.
_TOLERANCE = 0.03
_MOST_ITERATIONS, _MOST_ASCENTS = 60, 8
_LEAST_VARIANCE = 0.3


class Trellis:
    """The choices that a shortlist leaves, each path with the weight exp(−cost / temperature).

    A node is a link, and a choice is a row. The rows of `nodes` give a node's cell, which is its
    (snapshot, station); the node that it may stay on from; its choice; and the terminal's choice
    before. The rows of `factors` weigh staying and entering by a handover, relative to the
    shortest path at the prices given, so that no temperature is too low for them. `ends` has where
    each snapshot's nodes end. `settled` is the load of the terminals that have no choice.
    """

    def __init__(
        self, links: LinkList, prices: Floats, handover_cost: float, temperature: float
    ) -> None:
        _, behind = links.forward(prices, handover_cost)
        room = len(behind)
        self.settled, self.ends = np.zeros(prices.shape), np.ones(len(links) + 1, np.int64)
        nodes, logarithms = np.zeros((4, room), np.uint32), np.zeros((2, room))
        kernels.build_trellis(
            *(links.starts, links.station, links.before, behind, handover_cost, temperature),
            *(self.settled, np.zeros(room, np.uint32), self.ends, nodes, logarithms),
        )
        count = self.ends[-1]
        self.nodes, self.factors = nodes[:, :count].copy(), np.exp(logarithms[:, :count])
        self.cell = self.nodes[0, 1:]
        self._work = np.zeros((3, count))
        self._sums, self._leaving = np.empty((2, self.nodes[2, -1] + 1))

    def expect(self, discount: Floats) -> tuple[float, Floats]:
        """The logarithm of all paths' weight, and each cell's expected load beyond `settled`."""
        load = np.zeros(len(discount))
        kernels.expect_loads(
            self.ends,
            self.nodes,
            self.factors,
            discount,
            self._work,
            self._sums,
            self._leaving,
            load,
        )
        return np.log(self._sums).sum(), load

    def variances(self) -> Floats:
        """The variance of each cell's load, at the prices that the trellis was built for."""
        self.expect(np.ones(self.settled.size))
        probability = self._work[2, 1:]
        variances = np.bincount(self.cell, probability * (1 - probability), self.settled.size)
        return variances.astype(np.float64, copy=False)


class Priced(NamedTuple):
    """Prices, the shortest paths under them, and the iterations that it took to find them."""

    prices: Floats
    paths: ShortestPaths
    iterations: int = 0


def raise_bound(
    links: LinkList, loads: LoadCosts, start: Priced, handover_cost: float, temperature: float
) -> Priced:
    """The prices that give the highest smoothed bound at one temperature.

    An ascent sees only the links with a short detour. If its prices make others attractive, it
    has gone too far, and the next one sees those too.
    """
    prices, paths, iterations = start
    taking_part = np.zeros(len(links.cost), bool)
    for _ in range(_MOST_ASCENTS):
        stop_if_interrupted()
        taking_part |= paths.detour <= _LONGEST_DETOUR * temperature
        some = links.where(taking_part)
        prices, steps, arrived = _ascend(some, loads, prices, handover_cost, temperature)
        paths, iterations = links.shortest_paths(prices, handover_cost), iterations + steps
        overlooked = (some.forward(prices, handover_cost)[0] - paths.added).sum()
        if arrived and overlooked <= temperature:
            break
    return Priced(prices, paths, iterations)


class _Ascent(NamedTuple):
    """`arrived` is false if the prices would have moved on, given more room or iterations."""

    prices: Floats
    iterations: int
    arrived: bool


def _ascend(
    links: LinkList, loads: LoadCosts, prices: Floats, handover_cost: float, temperature: float
) -> _Ascent:
    """Move the prices towards those at which the stations want the loads that they can expect."""
    trellis = Trellis(links, prices, handover_cost, temperature)
    cells = _contested(trellis, loads, prices)
    if not len(cells):
        return _Ascent(prices, 0, True)
    station, capacity = cells % prices.shape[1], loads.capacity.ravel()[cells]
    start, settled = prices.ravel()[cells], trellis.settled.ravel()[cells]
    lowest = loads.slot_cost(station, np.zeros_like(station))
    # Newton's step for each price alone, which L-BFGS-B would take long to learn.
    curvature = trellis.variances()[cells] + temperature * _slope(loads, station, capacity, start)
    unit = 1 / np.sqrt(curvature + _LEAST_VARIANCE)
    discount, wanted = np.ones(prices.size), np.empty(len(cells))

    def negative_bound(steps: Floats) -> tuple[float, Floats]:
        """In temperatures, and less a constant; with its gradient."""
        move = steps * unit
        discount[cells] = np.exp(-move)
        log_weight, load = trellis.expect(discount)
        gain = kernels.take_slots(
            *(loads.slots, loads.totals, station, capacity),
            *(start + temperature * move, _BLUR * temperature, wanted),
        )
        value = log_weight + gain / temperature - (settled * move).sum()
        return value, (wanted - settled - load[cells]) * unit

    down = np.maximum((lowest - start) / temperature, -_LONGEST_MOVE)
    found = minimize(
        negative_bound,
        np.zeros(len(cells)),
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(down / unit, _LONGEST_MOVE / unit),
        options={"maxiter": _MOST_ITERATIONS, "maxcor": 6, "ftol": 0, "gtol": _TOLERANCE},
    )
    height = start - lowest + temperature * found.x * unit
    height[height < 1e-9 * temperature] = 0
    raised = prices.copy()
    raised.ravel()[cells] = lowest + height
    pull = np.where(height > 0, np.abs(found.jac), -found.jac)
    return _Ascent(raised, found.nit, bool(pull.max() <= 8 * _TOLERANCE))


def _contested(trellis: Trellis, loads: LoadCosts, prices: Floats) -> Integers:
    """The cells whose price may move: all but those at the lowest price with room for all."""
    station = np.arange(prices.shape[1])
    offered = np.bincount(trellis.cell, minlength=prices.size).reshape(prices.shape)
    most = trellis.settled.astype(np.int64) + offered
    lowest = loads.slot_cost(station, np.zeros_like(station))
    dearer = loads.slot_cost(station, np.maximum(most - 1, 0)) > lowest
    contested = (most > loads.capacity) | dearer | (prices > lowest)
    contested[0] = False  # the past
    return np.flatnonzero(contested)


def _slope(loads: LoadCosts, station: Integers, capacity: Integers, prices: Floats) -> Floats:
    """How many more terminals a station wants for each unit of price, judged by three slots."""
    load = np.minimum(loads.slots_under(station, prices), capacity)
    rise = loads.slot_cost(station, load + 1) - loads.slot_cost(station, np.maximum(load - 1, 0))
    return np.divide(2, rise, out=np.zeros(len(rise)), where=(rise > 0) & (load < capacity))
