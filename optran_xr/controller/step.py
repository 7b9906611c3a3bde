"""The answer of a controller to one step."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from optran_xr.arrays import Integers
from optran_xr.controller.terminal_ids import Id
from optran_xr.solvers.solution import Solution


class Handover(NamedTuple):
    """A terminal's id, and the indices of its source station and its target station."""

    terminal: Id
    source: int
    target: int


@dataclass(frozen=True, kw_only=True, eq=False)
class Step(Solution):
    """A `Solution` in the order of the step's ids, with the changes since the last step.

    Attributes
    ----------
    previous : (n,) int32
        Each terminal's station before this step: -1 if it is new or was absent, -2 if unserved.
    """

    previous: Integers
    _ids: list[Id] = field(repr=False)

    @cached_property
    def ids(self) -> list[Id]:
        """The terminals' ids, in the order given."""
        return list(self._ids)

    @cached_property
    def handovers(self) -> list[Handover]:
        """The terminals that were served by one station and now go to another."""
        before, after = self.previous, self.assignment
        moved = np.flatnonzero((before != after) & (before >= 0) & (after >= 0))
        terminals = map(self._ids.__getitem__, moved.tolist())
        return list(map(Handover, terminals, before[moved].tolist(), after[moved].tolist()))
