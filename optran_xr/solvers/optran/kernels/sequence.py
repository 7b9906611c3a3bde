"""The one function that Python calls: a whole chain of snapshots, without the GIL."""

from typing import Any

import numpy as np
from numba import from_dtype, types

from optran_xr.arrays import Floats, Integers
from optran_xr.compiling.blocks import Arena, RecordBlock
from optran_xr.compiling.clock import nanoseconds
from optran_xr.compiling.jit import entry_point, kernel, source_digest
from optran_xr.compiling.parts import with_constants
from optran_xr.solvers.optran.kernels import outcomes
from optran_xr.solvers.optran.kernels.audit import Audit
from optran_xr.solvers.optran.kernels.balance import Workspace, new_workspace
from optran_xr.solvers.optran.kernels.exchange import (
    SnapshotArrays,
    count_handovers,
    read_snapshot,
    write_assignment,
    write_shares,
    write_stations,
)
from optran_xr.solvers.optran.kernels.graph import falls_short
from optran_xr.solvers.optran.kernels.optimum import PROVED_GAP, optimise
from optran_xr.solvers.optran.kernels.scene import NO_STATION, OPTIONS, TABLE, Scene, new_scene
from optran_xr.solvers.optran.kernels.tolerance import keep_weights

_TURNS = 5
_SIGNATURE = types.int64(
    *[types.Array(types.float64, 2, "C", readonly=True)] * 6,
    types.int64[:, ::1],
    from_dtype(outcomes.SETTINGS)[::1],
    types.float64[::1],
    types.Array(types.int32, 1, "C", readonly=True),
    types.int32[::1],
    types.int64[::1],
    types.int64,
    types.int32[:, ::1],
    *[types.float64[:, ::1]] * 3,
    *[types.int32[:, ::1]] * 2,
    types.float64[:, ::1],
)


