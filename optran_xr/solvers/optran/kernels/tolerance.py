"""A snapshot under a tolerance: no solve while the last weights are good enough."""

import numpy as np

from optran_xr.compiling.jit import kernel
from optran_xr.solvers.optran.kernels.audit import Audit
from optran_xr.solvers.optran.kernels.balance import Workspace
from optran_xr.solvers.optran.kernels.costs import TIE, loss_at, size_of
from optran_xr.solvers.optran.kernels.exchange import SnapshotArrays
from optran_xr.solvers.optran.kernels.ranking import loss_at_best, rank
from optran_xr.solvers.optran.kernels.scene import NO_STATION, Scene, amount_of, set_all


@kernel
def keep_weights(
    snapshot: SnapshotArrays, scene: Scene, work: Workspace, tolerance: float
) -> Audit:
    """Assign by the weights as they are. The gap is NaN if that is within tolerance, else inf."""
    facts, ranking, loads = scene.facts, work.ranking, work.loads
    rank(scene, ranking)
    set_all(loads, facts.stations + 1, 0.0)
    energy = out_of_reach = 0.0
    for terminal in range(facts.terminals):
        station, value = ranking.best[terminal], ranking.value[terminal]
        rounding = 4 * TIE * size_of(value, scene.weights[station])
        if ranking.runner_up[terminal] - value <= rounding and len(snapshot.previous):
            before = snapshot.previous[scene.origin[terminal]]
            previous = scene.station_number[before] if before >= 0 else station
            if previous != NO_STATION:
                loss = loss_at(scene, terminal, previous)
                if loss - scene.weights[previous] - value <= rounding:
                    station = ranking.best[terminal] = previous
                    ranking.loss[terminal] = loss
        work.graph.station_of[terminal] = station
        if station == NO_STATION:
            out_of_reach += amount_of(scene, terminal)
        else:
            loads[station] += amount_of(scene, terminal)
            energy += amount_of(scene, terminal) * loss_at_best(scene, ranking, terminal)
    gap = np.nan if scene.settings.may_drop or out_of_reach == 0 else np.inf
    for station in range(1, facts.stations + 1):
        if loads[station] > scene.capacity[station] * (1 + tolerance) * (1 + 1e-12):
            gap = np.inf
    return Audit(energy, gap, out_of_reach, False, False)
