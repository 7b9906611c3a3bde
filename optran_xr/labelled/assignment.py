"""`assign`: every snapshot of a labelled trace, by one method or several."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import xarray as xr
from numpy.typing import ArrayLike

from optran_xr.labelled.chains import solve_lazily, solve_now
from optran_xr.labelled.jobs import DEFAULT_SOLVERS, plan_job
from optran_xr.methods import MethodLike

if TYPE_CHECKING:
    from optran_xr.radio import Radio


def assign(
    trace: xr.Dataset,
    stations: xr.Dataset | ArrayLike,
    capacity: ArrayLike | Mapping[Any, float] | str | None = None,
    *,
    solvers: MethodLike | Iterable[MethodLike] = DEFAULT_SOLVERS,
    demand: ArrayLike | None = None,
    split: bool = True,
    alpha: float = 2.0,
    max_range: float | None = None,
    overflow: str = "raise",
    handover_cost: float = 0.0,
    tolerance: float = 0.0,
    headroom: float = 0.0,
    weights: ArrayLike | None = None,
    previous: ArrayLike | None = None,
    solver_options: Mapping[str, Any] | None = None,
    cost: ArrayLike | None = None,
    load_cost: ArrayLike | str | None = None,
    radio: "Radio | None" = None,
) -> xr.Dataset:
    """Assign the terminals of every snapshot to stations, each snapshot warm from the one before.

    A chunked trace gives a lazy result, which `save` writes chunk by chunk. A trace in memory is
    solved at once, on dask's active scheduler if it is large. The numbers are the same either way.

    Parameters
    ----------
    trace : Dataset
        `x` and `y` over (time, terminal), NaN while absent, and optionally `demand`.
    stations : Dataset, DataFrame or (k, 2) array
        `x`, `y` and optionally `capacity`, each over (station) or (time, station). Another trace
        serves too. A station is off while its position is NaN or its capacity is 0. Each snapshot
        takes the stations' latest record at or before it; a snapshot before the first is refused.
    capacity : number, array, DataArray, Series, dict, "equal" or "peak", optional
        The most that each station may serve. By default the stations' own; without those "equal",
        or no limit for a method that has a load cost. "peak" holds the largest "equal" share of
        any snapshot for all of them, and reads a lazy trace once to find it. Whatever has labels,
        here and below, is matched by them, and along time like the stations.
    solvers : name, function, or a sequence or mapping of them
        A mapping's keys label the dimension `solver`. Each value is a solver's name, a function
        of a `Snapshot` that returns each terminal's station, or a dict of "solver" and the
        options, settings, `capacity` or `load_cost` in which it departs from this call.
        A solver refuses an option that it cannot honour.
    demand : number, array or DataArray, optional
        Over (terminal) or (time, terminal), in place of the trace's own.
    split, alpha, max_range, overflow, headroom
        As for `solve`.
    handover_cost : float
        Paid by each terminal that leaves its station of the snapshot before. In units of energy:
        m² with alpha 2 and no demand.
    tolerance : float
        Keep the last weights until some station is over capacity by this share. Such snapshots
        have the status "kept".
    weights, previous : array, optional
        A warm start for the first snapshot, and the assignment before it.
    solver_options : mapping, optional
        Settings of the paper's solvers: for all of `solvers`, or a mapping for each by its name.
    cost : DataArray, optional
        Over ([time,] terminal, station), in place of distance; it may be lazy. inf is no link,
        and a row of NaN is a terminal that is absent.
    load_cost : "fair" or array, optional
        As for `solve_table`.
    radio : Radio, optional
        The links for "fair", "a3", "strongest" and functions; "lp" and "hungarian" then solve the
        problem of "fair". The others stay on distance, and `metrics` gives the rates of all.

    Returns
    -------
    Dataset
        `assignment` (solver, time, terminal), `weight` and `load` (solver, time, station), measures
        such as `energy` and `handovers` (solver, time), and the positions and capacities.

    Raises
    ------
    InputError
        An argument is unusable, or a solver cannot honour it.
    InfeasibleError
        The stations cannot serve every terminal. A lazy result raises this when it is computed.

    Examples
    --------
    >>> import optran_xr as ox, xarray as xr
    >>> dims = ("time", "terminal")
    >>> trace = xr.Dataset({"x": (dims, [[1, 2], [3, 2]]), "y": (dims, [[0, 0], [0, 0]])})
    >>> result = ox.assign(trace, [[0, 0], [10, 0]], capacity=1).sel(solver="optran")
    >>> result.assignment.values.tolist(), result.handovers.values.tolist()
    ([[0, 1], [1, 0]], [0, 2])
    """
    job = plan_job(
        trace,
        stations,
        capacity,
        solvers=solvers,
        demand=demand,
        split=split,
        alpha=alpha,
        max_range=max_range,
        overflow=overflow,
        handover_cost=handover_cost,
        tolerance=tolerance,
        headroom=headroom,
        weights=weights,
        previous=previous,
        solver_options=solver_options,
        cost=cost,
        load_cost=load_cost,
        radio=radio,
    )
    return solve_lazily(job) if job.is_lazy else solve_now(job)
