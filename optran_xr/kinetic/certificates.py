"""The kernels of the kinetic data structure: weights, certificates and their failure times.

Time runs from 0 to 1 between two snapshots, and a motion is a row (x, y, dx, dy). So every
difference of squared distances, every weight and every certificate is a quadratic in time.

The nodes of the graph are the k stations and a root, node k, whose weight is 0. Each arc u → v
carries a certificate, which is one condition of optimality:

- between stations: no terminal of u has a smaller distance² − weight at v;
- from the root: the weight of v is at most 0;
- to the root, if u has room: the weight of u is at least 0.
"""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from optran_xr.arrays import Flags, Floats, Integers
from optran_xr.compiling.jit import entry_point, inlined

Quadratic = tuple[float, float, float]

NOBODY = -1
# A certificate fails when it is below 0 by this share of the size of its terms. That exceeds the
# rounding error, so every event makes real progress and ties cannot cause an endless cycle.
_SLACK = 4e-15
_LEAST_SLACK = 1e-200
# A weight is a row of its three coefficients and, at this index, the size of the terms in them.
_SIZE = 3


class Members(NamedTuple):
    """Each station's terminals as a doubly linked list, with those near a boundary first.

    Until the window of time ends, `least_extra[u, v]` is a lower bound on the extra cost of moving
    any terminal of u to v. `far_extra[u, v]` is the same bound for u's far terminals alone.
    """

    station: Integers
    first: Integers
    following: Integers
    preceding: Integers
    is_far: Flags
    least_extra: Floats
    far_extra: Floats


@inlined
def _extra_cost(terminal: Floats, source: Floats, target: Floats) -> Quadratic:
    """The squared distance to `target` minus that to `source`, as a quadratic in time."""
    constant = linear = square = 0.0
    for axis in range(2):
        apart = target[axis] - source[axis]
        relative_velocity = target[axis + 2] - source[axis + 2]
        offset = target[axis] + source[axis] - 2 * terminal[axis]
        drift = target[axis + 2] + source[axis + 2] - 2 * terminal[axis + 2]
        constant += apart * offset
        linear += apart * drift + relative_velocity * offset
        square += relative_velocity * drift
    return constant, linear, square


@inlined
def _rounding_scale(terminal: Floats, source: Floats, target: Floats) -> float:
    """The size of the terms in `_extra_cost`, to which its rounding error is proportional."""
    size = 0.0
    for axis in range(2):
        apart = stations = own = 0.0
        for column in (axis, axis + 2):
            apart += abs(target[column] - source[column])
            stations += abs(target[column]) + abs(source[column])
            own += 2 * abs(terminal[column])
        offset = abs(target[axis] + source[axis] - 2 * terminal[axis])
        offset += abs(target[axis + 2] + source[axis + 2] - 2 * terminal[axis + 2])
        size += apart * (stations + own) + offset * stations
    return size


@inlined
def _from_now(quadratic: Quadratic, now: float) -> Quadratic:
    constant, linear, square = quadratic
    return constant + now * (linear + now * square), linear + 2 * now * square, square


@inlined
def _lower_bound(quadratic: Quadratic, span: float) -> float:
    constant, linear, square = quadratic
    return constant + span * (min(linear, 0.0) + span * min(square, 0.0))


@inlined
def _failure_time(certificate: Quadratic, slack: float, now: float) -> float:
    """The time at which a quadratic, given in the time since `now`, first falls to −slack.

    If it has fallen that far already, its negative value is returned instead. The queue then takes
    such certificates first, and the most violated of them first of all.
    """
    value, linear, square = certificate
    margin = value + slack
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
    # With the sign and the direction of time reversed, the way back to 0 is a failure time too.
    return now - max(_failure_time((-value, linear, -square), 0.0, 0.0), 0.0)


@entry_point(None)
def update_weights(
    terminals: Floats,
    stations: Floats,
    weights: Floats,
    parent: Integers,
    locker: Integers,
    stale: Flags,
) -> None:
    """Recompute the weights of the stale nodes and of their descendants, which become stale too.

    A station's weight is the one that keeps its locker, a terminal of its parent, on the boundary
    between the two cells.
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
            extra, size = (0.0, 0.0, 0.0), weights[above, _SIZE]
            if above != root:
                extra = _extra_cost(terminals[locker[node]], stations[above], stations[node])
                size += _rounding_scale(terminals[locker[node]], stations[above], stations[node])
            for degree in range(3):
                weights[node, degree] = weights[above, degree] + extra[degree]
                size += abs(weights[node, degree])
            weights[node, _SIZE], stale[node] = size, True
            for child in range(root):
                if parent[child] == node:
                    queue[queued] = child
                    queued += 1


@entry_point(None)
def move(terminals: Floats, stations: Floats, members: Members, terminal: int, target: int) -> None:
    """Take a terminal from its station, if it has one, and give it to `target`, if any."""
    before, after = members.preceding[terminal], members.following[terminal]
    if members.station[terminal] >= 0:
        if before == NOBODY:
            members.first[members.station[terminal]] = after
        else:
            members.following[before] = after
        if after != NOBODY:
            members.preceding[after] = before
    members.station[terminal] = target
    if target >= 0:
        members.is_far[terminal] = False
        _join(terminals, stations, members, terminal, 0.0, 1.0)


@inlined
def _join(
    terminals: Floats, stations: Floats, members: Members, terminal: int, now: float, until: float
) -> None:
    """Put a terminal first in its station's list, and keep the bounds true."""
    source = members.station[terminal]
    after = members.first[source]
    if after != NOBODY:
        members.preceding[after] = terminal
    members.preceding[terminal], members.following[terminal] = NOBODY, after
    members.first[source] = terminal
    for target in range(len(stations)):
        extra = _extra_cost(terminals[terminal], stations[source], stations[target])
        bound = _lower_bound(_from_now(extra, now), until - now)
        members.least_extra[source, target] = min(members.least_extra[source, target], bound)
        if members.is_far[terminal]:
            members.far_extra[source, target] = min(members.far_extra[source, target], bound)


