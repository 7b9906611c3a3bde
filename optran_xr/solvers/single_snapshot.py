"""`solve` and `solve_table`: one snapshot, NumPy in and out."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache
from math import inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from optran_xr.arrays import Floats, Integers
from optran_xr.errors import InputError
from optran_xr.methods import resolve_method
from optran_xr.options import Options
from optran_xr.solvers.chain import Labels, State, prepare_for, solve_chain
from optran_xr.solvers.checking import as_floats
from optran_xr.solvers.cost_tables import is_sparse
from optran_xr.solvers.problem import UNSERVED
from optran_xr.solvers.solution import Solution

# A solver's name, a name with options of its own, or a function of a snapshot.
MethodLike = str | Mapping[str, Any] | Callable[..., Any]

# The arguments that may have labels, and what their axes run over.
_AXES = {
    "cost": ("terminal", "station"),
    "terminals": ("terminal",),
    "stations": ("station",),
    "capacity": ("station",),
    "weights": ("station",),
    "load_cost": ("station",),
    "demand": ("terminal",),
    "previous": ("terminal",),
}


class _Unsaid(str):
    """A default that can be told from the same word when it is given."""


_EQUAL = _Unsaid("equal")

# A small solve takes little longer than its checks, and is called in loops.
_resolve_once = lru_cache(maxsize=64)(resolve_method)


def solve(
    terminals: ArrayLike,
    stations: ArrayLike,
    capacity: ArrayLike | str = _EQUAL,
    *,
    solver: MethodLike = "optran",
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
    load_cost: ArrayLike | str | None = None,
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
    solver : str, mapping or function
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
    load_cost : "fair", (m,) or (k, m) array, optional
        As for `solve_table`. With it, there is no limit unless a capacity is given.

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
    return _solve(locals())


def solve_table(
    cost: Any,
    capacity: ArrayLike | str | None = None,
    *,
    load_cost: ArrayLike | str | None = None,
    solver: MethodLike = "optran",
    weights: ArrayLike | None = None,
    demand: ArrayLike | None = None,
    split: bool = True,
    overflow: str = "raise",
    previous: ArrayLike | None = None,
    handover_cost: float = 0.0,
    headroom: float = 0.0,
) -> Solution:
    """Assign terminals to stations at the least total of any costs, with a price on load.

    Minimises the sum of demand × cost, plus each station's load cost, plus `handover_cost` for
    each terminal that leaves its `previous` station. Every terminal ends at a least cost − weight,
    and minus a station's weight lies between the cost of its last slot and of its next (or above,
    if it is full), which proves the optimum.

    Parameters
    ----------
    cost : (n, k) array, or scipy sparse array
        Of any sign. inf is no link, and a row of NaN is a terminal that is absent. In a sparse
        array the stored entries are the links, zeros included, and memory follows their number.
    capacity : number, (k,) array or "equal", optional
        By default "equal" without a load cost, and no limit with one.
    load_cost : "fair", (m,) or (k, m) array, optional
        What each further terminal costs a station. It never falls, and its last entry repeats.
        "fair" charges n log n for n terminals: with costs of −log rate, the optimum then has the
        greatest sum of log rates when stations share their time evenly. Not with `demand`.
    solver, weights, demand, split, overflow, previous, handover_cost, headroom
        As for `solve`. The paper's solvers take no table.

    Raises
    ------
    InputError, InfeasibleError
        As `solve` does.

    Examples
    --------
    All three terminals prefer the first station, but there the third would slow the others:

    >>> import numpy as np, optran_xr as ox
    >>> rate = np.array([[10, 1], [10, 2], [10, 5]])
    >>> solution = ox.solve_table(-np.log(rate), load_cost="fair")
    >>> solution.assignment.tolist(), round(np.exp(-solution.objective).item())
    ([0, 0, 1], 125)
    """
    return _solve(locals())


def _solve(arguments: Mapping[str, Any]) -> Solution:
    """What `solve` and `solve_table` share, given the arguments of either."""
    kinds = {"table"} if "cost" in arguments else set()
    solver, settings = arguments["solver"], arguments.get("solver_options")
    is_plain = isinstance(solver, str) and settings is None and arguments["load_cost"] is None
    method = (_resolve_once if is_plain else resolve_method)(
        solver,
        Options.among(arguments),
        solver_options=settings,
        load_cost=arguments["load_cost"],
        given=(*kinds, *(name for name in ("demand", "weights") if arguments[name] is not None)),
    )
    given = {**arguments, "load_cost": method.load_cost}
    if method.capacity is not None:
        given["capacity"] = method.capacity
    given, labels = _by_label(given)
    if kinds:
        table = _table(given["cost"])
        points, sites = np.zeros((table.shape[0], 2)), np.zeros((table.shape[1], 2))
        if method.cost != "table":
            raise InputError("solve_table has no positions. Use `solve` for distance.")
    else:
        points, sites = (_points(given[name], name) for name in ("terminals", "stations"))
    if given["capacity"] is (None if kinds else _EQUAL):
        given["capacity"] = "equal" if method.limited_by_default else inf
    if given["load_cost"] is not method.load_cost:
        method = replace(method, load_cost=given["load_cost"])
    snapshots = prepare_for(
        method,
        *(points[None, :, 0], points[None, :, 1], *sites.T, given["capacity"], given["demand"]),
        labels=labels,
        cost=[table] if kinds else None,
    )
    state = starting_state(given["weights"], given["previous"], len(points), len(sites))
    return solve_chain(snapshots, method, state).solution(0)


def _by_label(given: dict[str, Any]) -> tuple[dict[str, Any], Labels]:
    """The arguments in the order of the first that has labels. Plain arrays need no pandas."""
    labelled = [name for name in _AXES if _has_labels(given.get(name))]
    if not labelled:
        return given, Labels()
    from optran_xr import labels

    axes: dict[str, Any] = {"terminal": None, "station": None}
    for name in labelled:
        if isinstance(given[name], Mapping) and axes[_AXES[name][0]] is None:
            raise InputError(f"{name} is a dict, but nothing has labels to match. Give an array.")
        if name != "load_cost" or np.ndim(given[name]) != 1:
            for axis, dim in enumerate(_AXES[name]):
                axes[dim] = (
                    labels.labels_of(given[name], dim, axis) if axes[dim] is None else axes[dim]
                )
    for name in labelled:
        dims = _AXES[name]
        if name in ("terminals", "stations"):
            given[name] = labels.aligned_points(given[name], name, dims[0], axes[dims[0]])
        elif name == "previous":
            given[name] = labels.aligned_previous(given[name], axes["terminal"], axes["station"])
        elif name == "load_cost":
            given[name] = labels.aligned_slots(given[name], axes["station"])
        else:
            given[name] = labels.aligned(given[name], name, **{dim: axes[dim] for dim in dims})
    return given, Labels(**axes)


def _has_labels(values: Any) -> bool:
    if values is None or type(values) is np.ndarray or is_sparse(values):
        return False
    return isinstance(values, Mapping) or hasattr(values, "to_numpy")


def _table(values: Any) -> Any:
    table = values if is_sparse(values) else as_floats(values, "cost")
    if table.ndim != 2 or not table.shape[1]:
        raise InputError(
            f"cost has shape {table.shape}, but needs a row for each terminal and a column for "
            "each station, of which there must be one at least."
        )
    return table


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


def _previous(values: ArrayLike, terminals: int, stations: int) -> Integers:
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
