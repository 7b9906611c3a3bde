"""`assign`: every snapshot of a labelled trace, by one solver or several."""

from collections.abc import Iterable, Mapping
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from optran_xr.errors import InputError
from optran_xr.labelled.alignment import align
from optran_xr.labelled.chains import Job, solve_lazily, solve_now
from optran_xr.solvers.problem import Options
from optran_xr.solvers.registry import SOLVERS, find_solver
from optran_xr.solvers.single_snapshot import starting_state


def assign(
    trace: xr.Dataset,
    stations: xr.Dataset | ArrayLike,
    capacity: ArrayLike | Mapping[Any, float] | str | None = None,
    *,
    solvers: str | Iterable[str] = ("optran",),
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
) -> xr.Dataset:
    """Assign the terminals of every snapshot to stations, each snapshot warm from the one before.

    A chunked trace gives a lazy result, which `save` writes chunk by chunk. A trace in memory is
    solved at once, on dask's active scheduler if it is large. The numbers are the same either way.

    Parameters
    ----------
    trace : Dataset
        `x` and `y` over (time, terminal), NaN while absent, and optionally `demand`.
    stations : Dataset or (k, 2) array
        `x`, `y` and optionally `capacity`, each over (station) or (time, station). Another trace
        serves too. A station is off while its position is NaN or its capacity is 0. Each snapshot
        takes the stations' latest record at or before it; a snapshot before the first is refused.
    capacity : number, array, DataArray, dict or "equal", optional
        The most that each station may serve. By default the stations' own, or else "equal".
        A DataArray or a dict is matched by label, and along time like the stations.
    solvers : str or sequence of str
        The labels of the dimension `solver`. A solver refuses an option that it cannot honour.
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
        weights=weights,
        previous=previous,
        solver_options=solver_options,
        split=split,
        alpha=alpha,
        max_range=max_range,
        overflow=overflow,
        handover_cost=handover_cost,
        tolerance=tolerance,
        headroom=headroom,
    )
    return solve_lazily(job) if job.is_lazy else solve_now(job)


def plan_job(
    trace: xr.Dataset,
    stations: Any,
    capacity: Any = None,
    *,
    solvers: str | Iterable[str] = ("optran",),
    demand: Any = None,
    weights: Any = None,
    previous: Any = None,
    solver_options: Mapping[str, Any] | None = None,
    **scalars: Any,
) -> Job:
    """Everything about `assign`'s arguments that can be checked without reading the trace."""
    options = Options(**scalars)
    settings = solver_settings(solver_names(solvers), solver_options)
    scene = align(trace, stations, capacity, demand)
    if options.headroom and not isinstance(scene.capacity, str):
        raise InputError(
            "headroom applies to capacity='equal' only. Pass that, or leave out headroom."
        )
    asked = options.asked(scene.demand is not None) | (set() if weights is None else {"weights"})
    for name, own in settings.items():
        find_solver(name).check(asked, own)
    state = starting_state(weights, previous, scene.x.shape[1], scene.station_x.shape[-1])
    return Job(scene, options, settings, dict.fromkeys(settings, state))


def solver_names(solvers: str | Iterable[str]) -> list[str]:
    """Known names, at least one and each once."""
    several = isinstance(solvers, Iterable) and not isinstance(solvers, str)
    given: Iterable[Any] = solvers if several else [solvers]
    names = [find_solver(name).name for name in given]
    if not names:
        raise InputError(f"solvers is empty. Choose from {', '.join(SOLVERS)}.")
    if len(set(names)) < len(names):
        raise InputError(f"solvers names {max(names, key=names.count)!r} twice. Give each once.")
    return names


def solver_settings(names: list[str], given: Any) -> dict[str, Mapping[str, Any]]:
    """Each solver's share of `solver_options`."""
    given = {} if given is None else given
    if not isinstance(given, Mapping):
        raise InputError(f"solver_options must be a dict, not {given!r}.")
    shared = {key: value for key, value in given.items() if key not in SOLVERS}
    for name in given.keys() & SOLVERS.keys():
        if name not in names:
            raise InputError(f"solver_options has settings for {name!r}, which is not in solvers.")
        if not isinstance(given[name], Mapping):
            raise InputError(f"solver_options[{name!r}] must be a dict, not {given[name]!r}.")
    return {name: {**shared, **given.get(name, {})} for name in names}