@entry_point(None)
def join_all(
    terminals: Floats, stations: Floats, members: Members, order: Integers, now: float, until: float
) -> None:
    for terminal in order:
        _join(terminals, stations, members, terminal, now, until)


@entry_point(None)
def measure_clearance(
    terminals: Floats,
    stations: Floats,
    weights: Floats,
    on: Integers,
    station: Integers,
    clearance: Floats,
    now: float,
    until: float,
) -> None:
    """Lower `clearance` to about the nearest that each terminal comes to a boundary in the window.

    The boundaries are taken to stand still, so this is an estimate.
    """
    for terminal, source in enumerate(station):
        if source < 0:
            continue
        for target in on:
            apart = abs(stations[target, 0] - stations[source, 0])
            apart += abs(stations[target, 1] - stations[source, 1])
            if apart > 0:
                extra = _extra_cost(terminals[terminal], stations[source], stations[target])
                least = _lower_bound(_from_now(extra, now), until - now)
                least += _from_now(_weight_gap(weights, source, target), now)[0]
                clearance[terminal] = min(clearance[terminal], least / apart)


@entry_point(None)
def reschedule(
    terminals: Floats,
    stations: Floats,
    weights: Floats,
    capacity: Integers,
    load: Integers,
    members: Members,
    failure: Floats,
    witness: Integers,
    soonest: Integers,
    stale: Flags,
    now: float,
    until: float,
) -> Integers:
    """Find the failure time of every arc with a stale end, and the terminal that causes it.

    Times past `until` mean nothing. Returns the nodes whose soonest arc may have changed, and
    clears `stale`.
    """
    root = len(stations)
    every_node, stale_nodes = np.arange(root + 1), np.flatnonzero(stale)
    changed = np.zeros(root + 1, np.bool_)
    for source in every_node:
        changed[source] = stale[source] or stale[soonest[source]]
        for target in every_node if stale[source] else stale_nodes:
            when, who = inf, NOBODY
            gap = _from_now(_weight_gap(weights, source, target), now)
            slack = _SLACK * (weights[source, _SIZE] + weights[target, _SIZE]) + _LEAST_SLACK
            if source == target or (target != root and capacity[target] == 0):
                pass
            elif source == root or target == root:
                if source == root or load[source] < capacity[source]:
                    when = _failure_time(gap, slack, now)
            elif members.least_extra[source, target] + _lower_bound(gap, until - now) < 0:
                when, who = _first_to_leave(
                    terminals, stations, members, source, target, gap, slack, now, until
                )
            failure[source, target], witness[source, target] = when, who
            changed[source] |= when < failure[source, soonest[source]]
        if changed[source]:
            soonest[source] = np.argmin(failure[source])
    stale[:] = False
    return np.flatnonzero(changed)


@inlined
def _first_to_leave(
    terminals: Floats,
    stations: Floats,
    members: Members,
    source: int,
    target: int,
    gap: Quadratic,
    slack: float,
    now: float,
    until: float,
) -> tuple[float, int]:
    when, who, least, member = inf, NOBODY, inf, members.first[source]
    far_extra = members.far_extra[source, target]
    while member != NOBODY:
        span = max(min(when, until) - now, 0.0)
        if members.is_far[member] and far_extra + _lower_bound(gap, span) >= 0:
            least = min(least, far_extra)
            break
        extra = _from_now(_extra_cost(terminals[member], stations[source], stations[target]), now)
        least = min(least, _lower_bound(extra, until - now))
        certificate = _sum(extra, gap)
        if _lower_bound(certificate, span) < 0:
            size = _rounding_scale(terminals[member], stations[source], stations[target])
            fails = _failure_time(certificate, slack + _SLACK * size, now)
            if fails < when:
                when, who = fails, member
        member = members.following[member]
    members.least_extra[source, target] = least
    return when, who