def compiled_chain(table: bool, options: bool) -> Any:
    """The chain for one kind of problem, from the cache or compiled now."""
    digest = source_digest()

    def run_chain(
        x: Floats,
        y: Floats,
        demand: Floats,
        station_x: Floats,
        station_y: Floats,
        capacity: Floats,
        tables: Integers,
        given_settings: RecordBlock,
        start_weights: Floats,
        start_assignment: Integers,
        spare_assignment: Integers,
        arena: Arena,
        space: int,
        assignment: Integers,
        weights: Floats,
        loads: Floats,
        measures: Floats,
        share_terminal: Integers,
        share_station: Integers,
        share_fraction: Floats,
    ) -> int:
        """Return how many snapshots were done. The outcome of the next one says why it was not.

        `arena` holds the first and the last address of the working memory. If the first ends up
        above the last, nothing was done, and the difference is what is missing.
        """
        _ = digest
        terminals, stations, settings = x.shape[1], capacity.shape[1], given_settings[0]
        scene = new_scene(arena, settings, terminals, stations)
        sample = new_scene(arena, settings, terminals // 4, stations)
        work = new_workspace(arena, terminals, stations, space)
        if arena[0] > arena[1]:
            return 0
        before, drop_price, previous = start_weights, settings.start_price, start_assignment
        for index in range(len(x)):
            if settings.stop:
                return index
            if TABLE:
                settings.links, settings.link_costs = tables[index, 0], tables[index, 1]
                settings.link_columns, settings.row_starts = tables[index, 2], tables[index, 3]
            started, row, preferred = nanoseconds(), measures[index], previous
            for turn in range(_TURNS):
                snapshot = SnapshotArrays(
                    x[index],
                    y[index],
                    demand[index],
                    station_x[index],
                    station_y[index],
                    capacity[index],
                    preferred[: 0 if settings.task == outcomes.NEAREST else terminals],
                    before,
                )
                read_snapshot(snapshot, scene)
                scene.weights[NO_STATION] = -drop_price
                outcome = _answer(snapshot, scene, sample, work, row, turn == 0)
                if outcome != outcomes.OUT_OF_SPACE and outcome != outcomes.NOT_KEPT:
                    kept = outcome == outcomes.KEPT
                    write_stations(snapshot, scene, work, kept, weights[index], loads[index])
                    served = write_assignment(snapshot, scene, work, assignment[index])
                    outcome = outcome if served or settings.may_drop else outcomes.OUT_OF_REACH
                row[outcomes.OUTCOME] = outcome
                if outcome > outcomes.COARSE:
                    return index
                before, drop_price = weights[index], row[outcomes.DROP_PRICE]
                if not OPTIONS or not _shares_may_shift(
                    snapshot, scene, work, assignment[index], spare_assignment
                ):
                    break
                preferred = spare_assignment
            if OPTIONS:
                write_shares(
                    scene, work, share_terminal[index], share_station[index], share_fraction[index]
                )
            row[outcomes.HANDOVERS] = count_handovers(previous, assignment[index])
            row[outcomes.SECONDS] = (nanoseconds() - started) * 1e-9
            previous = assignment[index]
        return len(x)

    kind = with_constants(run_chain, {"TABLE": table, "OPTIONS": options})
    # A name of its own gives each kind its own files in the cache.
    kind.__qualname__ = f"chain_{'table' if table else 'options' if options else 'plain'}"
    return entry_point(_SIGNATURE)(kind)


@kernel
def _answer(
    snapshot: SnapshotArrays,
    scene: Scene,
    sample: Scene,
    work: Workspace,
    row: Floats,
    may_keep: bool,
) -> int:
    """Keep the last weights if the tolerance allows it, or else solve. Return the outcome."""
    settings, tally, cold = scene.settings, work.graph.tally, len(snapshot.weights) == 0
    tally.paths = work.parts.count[0] = 0
    tally.halted = tally.tied = False
    tally.most_paths = 100_000 + 200 * (scene.facts.terminals + scene.facts.stations)
    if may_keep and not cold and settings.tolerance > 0:
        kept = keep_weights(snapshot, scene, work, settings.tolerance)
        if np.isnan(kept.gap) or settings.task == outcomes.NEAREST:
            _write_measures(scene, work, kept, row)
            return outcomes.KEPT
    if settings.task == outcomes.ONLY_KEEP:
        return outcomes.NOT_KEPT
    verdict = optimise(snapshot, scene, sample, work, cold)
    if tally.halted:
        row[outcomes.GAP] = np.inf
        return outcomes.UNPROVED if tally.paths > tally.most_paths else outcomes.OUT_OF_SPACE
    if falls_short(work.graph):
        row[outcomes.UNSERVED] = tally.shortage
        for station in range(scene.facts.stations + 1):
            work.loads[station] = work.graph.nodes[station].short
        return outcomes.SHORT
    _write_measures(scene, work, verdict, row)
    if not verdict.gap <= PROVED_GAP:
        return outcomes.UNPROVED
    # Rounding in large weights could hide a better plan, but only one that nearly ties with this.
    is_coarse = verdict.doubtful and (verdict.rough or tally.tied)
    return outcomes.COARSE if is_coarse else outcomes.OPTIMAL


@kernel
def _shares_may_shift(
    snapshot: SnapshotArrays, scene: Scene, work: Workspace, assignment: Integers, copy: Integers
) -> bool:
    """Whether to solve again, preferring the assignment just found, which is then left in `copy`.

    A shared terminal prefers only its largest share. Among tied plans, growing that can tip another
    terminal over; better now than in a later snapshot in which nothing has moved.
    """
    if not (work.graph.tally.tied and work.parts.count[0]) or scene.settings.handover_cost > 0:
        return False
    changed = len(snapshot.previous) == 0
    for terminal in range(len(assignment)):
        changed = changed or snapshot.previous[terminal] != assignment[terminal]
        copy[terminal] = assignment[terminal]
    return changed


@kernel
def _write_measures(scene: Scene, work: Workspace, verdict: Audit, row: Floats) -> None:
    dropped = work.loads[NO_STATION]
    row[outcomes.ENERGY], row[outcomes.GAP] = verdict.energy, verdict.gap
    row[outcomes.UNSERVED] = verdict.out_of_reach + dropped
    row[outcomes.DROP_PRICE] = 0.0 - scene.weights[NO_STATION] if dropped > 0 else np.nan
    row[outcomes.ITERATIONS] = work.graph.tally.paths
