"""Solve a trace for stations at given places, and keep only what is needed to move them.

A place is the complex number x + iy.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from optran_xr.arrays import Floats, Integers
from optran_xr.interrupts import stop_if_interrupted
from optran_xr.methods import Method
from optran_xr.options import Options
from optran_xr.planning.blocks import TraceBlock
from optran_xr.solvers.chain import solve_chain
from optran_xr.solvers.chain_arrays import Chain, State
from optran_xr.solvers.checking import Labels
from optran_xr.solvers.preparing import prepare
from optran_xr.solvers.problem import UNSERVED, Problem

Places = NDArray[np.complex128]

# Under alpha < 2, a terminal right at its station would hold it there with infinite force.
_SHORTEST_LINK = 1e-5  # as a share of the links' root mean square length


class Service(NamedTuple):
    """What the new stations do at `places`. The arrays are over (station) or (time, station).

    Each link pulls like a spring of stiffness demand × distance^(alpha − 2), so the energy falls
    fastest towards `places + shift`, where the springs balance. With alpha 2 that is the centre of
    the station's terminals.
    """

    places: Places
    energy: float
    stiffness: Floats
    shift: Places
    farthest: Places  # the worst served terminals, for the stations that serve nobody
    weights: Floats | None  # of the first snapshot, to start the next round warm


@dataclass(frozen=True)
class PlannedNetwork:
    """The existing stations, and the capacities of both those and the new ones."""

    fixed: Places  # over ([time,] station); they come before the new ones
    capacity: Any
    options: Options

    def snapshots(self, block: TraceBlock, places: Places, labels: Labels = Labels()) -> Problem:  # noqa: B008
        """The checked snapshots of a block, with the new stations at `places`."""
        fixed, places, capacity = (
            each[block.at] if np.ndim(each) == 2 else each
            for each in (self.fixed, places, self.capacity)
        )
        stations = side_by_side(fixed, places)
        return prepare(
            block.x,
            block.y,
            stations.real,
            stations.imag,
            capacity,
            block.demand,
            Method(options=self.options),
            labels,
        )

    def serve(
        self, blocks: Iterable[TraceBlock], places: Places, weights: Floats | None
    ) -> Service:
        """Solve every snapshot exactly, and sum up each station's links."""
        stiffness, pull = np.zeros(places.shape), np.zeros(places.shape, complex)
        energy, first, new = 0.0, None, slice(self.fixed.shape[-1], None)
        worst, farthest = np.empty(0), np.empty(0, complex)
        for block in blocks:
            if not len(block.at):
                continue
            stop_if_interrupted()
            problem = self.snapshots(block, places)
            chain = solve_chain(problem, Method(options=self.options), State(weights))
            first = chain.state_after(0).weights if first is None else first
            weights = chain.state.weights
            energy += chain.arrays["energy"].sum()
            links = _ServedLinks.of(problem, chain)
            springs = links.springs(self.options.alpha, problem.capacity.shape)
            for total, sums in zip((stiffness, pull), springs, strict=True):
                if places.ndim == 2:
                    total[block.at] = sums[:, new]
                else:
                    total += sums[:, new].sum(axis=0)
            if places.ndim == 1 and (idle := np.count_nonzero(stiffness == 0)):
                worst = np.concatenate([worst, np.abs(links.offset) * (links.amount > 0)])
                kept = np.argsort(-worst)[:idle]
                worst, farthest = worst[kept], np.concatenate([farthest, links.terminal])[kept]
        shift = np.divide(pull, stiffness, out=pull, where=stiffness > 0)
        return Service(places, float(energy), stiffness, shift, farthest[worst > 0], first)


def side_by_side(left: NDArray[Any], right: NDArray[Any]) -> NDArray[Any]:
    """Two arrays over ([time,] station) as one, over time if either is."""
    if left.ndim != right.ndim:
        times = len(left if left.ndim == 2 else right)
        left, right = (np.broadcast_to(each, (times, each.shape[-1])) for each in (left, right))
    return np.concatenate([left, right], axis=-1)


class _ServedLinks(NamedTuple):
    """The serving links of a block. A shared terminal has one for each of its stations."""

    cell: Integers  # snapshot × stations + station
    terminal: Places
    offset: Places  # from the station
    amount: Floats

    @classmethod
    def of(cls, problem: Problem, chain: Chain) -> "_ServedLinks":
        station = chain.arrays["assignment"]
        (times, terminals), stations = station.shape, problem.capacity.shape[1]
        rows = np.arange(times)[:, None]
        whole, parts = station >= 0, (np.empty(0, int), np.empty(0, int), np.empty(0))
        if "share_terminal" in chain.arrays:
            shared, to, share = (
                chain.arrays[f"share_{name}"] for name in ("terminal", "station", "fraction")
            )
            flat, served = rows * terminals + shared, (shared >= 0) & (to != UNSERVED)
            np.put(whole, flat[shared >= 0], False)
            parts = flat[served], (rows * stations + to)[served], share[served]
        which = np.concatenate([np.flatnonzero(whole), parts[0]])
        cell = np.concatenate([(rows * stations + station)[whole], parts[1]])
        amount = np.concatenate([np.ones(len(which) - len(parts[2])), parts[2]])
        if problem.demand is not None:
            amount *= problem.demand.take(which)
        terminal = problem.x.take(which) + 1j * problem.y.take(which)
        offset = terminal - (problem.station_x + 1j * problem.station_y).take(cell)
        return cls(cell, terminal, offset, amount)

    def springs(self, alpha: float, shape: tuple[int, ...]) -> tuple[Floats, Places]:
        """The stiffness and the pull of each station's links, over (time, station)."""
        east, north, stiffness = self.offset.real, self.offset.imag, self.amount
        if alpha != 2 and len(stiffness):
            squares = east * east + north * north
            shortest = _SHORTEST_LINK**2 * squares.mean() or 1.0
            stiffness = stiffness * np.maximum(squares, shortest) ** (alpha / 2 - 1)
        total, to_east, to_north = (
            np.bincount(self.cell, values, shape[0] * shape[1]).reshape(shape)
            for values in (stiffness, stiffness * east, stiffness * north)
        )
        return total.astype(float), to_east + 1j * to_north
