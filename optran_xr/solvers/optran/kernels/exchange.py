"""Reading the caller's arrays into a scene, and writing the answer back."""

from typing import NamedTuple

import numpy as np

from optran_xr.arrays import Floats, Integers
from optran_xr.compiling.blocks import IndexBlock
from optran_xr.compiling.jit import inlined, kernel, signed
from optran_xr.solvers.optran.kernels.balance import Workspace
from optran_xr.solvers.optran.kernels.costs import TIE, loss_at
from optran_xr.solvers.optran.kernels.queries import list_within, price_columns, price_of_closed
from optran_xr.solvers.optran.kernels.ranking import tile
from optran_xr.solvers.optran.kernels.scene import (
    NO_STATION,
    OPTIONS,
    TABLE,
    Scene,
    add_station,
    close_stations,
)
from optran_xr.solvers.problem import ABSENT, UNSERVED


class SnapshotArrays(NamedTuple):
    """One row of each of a `Problem`'s arrays, and what the snapshot before left."""

    x: Floats
    y: Floats
    demand: Floats  # empty when every terminal counts 1
    station_x: Floats
    station_y: Floats
    capacity: Floats
    previous: Integers  # empty when there was no snapshot before
    weights: Floats  # empty for a cold start


@kernel
def read_snapshot(snapshot: SnapshotArrays, scene: Scene) -> None:
    """Take in the stations that are on, and the terminals that are present with some demand."""
    facts = scene.facts
    facts.stations, facts.stride, facts.has_demand = 0, 1.0, len(snapshot.demand) > 0
    for origin in range(len(snapshot.capacity)):
        x, y = snapshot.station_x[origin], snapshot.station_y[origin]
        weight = snapshot.weights[origin] if len(snapshot.weights) else 0.0
        add_station(scene, origin, x, y, snapshot.capacity[origin], weight)
    close_stations(scene)
    count, has_demand, absent = len(snapshot.x), facts.has_demand, 0
    for origin in range(count):
        x, y = snapshot.x[origin], snapshot.y[origin]
        scene.x[origin], scene.y[origin], scene.origin[origin] = x, y, origin
        absent += np.isnan(x + y)
    if absent or has_demand:
        count = 0
        for origin in range(len(snapshot.x)):
            x, y = snapshot.x[origin], snapshot.y[origin]
            scene.x[count], scene.y[count], scene.origin[count] = x, y, origin
            count += not np.isnan(x + y) and not (has_demand and snapshot.demand[origin] == 0)
    facts.terminals, facts.has_leaving = count, False
    tile(scene)
    for terminal in range(facts.terminals if has_demand else 0):
        scene.amount[terminal] = snapshot.demand[scene.origin[terminal]]
    if scene.settings.handover_cost > 0 and len(snapshot.previous):
        read_previous(snapshot, scene)


@kernel
def read_previous(snapshot: SnapshotArrays, scene: Scene) -> None:
    """A previous station that is now off or has no link counts as none."""
    facts = scene.facts
    facts.has_leaving = True
    for terminal in range(facts.terminals):
        before = snapshot.previous[scene.origin[terminal]]
        previous = scene.station_number[before] if before >= 0 else NO_STATION
        may_be_gone = TABLE or scene.settings.squared_range < np.inf
        if OPTIONS and may_be_gone and loss_at(scene, terminal, previous) == np.inf:
            previous = NO_STATION
        leaving = scene.settings.handover_cost if previous != NO_STATION else 0.0
        scene.previous[terminal] = previous
        scene.leaving[terminal] = leaving / scene.amount[terminal] if facts.has_demand else leaving


@kernel
def write_assignment(
    snapshot: SnapshotArrays, scene: Scene, work: Workspace, assignment: Integers
) -> bool:
    """Return whether every terminal that is present has a station."""
    facts, station_of = scene.facts, work.graph.station_of
    if facts.terminals < len(assignment):
        for origin in range(len(assignment)):
            assignment[origin] = ABSENT
    scene.station_origin[NO_STATION] = UNSERVED
    for terminal in range(facts.terminals):
        assignment[scene.origin[terminal]] = np.int32(scene.station_origin[station_of[terminal]])
    all_served = True
    for terminal in range(facts.terminals):
        all_served &= station_of[terminal] != NO_STATION
    if not OPTIONS:
        return all_served
    for origin in range(len(snapshot.demand)):
        if assignment[origin] == ABSENT and not np.isnan(snapshot.x[origin] + snapshot.y[origin]):
            station = _station_for_idle(snapshot, scene, origin, work.search.columns)
            assignment[origin] = np.int32(scene.station_origin[station])
            all_served &= station != NO_STATION
    return all_served


@inlined
def _station_for_idle(
    snapshot: SnapshotArrays, scene: Scene, origin: int, found: IndexBlock
) -> int:
    """A terminal of no demand goes where the weights say, but stays on a tie or a handover cost."""
    idle = scene.facts.terminals  # a spare place
    scene.x[idle], scene.y[idle], scene.origin[idle] = (
        snapshot.x[origin],
        snapshot.y[origin],
        origin,
    )
    _, least = list_within(scene, idle, -np.inf, found)
    if least == np.inf:
        return NO_STATION
    limit = least + TIE * abs(least)
    if len(snapshot.previous) and snapshot.previous[origin] >= 0:
        previous = signed(scene.station_number[snapshot.previous[origin]])
        staying = loss_at(scene, idle, previous) - scene.weights[previous]
        may_stay = previous != NO_STATION and staying < np.inf
        if may_stay and (scene.settings.handover_cost > 0 or staying <= limit):
            return previous
    list_within(scene, idle, limit, found)
    return signed(found[0])


@kernel
def write_stations(
    snapshot: SnapshotArrays,
    scene: Scene,
    work: Workspace,
    kept: bool,
    weights: Floats,
    loads: Floats,
) -> None:
    if TABLE and not kept and scene.facts.stations < len(weights):
        price_columns(scene, work.ranking)
    for origin in range(len(weights)):
        station = scene.station_number[origin]
        x, y = snapshot.station_x[origin], snapshot.station_y[origin]
        loads[origin] = work.loads[station] if station != NO_STATION else 0.0
        if np.isnan(x + y):
            weights[origin] = 0.0
        elif kept:
            weights[origin] = snapshot.weights[origin]
        elif station != NO_STATION:
            weights[origin] = scene.weights[station]
        else:
            weights[origin] = price_of_closed(scene, work.ranking, origin, x, y)


@kernel
def write_shares(
    scene: Scene, work: Workspace, terminals: Integers, stations: Integers, fractions: Floats
) -> None:
    parts = work.parts
    for part in range(min(parts.count[0], len(terminals))):
        terminal = parts.terminal[part]
        terminals[part] = scene.origin[terminal]
        stations[part] = np.int32(scene.station_origin[parts.station[part]])
        fractions[part] = parts.amount[part] / scene.amount[terminal]


@kernel
def count_handovers(before: Integers, after: Integers) -> int:
    handovers = np.int32(0)
    for terminal in range(len(before)):
        old, new = before[terminal], after[terminal]
        handovers = np.int32(handovers + ((old != new) & (old >= 0) & (new >= 0)))
    return signed(handovers)
