"""The loop of the two central solvers: climb the dual of the transport problem."""

from collections.abc import Callable

import numpy as np

from optran_xr.arrays import Floats
from optran_xr.solvers.paper.instance import Instance, Partition, check_setting

_MOST_TRIALS = 40


def climb(
    instance: Instance,
    weights: Floats | None,
    advance: Callable[[Partition], Partition | None],
    max_error: float,
    max_iterations: int,
) -> Partition:
    """Advance until the error is small, the iterations run out or `advance` finds no way up."""
    check_setting("max_error", max_error, 0)
    check_setting("max_iterations", max_iterations, 0, whole=True)
    current = instance.partition(instance.start(weights))
    error = instance.record(current)
    for _ in range(max_iterations):
        if error <= max_error or (following := advance(current)) is None:
            break
        current = following
        error = instance.record(current)
    return current


def moved(instance: Instance, start: Partition, change: Floats) -> Partition:
    """The partition after a change of weights, shifted so that the largest is 0."""
    weights = start.weights + change
    if not instance.tight:
        weights = np.minimum(weights, 0)
    return instance.partition(weights - weights.max())


def line_search(
    instance: Instance, start: Partition, direction: Floats, length: float = 1.0
) -> tuple[Partition | None, float]:
    """A step along `direction` that raises the dual, if there is one, and its length."""

    def slope(at: Partition) -> float:
        return float((instance.capacity - at.load) @ (at.weights - start.weights))

    def gain(at: Partition) -> float:
        # Summed over the terminals that move, since the dual itself is too large to subtract.
        movers = np.flatnonzero(at.station != start.station)
        old, new = start.station[movers], at.station[movers]
        to_old, to_new = (instance.terminals[movers] - instance.stations[j] for j in (old, new))
        regret = (to_new**2 - to_old**2).sum(axis=1) - start.weights[new] + start.weights[old]
        return slope(at) + float(instance.demand[movers] @ regret)

    best, best_gain, best_length = None, 0.0, length
    too_long = False
    for _ in range(_MOST_TRIALS):
        trial = moved(instance, start, length * direction)
        promised = float((instance.capacity - start.load) @ (trial.weights - start.weights))
        if (gained := gain(trial)) > max(best_gain, 0.05 * promised):
            best, best_gain, best_length = trial, gained, length
            if too_long or slope(trial) < 0.5 * promised:
                break
            length *= 2
        elif best is not None:
            break
        else:
            too_long = True
            length /= 2
    return best, best_length
