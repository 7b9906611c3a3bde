"""`solve`: one snapshot, NumPy in and out."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from optran_xr.errors import InputError
from optran_xr.solvers.chain import State, solve_chain
from optran_xr.solvers.problem import UNSERVED, Floats, Indices, Options
from optran_xr.solvers.registry import find_solver
from optran_xr.solvers.snapshots import as_floats, prepare
from optran_xr.solvers.solution import Solution


def solve(
    terminals: ArrayLike,
    stations: ArrayLike,
    capacity: ArrayLike | str = "equal",
    *,
    solver: str = "optran",
    weights: ArrayLike | None = None,
    demand: ArrayLike | None = None,
    split: bool = True,
    alpha: float = 2.0,
    max_range: float | None = None,
    overflow: str = "raise",
    previous: ArrayLike | None = None,
    handover_cost: float = 0.0,
    headroom: float = 0.0,
    solver_options: Mapping[str, Any] | None = None,
) -> Solution:
    """Assign terminals to stations at the least energy, with no station over capacity.

    Minimises the sum of demand × distance^alpha, plus `handover_cost` for each terminal that
    leaves its `previous` station. The optimum is a power diagram with one weight per station
    (Ni, Su, Gao and Gu, INFOCOM 2016).

    Parameters
    ----------
    terminals : (n, 2) array
        Positions in a plane. NaN marks a terminal that is absent.
    stations : (k, 2) array
        Positions in the same plane. NaN marks a station that is off.
    capacity : number, (k,) array or "equal"
        The most that each station may serve; 0 turns it off. "equal" divides the demand evenly.
    solver : str
        "optran", the baselines "lp", "hungarian" and "nearest", or the paper's "newton",
        "distributed" and "gradient". A solver refuses an option that it cannot honour.
    weights : (k,) array, optional
        A warm start, such as the weights of the snapshot before. It changes the time that
        `optran` takes, never its energy or weights.
    demand : (n,) array, optional
        How much capacity each terminal takes; 1 by default.
    split : bool
        Whether a terminal's demand may be shared between stations. Without sharing the problem
        is NP-hard: the answer is "feasible", and `gap` bounds its distance from the optimum.
    alpha : float
        The path loss exponent, from 1 to 6.
    max_range : float, optional
        The greatest distance at which a station serves.
    overflow : {"raise", "drop"}
        What to do when not everyone can be served. "drop" serves as much demand as possible, at
        the least energy.
    previous : (n,) int array, optional
        The assignment before this one. Among equally good answers, terminals stay where they were.
    handover_cost : float
        In units of energy: m² for metres, alpha 2 and no demand.
    headroom : float
        Spare capacity for "equal", as a share of the demand.
    solver_options : mapping, optional
        Settings of the paper's solvers.

    Raises
    ------
    InputError
        An argument is unusable, or the solver cannot honour it.
    InfeasibleError
        The stations cannot serve every terminal.

    Examples
    --------
    >>> import optran_xr as ox
    >>> solution = ox.solve([[0, 0], [1, 0], [2, 0], [9, 0]], [[0, 0], [10, 0]], capacity=2)
    >>> solution.assignment.tolist(), solution.energy, solution.status
    ([0, 0, 1, 1], 66.0, 'optimal')

    One more slot at the first station would save 60:

    >>> solution.weights.tolist()
    [-60.0, 0.0]
    """
    options = Options(split, alpha, max_range, overflow, handover_cost, headroom=headroom)
    if weights is not None:
        find_solver(solver).check({"weights"})
    if solver_options is not None and not isinstance(solver_options, Mapping):
        raise InputError(f"solver_options must be a dict, not {solver_options!r}.")
    points, sites = _points(terminals, "terminals"), _points(stations, "stations")
    snapshots = prepare(
        points[None, :, 0], points[None, :, 1], sites[:, 0], sites[:, 1], capacity, demand, options
    )
    state = starting_state(weights, previous, len(points), len(sites))
    return solve_chain(snapshots, solver, state, solver_options).solution(0)


def starting_state(
    weights: ArrayLike | None, previous: ArrayLike | None, terminals: int, stations: int
) -> State:
    """A user's warm start and previous assignment, checked."""
    return State(
        None if weights is None else _weights(weights, stations),
        None if previous is None else _previous(previous, terminals, stations),
    )


def _points(values: ArrayLike, argument: str) -> Floats:
    points = as_floats(values, argument)
    if points.shape == (0,):
        return points.reshape(0, 2)
    if points.ndim != 2 or points.shape[1] != 2:
        raise InputError(f"{argument} has shape {points.shape}, but needs one (x, y) row for each.")
    return points


def _weights(values: ArrayLike, stations: int) -> Floats:
    weights = as_floats(values, "weights")
    if weights.shape != (stations,):
        raise InputError(f"weights has shape {weights.shape}, but there are {stations} stations.")
    # A warm start is only a hint, so a hole in it is filled and not refused.
    return np.where(np.isfinite(weights), weights, 0.0)


def _previous(values: ArrayLike, terminals: int, stations: int) -> Indices:
    previous = np.asarray(values) if isinstance(values, np.ndarray) else None
    if previous is None or previous.dtype.kind not in "iu":
        previous = as_floats(values, "previous")
    if previous.shape != (terminals,):
        raise InputError(
            f"previous has shape {previous.shape}, but there are {terminals} terminals."
        )
    names_one = (previous >= UNSERVED) & (previous < stations) & (previous == np.floor(previous))
    if not names_one.all():
        terminal = names_one.argmin()
        raise InputError(
            f"previous[{terminal}] is {previous[terminal]:g}, which names no station. "
            f"Use 0 to {stations - 1}, or -1 for a terminal that had none."
        )
    return previous.astype(np.int32)
