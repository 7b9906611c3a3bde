"""Lloyd's method under capacities: solve exactly, move the stations, and repeat.

A round that does not lower the energy is undone.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from optran_xr.arrays import Floats
from optran_xr.planning.service import Places, Service

# Solves the trace for stations at these places, with a warm start from these weights.
Serve = Callable[[Places, Floats | None], Service]
# Turns the places that the stations aim at into places that are allowed.
Constraint = Callable[[Places, Service], Places]

MOST_ROUNDS = 1000
# Moving past the centres, with momentum, carries the search through shallow local minima.
_STRETCH, _MOMENTUM = 1.7, 0.6
_WORTH_ACCELERATING = 3e-4
_SHORTEST_STEP = 1 / 64


class Descent(NamedTuple):
    """Where the rounds ended, and the energy after each one that was kept."""

    service: Service
    energies: list[float]
    settled: bool


def anywhere(aims: Places, service: Service) -> Places:
    """Allow every move, and send each idle station to a terminal that is badly served."""
    idle = np.flatnonzero(service.stiffness == 0)[: len(service.farthest)]
    aims[idle] = service.farthest[: len(idle)]
    return aims


def descend(
    serve: Serve,
    best: Service,
    alpha: float,
    tolerance: float,
    constrain: Constraint = anywhere,
    accelerated: bool = True,
) -> Descent:
    """Repeat rounds until one gains less than `tolerance`, as a share of the energy.

    With `accelerated`, the first rounds overshoot and have momentum, for as long as that pays.
    """
    energies = [best.energy]
    # For alpha above 2 a full step overshoots, since a link pulls harder the longer it gets.
    plain = min(1.0, 2 / alpha)
    step, last = plain, None
    for _ in range(MOST_ROUNDS):
        aims = best.places + (_STRETCH if accelerated else 1) * step * best.shift
        trial = serve(
            constrain(aims if last is None else aims + _MOMENTUM * last, best), best.weights
        )
        gain, coasted = best.energy - trial.energy, last is not None
        last = trial.places - best.places if accelerated and gain > 0 else None
        if gain > 0:
            best = trial
            energies.append(best.energy)
        if accelerated:
            if gain <= _WORTH_ACCELERATING * best.energy and (gain >= 0 or not coasted):
                accelerated, last = False, None
        elif gain < -tolerance * best.energy and step > _SHORTEST_STEP * plain:
            step /= 4
        elif gain <= tolerance * best.energy:
            return Descent(best, energies, True)
    return Descent(best, energies, False)
