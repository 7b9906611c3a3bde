"""The `optran` solver: the Python side of the compiled chain."""

import numpy as np
from numpy.typing import NDArray

from optran_xr.errors import InfeasibleError, VerificationError
from optran_xr.solvers.chain_arrays import Chain, State
from optran_xr.solvers.optran.kernels import outcomes
from optran_xr.solvers.problem import UNSERVED, Floats
from optran_xr.solvers.shortage import group_is_short, out_of_reach
from optran_xr.solvers.snapshots import Snapshots
from optran_xr.solvers.solution import Shares, total_overload

_STATUS = np.array(["optimal", "kept"], object)


class OutOfReachError(InfeasibleError):
    """Terminals of a Problem that reach no station. The chain puts names to them."""

    def __init__(self, terminals: NDArray[np.intp]) -> None:
        super().__init__(terminals)
        self.terminals = terminals


def solve_all(snapshots: Snapshots, state: State) -> Chain:
    """The optimum of every snapshot, with shared terminals where there is demand."""
    chain, measures, done = _run(snapshots, state, only_keep=False)
    if done == len(snapshots):
        return chain
    outcome = measures[done, outcomes.OUTCOME]
    if outcome == outcomes.OUT_OF_REACH:
        stranded = np.flatnonzero(chain.arrays["assignment"][done] == UNSERVED)
        raise out_of_reach(snapshots, done, stranded)
    if outcome == outcomes.SHORT:
        group = np.flatnonzero(chain.arrays["load"][done])
        raise group_is_short(snapshots, done, group, measures[done, outcomes.UNSERVED])
    raise VerificationError(
        f"{snapshots.labels.at(done)}optran could not prove an optimum: the duality gap is "
        f"{measures[done, outcomes.GAP]:.1e}. The costs span more digits than a float holds; look "
        "for stray positions or an extreme handover_cost."
    )


def keep(snapshot: Snapshots, state: State) -> Chain | None:
    """One snapshot assigned by the last weights, if that is within the tolerance."""
    if snapshot.options.tolerance == 0 or state.weights is None:
        return None
    chain, _, done = _run(snapshot, state, only_keep=True)
    return chain if done else None


def _run(snapshots: Snapshots, state: State, only_keep: bool) -> tuple[Chain, Floats, int]:
    """The chain, the raw measures, and how many snapshots they cover."""
    from optran_xr.solvers.optran.kernels.sequence import run_chain  # loads numba, and may compile

    chain, count, options = Chain.blank(snapshots, state), len(snapshots), snapshots.options
    arrays = chain.arrays
    measures = np.zeros((count, outcomes.OUTCOME + 1))
    nothing = np.empty((count, 0))
    given = (
        snapshots.x,
        snapshots.y,
        nothing if snapshots.demand is None else snapshots.demand,
        snapshots.station_x,
        snapshots.station_y,
        snapshots.capacity,
    )
    written = (
        arrays["assignment"],
        arrays["weight"],
        arrays["load"],
        measures,
        arrays.get("share_terminal", nothing.astype(np.int32)),
        arrays.get("share_station", nothing.astype(np.int32)),
        arrays.get("share_fraction", nothing),
    )
    settings = np.array(
        [
            options.alpha,
            options.squared_range,
            options.overflow == "drop",
            options.handover_cost,
            options.tolerance,
            only_keep,
            state.drop_price,
        ]
    )
    # The first call, with no working memory, only measures how much is needed.
    done, space, memory = 0, 1, np.empty(0, np.uint8)
    while done < count:
        address = memory.__array_interface__["data"][0]
        arena = np.array([(address | 63) + 1, address + len(memory)])  # starts on a cache line
        done += run_chain(
            *(array[done:] for array in given),
            settings,
            np.array(() if state.weights is None else state.weights, np.float64),
            np.ascontiguousarray(() if state.assignment is None else state.assignment, np.int32),
            np.empty(snapshots.x.shape[1], np.int32),
            arena,
            space,
            *(array[done:] for array in written),
        )
        if arena[0] > arena[1]:
            memory = np.empty(arena[0] - address + 64, np.uint8)
            continue
        if done:
            settings[outcomes.START_PRICE] = measures[done - 1, outcomes.DROP_PRICE]
            arrays["drop_price"][done - 1] = settings[outcomes.START_PRICE]
            state = chain.state = chain.state_after(done - 1)
        if done < count and measures[done, outcomes.OUTCOME] != outcomes.OUT_OF_SPACE:
            break
        space *= 4
    for column, name in enumerate(outcomes.COLUMNS):
        arrays[name][:] = measures[:, column]
    arrays["status"][:done] = _STATUS[measures[:done, outcomes.OUTCOME].astype(int)]
    if "share_terminal" in arrays:
        _sort_shares(chain)
    arrays["overload"][:] = total_overload(arrays["load"], snapshots.capacity)
    return chain, measures, done


def _sort_shares(chain: Chain) -> None:
    """By terminal and station, empty slots last, so that the order owes nothing to the start."""
    terminal, station = chain.arrays["share_terminal"], chain.arrays["share_station"]
    order = np.lexsort((station, terminal.view(np.uint32)))
    for name in Shares._fields:
        chain.arrays[f"share_{name}"] = np.take_along_axis(chain.arrays[f"share_{name}"], order, 1)
