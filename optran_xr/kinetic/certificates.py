"""The compiled part of the kinetic structure: weights, certificates and their failure times.

Time runs from 0 to 1 over an interval, and a motion is a row (x, y, dx, dy). Then every
difference of squared distances, every weight and every certificate is a quadratic in time.
The nodes are the k stations and the root, node k, whose weight is 0. An arc u → v holds while

- between stations: no terminal of u has less power at v;
- from the root: the weight of v is at most 0;
- to the root, if u has room: the weight of u is at least 0.
"""

from math import inf, sqrt

import numpy as np
from numpy.typing import NDArray

from optran_xr.compiling.jit import entry_point, inlined
from optran_xr.solvers.problem import Floats

Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Quadratic = tuple[float, float, float]

NOBODY = -1
# A certificate fails at -SLACK, not at 0, where costs are about 1. So the arc that an event
# reverses starts with a margin far above rounding, and ties cannot make events go round in circles.
SLACK = 1e-12


@inlined
def _extra_cost(terminal: Floats, source: Floats, target: Floats) -> Quadratic:
    """Squared distance to `target` less that to `source`: (target − source)·(both − 2 terminal)."""
    constant = linear = square = 0.0
    for axis in range(2):
        apart = target[axis] - source[axis]
        parting = target[axis + 2] - source[axis + 2]
        offset = target[axis] + source[axis] - 2 * terminal[axis]
        drift = target[axis + 2] + source[axis + 2] - 2 * terminal[axis + 2]
        constant += apart * offset
        linear += apart * drift + parting * offset
        square += parting * drift
    return constant, linear, square


@inlined
def _from_now(quadratic: Quadratic, now: float) -> Quadratic:
    constant, linear, square = quadratic
    return constant + now * (linear + now * square), linear + 2 * now * square, square


@inlined
def _lower_bound(quadratic: Quadratic, span: float) -> float:
    constant, linear, square = quadratic
    return constant + span * (min(linear, 0.0) + span * min(square, 0.0))


@inlined
def _failure(certificate: Quadratic, now: float) -> float:
    """When a quadratic in the time from now first falls to -SLACK.

    If it is there already this is its value. Being negative, that sorts first, the worst foremost.
    """
    value, linear, square = certificate
    margin = value + SLACK
    if margin <= 0:
        return value
    discriminant = linear * linear - 4 * square * margin
    if discriminant <= 0 or (linear >= 0 and square >= 0):
        return inf
    if linear < 0:
        return now + 2 * margin / (sqrt(discriminant) - linear)
    return now - (linear + sqrt(discriminant)) / (2 * square)


@inlined
def _weight_gap(weights: Floats, source: int, target: int) -> Quadratic:
    return (
        weights[source, 0] - weights[target, 0],
        weights[source, 1] - weights[target, 1],
        weights[source, 2] - weights[target, 2],
    )


@inlined
def _sum(first: Quadratic, second: Quadratic) -> Quadratic:
    return first[0] + second[0], first[1] + second[1], first[2] + second[2]


@entry_point(None)
def last_tie(
    terminals: Floats,
    stations: Floats,
    weights: Floats,
    source: int,
    target: int,
    terminal: int,
    now: float,
) -> float:
    """When a certificate that has failed passed through 0, which is when the optimum changed."""
    certificate = _weight_gap(weights, source, target)
    if terminal != NOBODY:
        extra = _extra_cost(terminals[terminal], stations[source], stations[target])
        certificate = _sum(certificate, extra)
    value, linear, square = _from_now(certificate, now)
    # Negated and with time reversed, the way back to 0 is another failure.
    return now - max(_failure((-value - SLACK, linear, -square), 0.0), 0.0)


@entry_point(None)
def reweigh(
    terminals: Floats,
    stations: Floats,
    weights: Floats,
    parent: Integers,
    locker: Integers,
    stale: Flags,
) -> None:
    """Work out the weights of the stale nodes and of all below them, which become stale too.

    A station's weight keeps its locker, a terminal of its parent, on the boundary of the two.
    """
    root = len(stations)
    waiting = np.flatnonzero(stale[:root])
    queue = np.empty(root, np.int64)
    for top in waiting:
        queue[0], done, queued = top, 0, 1
        while done < queued:
            node = queue[done]
            done += 1
            above = parent[node]
            extra = (0.0, 0.0, 0.0)
            if above != root:
                extra = _extra_cost(terminals[locker[node]], stations[above], stations[node])
            for degree in range(3):
                weights[node, degree] = weights[above, degree] + extra[degree]
            stale[node] = True
            for child in range(root):
                if parent[child] == node:
                    queue[queued] = child
                    queued += 1


@entry_point(None)
def admit(terminal: Floats, stations: Floats, station: int, least_extra: Floats) -> None:
    """Keep `least_extra` a lower bound when a terminal joins a station."""
    for target in range(len(stations)):
        bound = _lower_bound(_extra_cost(terminal, stations[station], stations[target]), 1.0)
        least_extra[station, target] = min(least_extra[station, target], bound)


@entry_point(None)
def reschedule(
    terminals: Floats,
    stations: Floats,
    weights: Floats,
    capacity: Integers,
    load: Integers,
    first_member: Integers,
    next_member: Integers,
    least_extra: Floats,
    failure: Floats,
    witness: Integers,
    soonest: Integers,
    stale: Flags,
    now: float,
) -> Integers:
    """Find the failure time of every arc with a stale end, and the terminal that causes it.

    `least_extra[u, v]` bounds from below, for the rest of the interval, what any terminal of u
    would pay more at v. It spares the look at the terminals for most pairs that are not neighbours.
    Returns the nodes whose soonest arc may have changed, and clears `stale`.
    """
    root = len(stations)
    every_node, stale_nodes = np.arange(root + 1), np.flatnonzero(stale)
    changed = np.zeros(root + 1, np.bool_)
    for source in every_node:
        changed[source] = stale[source] or stale[soonest[source]]
        for target in every_node if stale[source] else stale_nodes:
            when, who = inf, NOBODY
            gap = _from_now(_weight_gap(weights, source, target), now)
            if source == target or (target != root and capacity[target] == 0):
                pass
            elif source == root or target == root:
                if source == root or load[source] < capacity[source]:
                    when = _failure(gap, now)
            elif least_extra[source, target] + _lower_bound(gap, 1 - now) < 0:
                least, member = inf, first_member[source]
                while member != NOBODY:
                    extra = _extra_cost(terminals[member], stations[source], stations[target])
                    extra = _from_now(extra, now)
                    least = min(least, _lower_bound(extra, 1 - now))
                    certificate = _sum(extra, gap)
                    if _lower_bound(certificate, max(min(when, 1.0) - now, 0.0)) < 0:
                        fails = _failure(certificate, now)
                        if fails < when:
                            when, who = fails, member
                    member = next_member[member]
                least_extra[source, target] = least
            failure[source, target], witness[source, target] = when, who
            changed[source] |= when < failure[source, soonest[source]]
        if changed[source]:
            soonest[source] = np.argmin(failure[source])
    stale[:] = False
    return np.flatnonzero(changed)
