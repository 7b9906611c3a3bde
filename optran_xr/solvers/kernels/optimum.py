"""One snapshot: from a warm or cold start to a proved optimum with its ties settled."""

import math

import numpy as np

from optran_xr.solvers.kernels.audit import Audit, audit, may_have_twin
from optran_xr.solvers.kernels.balance import Workspace, balance, place
from optran_xr.solvers.kernels.coarse import estimate_weights
from optran_xr.solvers.kernels.costs import TIE, loss_at
from optran_xr.solvers.kernels.exchange import Snapshot, read_previous
from optran_xr.solvers.kernels.jit import inlined, kernel
from optran_xr.solvers.kernels.ranking import rank
from optran_xr.solvers.kernels.scene import NO_STATION, Floats, Scene, amount_of
from optran_xr.solvers.kernels.shares import Parts, collect_parts

PROVED_GAP = 5e-10
_CLEAN_GAP = 1e-13
_ATTEMPTS = 4


@kernel
def optimise(
    snapshot: Snapshot,
    scene: Scene,
    sample: Scene,
    work: Workspace,
    parts: Parts,
    loads: Floats,
    cold: bool,
) -> Audit:
    """Leave the largest optimal weights in the scene and the plan in the network.

    Start weights of a wild size cost digits, and then the proof fails. The weights that came out
    are a sound start for another attempt; the third starts from nothing.
    """
    facts, tally = scene.facts[0], work.network.tally[0]
    verdict = Audit(0.0, np.inf, 0.0)
    settling = False  # the optimum is known, and this round only chooses among its twins
    may_settle = len(snapshot.previous) > 0
    attempt = 0
    while attempt < _ATTEMPTS:
        misplaced = place(scene, work)
        noise = min(math.sqrt(facts.terminals * facts.stations), facts.terminals / 4)
        too_far = misplaced > 16 + (noise / 4 if cold else noise)
        if not settling and ((attempt == 0 and too_far) or attempt == 2):
            estimate_weights(scene, sample, work)
            misplaced = place(scene, work)
        balance(scene, work, misplaced)
        collect_parts(scene, work.network, parts)
        if tally.out_of_space:
            break
        if settling:
            _forget_preference(snapshot, scene, sample)
        verdict = audit(scene, work, parts, loads)
        if verdict.gap > (PROVED_GAP if attempt or settling else _CLEAN_GAP):
            attempt, settling = attempt + 1, False
            continue
        scale = verdict.energy / _demand(scene, loads)
        if not (may_settle and tally.shortage <= 0 + work.network.nodes[0].rounding * 100):
            break
        if not may_have_twin(scene, work.ranking, scale):
            break
        _prefer_previous(snapshot, scene, sample, work, scale)
        settling, may_settle = True, False
    return verdict


@inlined
def _demand(scene: Scene, loads: Floats) -> float:
    total = 1e-300
    for station in range(scene.facts[0].stations + 1):
        total += loads[station]
    return total


@inlined
def _power_of_two(size: float) -> float:
    return 2.0 ** np.floor(np.log2(size * 1.2345)) if size > 0 else 0.0


@kernel
def _prefer_previous(
    snapshot: Snapshot, scene: Scene, spare: Scene, work: Workspace, scale: float
) -> None:
    """Set up a second solve in which leaving costs a trifle more, so that ties move nobody.

    It starts from the optimal weights with their last bits rounded off. Its choice then depends
    on the snapshot and the previous assignment alone, not on how the weights were reached.
    """
    read_previous(snapshot, scene)
    for terminal in range(scene.facts[0].terminals):
        if scene.previous[terminal] != NO_STATION:
            size = max(work.ranking.value[terminal], scale, 1e-200)
            scene.leaving[terminal] += (
                2 * TIE * np.float32(size / max(scale, 1e-200)) * _power_of_two(max(scale, 1e-200))
            )
    for station in range(1 - scene.facts[0].dropping, scene.facts[0].stations + 1):
        weight = spare.weights[station] = scene.weights[station]
        grain = 2.0**-24 * _power_of_two(max(-weight, scale))
        scene.weights[station] = np.rint(weight / grain) * grain if grain > 0 else 0.0


@inlined
def _forget_preference(snapshot: Snapshot, scene: Scene, spare: Scene) -> None:
    """Back to the true costs and their weights, which must prove the second plan too."""
    for station in range(1 - scene.facts[0].dropping, scene.facts[0].stations + 1):
        scene.weights[station] = spare.weights[station]
    read_previous(snapshot, scene)


@kernel
def keep_weights(
    snapshot: Snapshot, scene: Scene, work: Workspace, loads: Floats, tolerance: float
) -> Audit:
    """Assign by the weights as they are. The gap is NaN if that is within tolerance, else inf."""
    facts, ranking = scene.facts[0], work.ranking
    rank(scene, ranking)
    loads[: facts.stations + 1] = 0.0
    energy = out_of_reach = 0.0
    for terminal in range(facts.terminals):
        station, value = ranking.best[terminal], ranking.value[terminal]
        if ranking.runner_up[terminal] - value <= 4 * TIE * value and len(snapshot.previous):
            before = snapshot.previous[scene.origin[terminal]]
            previous = scene.station_number[before] if before >= 0 else station
            if previous != NO_STATION:
                staying = loss_at(scene, terminal, previous) - scene.weights[previous]
                station = previous if staying - value <= 4 * TIE * value else station
        work.network.station_of[terminal] = station
        if station == NO_STATION:
            out_of_reach += amount_of(scene, terminal)
        else:
            loads[station] += amount_of(scene, terminal)
            energy += amount_of(scene, terminal) * loss_at(scene, terminal, station)
    gap = np.nan if facts.may_drop or out_of_reach == 0 else np.inf
    for station in range(1, facts.stations + 1):
        if loads[station] > scene.capacity[station] * (1 + tolerance) * (1 + 1e-12):
            gap = np.inf
    return Audit(energy, gap, out_of_reach)
