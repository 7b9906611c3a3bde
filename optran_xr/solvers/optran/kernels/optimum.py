"""One snapshot: from a warm or cold start to a proved optimum with its ties settled."""

import math

import numpy as np

from optran_xr.compiling.blocks import FloatBlock
from optran_xr.compiling.jit import inlined, kernel
from optran_xr.solvers.optran.kernels.audit import Audit, audit, may_have_tie
from optran_xr.solvers.optran.kernels.balance import Workspace, balance, place
from optran_xr.solvers.optran.kernels.coarse import estimate_weights, forget_weights
from optran_xr.solvers.optran.kernels.costs import TIE, size_of
from optran_xr.solvers.optran.kernels.exchange import SnapshotArrays, read_previous
from optran_xr.solvers.optran.kernels.graph import falls_short
from optran_xr.solvers.optran.kernels.scene import NO_STATION, OPTIONS, Scene
from optran_xr.solvers.optran.kernels.shares import collect_parts

PROVED_GAP = 5e-10
_CLEAN_GAP = 1e-13
_ATTEMPTS = 4


@kernel
def optimise(
    snapshot: SnapshotArrays, scene: Scene, sample: Scene, work: Workspace, cold: bool
) -> Audit:
    """Leave the largest optimal weights in the scene and the plan in the graph.

    Start weights of a wild size cost digits, and then the proof fails. The weights that came out
    are a sound start for another attempt; the third starts from nothing.
    """
    verdict = Audit(0.0, np.inf, 0.0, True, True)
    settling = False  # the optimum is known, and this round only chooses among plans that tie
    may_settle = len(snapshot.previous) > 0
    attempt = 0
    if cold:
        forget_weights(scene)
    while attempt < _ATTEMPTS:
        first = attempt == 0 and not settling
        afresh = (attempt == 2 and not settling) or (first and cold and _is_crowded(scene))
        misplaced = np.inf if afresh else place(scene, work)
        if afresh or (first and _is_far(scene, misplaced, cold)):
            estimate_weights(scene, sample, work)
            misplaced = place(scene, work)
        balance(scene, work, misplaced)
        if OPTIONS:
            collect_parts(scene, work.graph, work.parts)
        tally = work.graph.tally
        if settling:
            _forget_preference(snapshot, scene, sample.weights, work)
            if tally.paths > tally.most_paths:  # any optimum is better than none
                tally.paths, tally.halted, settling = 0, False, False
                continue
        if tally.halted or falls_short(work.graph):
            break
        verdict = audit(scene, work)
        is_rough = verdict.rough and (verdict.doubtful or not (attempt or settling))
        if is_rough or verdict.gap > (PROVED_GAP if attempt or settling else _CLEAN_GAP):
            attempt, settling = attempt + 1, False
            continue
        if settling or not (may_settle or work.parts.count[0] or verdict.doubtful):
            break
        tally.tied = may_have_tie(scene, work)
        if not (may_settle and tally.tied):
            break
        _prefer_previous(snapshot, scene, sample.weights, work)
        settling, may_settle = True, False
    return verdict


@inlined
def _is_crowded(scene: Scene) -> bool:
    """Whether samples cost less than the pass that would show if they are needed."""
    return 0 < 512 * scene.facts.stations <= scene.facts.terminals


@inlined
def _is_far(scene: Scene, misplaced: float, cold: bool) -> bool:
    """Whether samples would give a better start. They leave about √(nk) terminals out of place,
    but each near where it belongs, which weights from nothing do not."""
    terminals = scene.facts.terminals
    noise = min(math.sqrt(terminals * scene.facts.stations), terminals / 4)
    return misplaced > 16 + (noise / 4 if cold else noise)


@inlined
def _leading_bits(value: float, scale: float) -> float:
    """The value to 24 bits of itself or of `scale`, whichever is larger."""
    grain = math.ldexp(1.0, math.frexp(1.2345 * max(abs(value), scale))[1] - 24)
    return np.rint(value / grain) * grain


@kernel
def _prefer_previous(
    snapshot: SnapshotArrays, scene: Scene, true_weights: FloatBlock, work: Workspace
) -> None:
    """Set up a second solve in which leaving costs slightly more, so that a tie moves nobody. The
    extra cost is a tiny share of each terminal's own cost − weight.

    It starts from the optimal weights with their last bits rounded off. Its choice then depends
    on the snapshot and the previous assignment alone, not on how the weights were reached.
    """
    read_previous(snapshot, scene)
    ranking, scale = work.ranking, _leading_bits(work.graph.tally.typical, 0.0)
    for terminal in range(scene.facts.terminals):
        if scene.previous[terminal] != NO_STATION:
            size = size_of(ranking.value[terminal], scene.weights[ranking.best[terminal]])
            size = np.float32(min(max(size / scale, 1e-3), 1e37))
            scene.leaving[terminal] += 2 * TIE * size * scale
    for station in range(1 - scene.facts.dropping, scene.facts.stations + 1):
        true_weights[station] = scene.weights[station]
        scene.weights[station] = _leading_bits(scene.weights[station], scale)


@kernel
def _forget_preference(
    snapshot: SnapshotArrays, scene: Scene, true_weights: FloatBlock, work: Workspace
) -> None:
    """Back to the true costs and their weights, which must prove the second plan too."""
    for station in range(1 - scene.facts.dropping, scene.facts.stations + 1):
        # Load may have moved between stations whose weights missed a slot's cost by a rounding.
        node = work.graph.nodes[station]
        weight = max(true_weights[station], 0.0 - node.next_slot)
        scene.weights[station] = min(weight, 0.0 - node.last_slot)
    read_previous(snapshot, scene)
