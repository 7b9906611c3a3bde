"""The links of a window of time, and each terminal's shortest path through them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from optran_xr.arrays import Flags, Floats, Integers
from optran_xr.solvers.foresight import kernels


class ShortestPaths(NamedTuple):
    """`added` is over snapshots, and the others over links. The kernels say what each means."""

    added: Floats
    behind: Floats
    ahead: Floats
    detour: Floats


@dataclass(frozen=True)
class LinkList:
    """Some of the links of consecutive snapshots, with a row for each (time, terminal).

    A terminal that is absent or has no link has an empty row, and its next station is free.
    """

    terminals: int
    starts: Integers
    station: Integers
    cost: Floats

    @classmethod
    def of_assignment(cls, assignment: Integers) -> "LinkList":
        """One snapshot in which each terminal that is served has only its own link, at no cost."""
        served = assignment >= 0
        starts = np.append(0, np.cumsum(served))
        station = assignment[served].astype(np.int32)
        return cls(len(assignment), starts, station, np.zeros(len(station)))

    @classmethod
    def joined(cls, parts: Sequence["LinkList"]) -> "LinkList":
        """Consecutive spans as one."""
        offsets = np.cumsum([0, *(len(part.cost) for part in parts)])
        starts = [part.starts[:-1] + offset for part, offset in zip(parts, offsets, strict=False)]
        return cls(
            parts[0].terminals,
            np.concatenate([*starts, offsets[-1:]]),
            np.concatenate([part.station for part in parts]),
            np.concatenate([part.cost for part in parts]),
        )

    def __len__(self) -> int:
        return (len(self.starts) - 1) // self.terminals

    def __getitem__(self, span: slice) -> "LinkList":
        first, stop, _ = span.indices(len(self))
        starts = self.starts[first * self.terminals : stop * self.terminals + 1]
        links = slice(starts[0], starts[-1])
        return LinkList(self.terminals, starts - starts[0], self.station[links], self.cost[links])

    @cached_property
    def row(self) -> Integers:
        """The row of each link."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    @cached_property
    def before(self) -> Integers:
        """Each link's place one snapshot earlier, or the number of links if it has none."""
        before = np.empty(len(self.cost), np.uint32)
        link_to = np.full(self.station.max(initial=0) + 1, len(before), np.uint32)
        kernels.join_snapshots(self.starts, self.station, self.terminals, link_to, before)
        return before

    def where(self, marked: Flags) -> "LinkList":
        """The links that are marked."""
        room = np.count_nonzero(marked) + 1
        starts, station, cost = np.empty_like(self.starts), np.empty(room, np.int32), np.empty(room)
        kernels.copy_marked(self.starts, self.station, self.cost, marked, starts, station, cost)
        return LinkList(self.terminals, starts, station[:-1], cost[:-1])

    def costing(self, more: Floats) -> "LinkList":
        """The same links, each dearer by its entry in `more`."""
        return LinkList(self.terminals, self.starts, self.station, self.cost + more)

    def near_best(self, prices: Floats, reach: float) -> Flags:
        """Whether each link's cost + price is within `reach` of the least in its row."""
        near = np.empty(len(self.cost), bool)
        kernels.mark_near_best(self.starts, self.station, self.cost, prices, reach, near)
        return near

    def links_of(self, plan: Integers) -> Integers:
        """The links that a plan over (time, terminal) uses, of those that are listed."""
        links = np.empty(plan.size, np.int64)
        kernels.find_chosen(self.starts, self.station, plan.ravel(), links)
        return links[links >= 0]

    def forward(self, prices: Floats, handover_cost: float) -> tuple[Floats, Floats]:
        """`added` and `behind` of the shortest paths. The latter ends in a spare place."""
        added, behind = np.empty(len(self)), np.empty(len(self.cost) + 1)
        table = self.starts, self.station, self.cost, self.before
        kernels.pass_forward(*table, prices, handover_cost, behind, added)
        return added, behind

    def shortest_paths(self, prices: Floats, handover_cost: float) -> ShortestPaths:
        """The shortest paths when a link costs its own cost and its station's price."""
        added, behind = self.forward(prices, handover_cost)
        ahead, detour = np.empty(len(behind)), np.empty(len(self.cost))
        table = self.starts, self.station, self.cost, self.before
        kernels.pass_backward(*table, prices, handover_cost, behind, ahead, detour)
        return ShortestPaths(added, behind[:-1], ahead[:-1], detour)
