"""Rounds of an exact solve and a move of the stations. A round that gains nothing is undone."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from optran_xr.arrays import Floats
from optran_xr.planning.service import Places, Service

# The service from some places, warm from some weights.
Serve = Callable[[Places, Floats | None], Service]
# Where the stations may go, given where they would like to.
Permit = Callable[[Places, Service], Places]

MOST_ROUNDS = 1000
# Overshooting the centres, with momentum, rolls through shallow minima.
_STRETCH, _MOMENTUM = 1.7, 0.6
_WORTH_A_BOLD_ROUND = 3e-4
_SHORTEST_STEP = 1 / 64


class Descent(NamedTuple):
    """Where the rounds ended, and the energy after each one that was kept."""

    service: Service
    energies: list[float]
    settled: bool


def anywhere(aims: Places, service: Service) -> Places:
    """The aims, but a station that serves nobody goes to a terminal that is badly served."""
    idle = np.flatnonzero(service.stiffness == 0)[: len(service.farthest)]
    aims[idle] = service.farthest[: len(idle)]
    return aims


def descend(
    serve: Serve,
    best: Service,
    alpha: float,
    tolerance: float,
    permit: Permit = anywhere,
    bold: bool = True,
) -> Descent:
    """Go on until a plain move gains less than `tolerance`, as a share of the energy."""
    energies = [best.energy]
    # Above alpha 2 the links stiffen as they grow, and the balance of the springs lies too far.
    plain = min(1.0, 2 / alpha)
    step, last = plain, None
    for _ in range(MOST_ROUNDS):
        aims = best.places + (_STRETCH if bold else 1) * step * best.shift
        trial = serve(permit(aims if last is None else aims + _MOMENTUM * last, best), best.weights)
        gain, coasted = best.energy - trial.energy, last is not None
        last = trial.places - best.places if bold and gain > 0 else None
        if gain > 0:
            best = trial
            energies.append(best.energy)
        if bold:
            if gain <= _WORTH_A_BOLD_ROUND * best.energy and (gain >= 0 or not coasted):
                bold, last = False, None
        elif gain < -tolerance * best.energy and step > _SHORTEST_STEP * plain:
            step /= 4
        elif gain <= tolerance * best.energy:
            return Descent(best, energies, True)
    return Descent(best, energies, False)
