"""The one function that Python calls: a whole chain of snapshots, without the GIL."""

from typing import Any

import numpy as np
from numba import types

from optran_xr.solvers.kernels import outcomes
from optran_xr.solvers.kernels.balance import Workspace, new_workspace
from optran_xr.solvers.kernels.clock import nanoseconds
from optran_xr.solvers.kernels.coarse import GROWTH
from optran_xr.solvers.kernels.exchange import (
    Labels,
    Snapshot,
    count_handovers,
    read_snapshot,
    write_assignment,
    write_shares,
)
from optran_xr.solvers.kernels.jit import entry_point, kernel, source_digest
from optran_xr.solvers.kernels.optimum import PROVED_GAP, keep_weights, optimise
from optran_xr.solvers.kernels.ranking import price_of_closed
from optran_xr.solvers.kernels.scene import NO_STATION, Floats, Scene, new_scene
from optran_xr.solvers.kernels.shares import Parts, new_parts

_GIVEN = types.Array(types.float64, 2, "C", readonly=True)
_SIGNATURE = types.int64(
    *[_GIVEN] * 6,
    *[types.float64[::1]] * 2,
    types.Array(types.int32, 1, "C", readonly=True),
    types.int64,
    types.int32[:, ::1],
    *[types.float64[:, ::1]] * 3,
    *[types.int32[:, ::1]] * 2,
    types.float64[:, ::1],
)


def _compile() -> Any:
    digest = source_digest()

    def run_chain(
        x: Floats,
        y: Floats,
        demand: Floats,
        station_x: Floats,
        station_y: Floats,
        capacity: Floats,
        settings: Floats,
        start_weights: Floats,
        start_assignment: Labels,
        space: int,
        assignment: Labels,
        weights: Floats,
        loads: Floats,
        measures: Floats,
        share_terminal: Labels,
        share_station: Labels,
        share_fraction: Floats,
    ) -> int:
        """Return how many snapshots were done. The outcome of the next one says why it was not."""
        _ = digest
        terminals, stations = x.shape[1], capacity.shape[1]
        scene, sample = new_scene(terminals, stations), new_scene(terminals // GROWTH, stations)
        work, parts = new_workspace(terminals, stations, space), new_parts(stations, space)
        scene_loads = np.zeros(stations + 1)
        facts = scene.facts[0]
        facts.half_alpha = settings[outcomes.ALPHA] / 2
        facts.squared_range = settings[outcomes.SQUARED_RANGE]
        facts.may_drop = settings[outcomes.MAY_DROP] != 0
        for index in range(len(x)):
            started = nanoseconds()
            snapshot = Snapshot(
                x[index],
                y[index],
                demand[index],
                station_x[index],
                station_y[index],
                capacity[index],
                assignment[index - 1] if index else start_assignment,
                settings[outcomes.HANDOVER_COST],
            )
            warm = index > 0 or len(start_weights) > 0
            if warm:
                before = weights[index - 1] if index else start_weights
                for station in range(stations):
                    weights[index, station] = before[station]
            read_snapshot(snapshot, weights[index], scene)
            price = (
                measures[index - 1, outcomes.DROP_PRICE]
                if index
                else settings[outcomes.START_PRICE]
            )
            scene.weights[NO_STATION] = -price
            row = measures[index]
            _answer(snapshot, scene, sample, work, parts, scene_loads, settings, warm, row)
            _write_stations(snapshot, scene, work, scene_loads, row, weights[index], loads[index])
            if row[outcomes.OUTCOME] in (outcomes.OUT_OF_SPACE, outcomes.NOT_KEPT):
                return index
            all_served = write_assignment(snapshot, scene, work, assignment[index])
            if not (all_served or facts.may_drop):
                row[outcomes.OUTCOME] = outcomes.OUT_OF_REACH
            if row[outcomes.OUTCOME] > outcomes.KEPT:
                return index
            write_shares(
                scene, parts, share_terminal[index], share_station[index], share_fraction[index]
            )
            row[outcomes.HANDOVERS] = count_handovers(snapshot.previous, assignment[index])
            row[outcomes.SECONDS] = (nanoseconds() - started) * 1e-9
        return len(x)

    return entry_point(_SIGNATURE)(run_chain)


@kernel
def _answer(
    snapshot: Snapshot,
    scene: Scene,
    sample: Scene,
    work: Workspace,
    parts: Parts,
    loads: Floats,
    settings: Floats,
    warm: bool,
    row: Floats,
) -> None:
    """Keep the last weights if the tolerance allows it, or else solve."""
    tally = work.network.tally[0]
    tally.paths = parts.count[0] = 0
    row[outcomes.OUTCOME], row[outcomes.DROP_PRICE] = outcomes.NOT_KEPT, np.nan
    if warm and settings[outcomes.TOLERANCE] > 0:
        verdict = keep_weights(snapshot, scene, work, loads, settings[outcomes.TOLERANCE])
        if np.isnan(verdict.gap):
            row[outcomes.OUTCOME] = outcomes.KEPT
    if row[outcomes.OUTCOME] == outcomes.NOT_KEPT:
        if settings[outcomes.ONLY_KEEP]:
            return
        verdict = optimise(snapshot, scene, sample, work, parts, loads, not warm)
        row[outcomes.OUTCOME] = outcomes.OPTIMAL
        if tally.out_of_space:
            row[outcomes.OUTCOME] = outcomes.OUT_OF_SPACE
        elif tally.shortage > 100 * work.network.nodes[NO_STATION].rounding:
            row[outcomes.OUTCOME] = outcomes.SHORT
        elif verdict.gap > PROVED_GAP:
            row[outcomes.OUTCOME] = outcomes.UNPROVED
        if loads[NO_STATION] > 0:
            row[outcomes.DROP_PRICE] = 0.0 - scene.weights[NO_STATION]
    row[outcomes.ENERGY], row[outcomes.GAP] = verdict.energy, verdict.gap
    row[outcomes.UNSERVED] = verdict.out_of_reach + loads[NO_STATION]
    row[outcomes.ITERATIONS] = tally.paths
    if row[outcomes.OUTCOME] == outcomes.SHORT:
        row[outcomes.UNSERVED] = tally.shortage
        for station in range(scene.facts[0].stations + 1):
            loads[station] = work.network.nodes[station].short


@kernel
def _write_stations(
    snapshot: Snapshot,
    scene: Scene,
    work: Workspace,
    scene_loads: Floats,
    row: Floats,
    weights: Floats,
    loads: Floats,
) -> None:
    for origin in range(len(weights)):
        station = scene.station_number[origin]
        x, y = snapshot.station_x[origin], snapshot.station_y[origin]
        loads[origin] = scene_loads[station] if station != NO_STATION else 0.0
        if station != NO_STATION:
            weights[origin] = scene.weights[station]
        elif np.isnan(x + y):
            weights[origin] = 0.0
        elif row[outcomes.OUTCOME] == outcomes.OPTIMAL:
            weights[origin] = price_of_closed(scene, work.ranking, x, y)


run_chain = _compile()
