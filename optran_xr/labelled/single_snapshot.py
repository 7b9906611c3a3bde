"""`solve` and `solve_table`: one snapshot, NumPy in and out."""

from collections.abc import Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from optran_xr.arrays import Floats
from optran_xr.errors import InputError
from optran_xr.methods import Default, Method, MethodLike, resolve_method
from optran_xr.options import Options
from optran_xr.solvers.chain import solve_chain
from optran_xr.solvers.checking import Labels, as_floats, as_points
from optran_xr.solvers.cost_tables import is_sparse
from optran_xr.solvers.preparing import prepare, starting_state
from optran_xr.solvers.solution import Solution

if TYPE_CHECKING:
    from scipy.sparse import sparray

_EQUAL = Default("equal")

# A small solve takes little longer than its checks, and is called in loops.
_resolve_once = lru_cache(maxsize=64)(resolve_method)


def solve(
    terminals: ArrayLike,
    stations: ArrayLike,
    capacity: ArrayLike | str | None = _EQUAL,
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
    terminals : (n, 2) array, DataFrame or Dataset
        Positions in a plane. NaN marks a terminal that is absent. A table may have a `demand` too.
        Whatever has labels is matched by them, and whatever states a unit or a CRS is converted.
    stations : (k, 2) array, DataFrame or Dataset
        Positions in the same plane. NaN marks a station that is off.
    capacity : number, (k,) array or "equal", optional
        The most that each station may serve; 0 turns it off. By default it is the stations' own
        `capacity`, or else "equal", which divides the demand evenly.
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

    Returns
    -------
    Solution
        Each terminal's station, the stations' weights and loads, the energy and the status.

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
    options = Options(
        split=split,
        alpha=alpha,
        max_range=max_range,
        overflow=overflow,
        handover_cost=handover_cost,
        headroom=headroom,
    )
    return _solve(
        solver,
        options,
        solver_options,
        load_cost,
        terminals=terminals,
        stations=stations,
        capacity=None if capacity is _EQUAL else capacity,
        weights=weights,
        demand=demand,
        previous=previous,
    )


def solve_table(
    cost: "ArrayLike | sparray",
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

    Returns
    -------
    Solution
        As from `solve`. Its `objective` includes the load costs.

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
    options = Options(
        split=split, overflow=overflow, handover_cost=handover_cost, headroom=headroom
    )
    return _solve(
        solver,
        options,
        None,
        load_cost,
        cost=cost,
        capacity=capacity,
        weights=weights,
        demand=demand,
        previous=previous,
    )


def _solve(
    solver: MethodLike,
    options: Options,
    settings: Mapping[str, Any] | None,
    load_cost: ArrayLike | str | None,
    **arrays: Any,
) -> Solution:
    """What `solve` and `solve_table` share. Plain arrays need neither pandas nor xarray."""
    if any(map(_has_labels, arrays.values())):
        from optran_xr.labelled.matching import with_columns

        arrays = with_columns(arrays)
    kinds = [name for name in ("demand", "weights") if arrays[name] is not None]
    given = (*kinds, "table") if "cost" in arrays else tuple(kinds)
    if isinstance(solver, str) and settings is None and load_cost is None:
        method = _resolve_once(solver, options, given=given)
    else:
        shared = {"solver_options": settings, "load_cost": load_cost}
        method = resolve_method(solver, options, **shared, given=given)
    if method.capacity is not None:
        arrays["capacity"] = method.capacity
    labels = Labels()
    if any(map(_has_labels, (*arrays.values(), method.load_cost))):
        from optran_xr.labelled.matching import matched

        arrays, method, labels = matched(arrays, method)
    points, sites = _positions(arrays, method)
    problem = prepare(
        *(points[None, :, 0], points[None, :, 1], sites[:, 0], sites[:, 1]),
        method.capacity_or_default(arrays["capacity"]),
        arrays["demand"],
        method,
        labels,
        links=arrays,
    )
    state = starting_state(arrays["weights"], arrays["previous"], len(points), len(sites))
    return solve_chain(problem, method, state).solution(0)


def _has_labels(values: object) -> bool:
    if values is None or type(values) is np.ndarray or is_sparse(values):
        return False
    return isinstance(values, Mapping) or hasattr(values, "to_numpy")


def _positions(arrays: dict[str, Any], method: Method) -> tuple[Floats, Floats]:
    """The positions of the terminals and the stations. With a table, all are at the origin."""
    if "cost" not in arrays:
        return as_points(arrays["terminals"], "terminals"), as_points(
            arrays["stations"], "stations"
        )
    if method.cost != "table":
        raise InputError("solve_table has no positions. Use `solve` for distance.")
    if not is_sparse(arrays["cost"]):
        arrays["cost"] = as_floats(arrays["cost"], "cost")
    if len(shape := arrays["cost"].shape) != 2 or not shape[1]:
        raise InputError(
            f"cost has shape {shape}, but needs a row for each terminal and a column for each "
            "station, of which there must be one at least."
        )
    return np.zeros((shape[0], 2)), np.zeros((shape[1], 2))
