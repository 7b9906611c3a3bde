"""Each terminal takes the station that it hears best, whatever the load."""

from typing import TYPE_CHECKING

import numpy as np

from optran_xr.arrays import Integers
from optran_xr.solvers.problem import UNSERVED

if TYPE_CHECKING:
    from optran_xr.solvers.heuristics import Snapshot


def rule(snapshot: "Snapshot") -> Integers:
    """The station with the greatest received power; of equals, the first."""
    chosen = np.full(len(snapshot.ids), UNSERVED, np.int32)
    for terminals, power in snapshot.channel.powers():
        chosen[terminals] = strongest(power)
    return chosen


def strongest(power: np.ndarray) -> np.ndarray:
    """For each column of a (station, terminal) table, its greatest row, if it has any link."""
    return np.where(power.max(axis=0) > -np.inf, power.argmax(axis=0), UNSERVED)
