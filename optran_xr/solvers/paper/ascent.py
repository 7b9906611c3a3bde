"""The loop that `newton` and `gradient` share: ascent on the dual of the transport problem."""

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
    """Call `advance` until the load error is small, the iterations run out, or it returns None."""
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


def after_step(instance: Instance, start: Partition, change: Floats) -> Partition:
    """The partition after this change of weights. The largest weight is shifted back to 0."""
    weights = start.weights + change
    if not instance.no_spare_capacity:
        weights = np.minimum(weights, 0)
    return instance.partition(weights - weights.max())


def line_search(
    instance: Instance, start: Partition, direction: Floats, length: float = 1.0
) -> tuple[Partition | None, float]:
    """Find a step along `direction` that raises the dual objective, by doubling or halving.

    Returns the partition after that step, or None if no step raises it, and the step's length.
    """

    def slope(at: Partition) -> float:
        return float((instance.capacity - at.load) @ (at.weights - start.weights))

    def gain(at: Partition) -> float:
        # The dual objective is so large that a difference of two values would be lost in rounding.
        # So the gain is summed over only the terminals that change station.
        movers = np.flatnonzero(at.station != start.station)
        old, new = start.station[movers], at.station[movers]
        to_old, to_new = (instance.terminals[movers] - instance.stations[j] for j in (old, new))
        regret = (to_new**2 - to_old**2).sum(axis=1) - start.weights[new] + start.weights[old]
        return slope(at) + float(instance.demand[movers] @ regret)

    best, best_gain, best_length = None, 0.0, length
    has_overshot = False
    for _ in range(_MOST_TRIALS):
        trial = after_step(instance, start, length * direction)
        predicted = float((instance.capacity - start.load) @ (trial.weights - start.weights))
        if (gained := gain(trial)) > max(best_gain, 0.05 * predicted):
            best, best_gain, best_length = trial, gained, length
            if has_overshot or slope(trial) < 0.5 * predicted:
                break
            length *= 2
        elif best is not None:
            break
        else:
            has_overshot = True
            length /= 2
    return best, best_length
