"""`score`: what each method's assignment costs over the whole trace, and how little it could."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr
from dask.base import tokenize

from optran_xr import time_chunks
from optran_xr.arrays import Floats, Integers
from optran_xr.errors import InfeasibleError, InputError
from optran_xr.methods import SOLVERS, Method, methods_of
from optran_xr.options import OPTIONS, Options
from optran_xr.radio.stored import VARIABLES
from optran_xr.results import Need, cases_of, read_result
from optran_xr.schema import sweep_dims
from optran_xr.solvers.checking import Labels
from optran_xr.solvers.cost_tables import cost_of_load
from optran_xr.solvers.preparing import prepare
from optran_xr.solvers.problem import Problem
from optran_xr.solvers.solution import total_overload

SCORES = {
    "total": "link costs + load costs + handover_cost for every handover",
    "handovers": "terminals served by another station than in the snapshot before",
    "violations": "loads over capacity, terminals left unserved, and links that do not exist",
    "bound": "no assignment without violations has a lower total",
    "regret": "total - bound; NaN with any violation",
}
_PLACES = ("terminal_x", "terminal_y", "station_x", "station_y")
_LINKS = ("cost", "rx_power", "peak_rate", *VARIABLES)
_SHARES = ("share_terminal", "share_station", "share_fraction")


def score(
    result: xr.Dataset, handover_cost: float | None = None, *, costs_of: str | None = None
) -> xr.Dataset:
    """Each method's total cost over the trace, beside a lower bound for any assignment.

    All methods are charged the same costs and held to the same capacities, whatever they ran under.
    The bound is that of a method "foresight" in the result, if it planned for this handover cost.
    Otherwise it is found now, which takes about as long as that solver.

    Parameters
    ----------
    result : Dataset
        A result or a sweep, or a selection of its solvers, its cases or consecutive times.
    handover_cost : float, optional
        What a handover truly costs, in the units of a link's cost. By default that of the result.
    costs_of : str, optional
        The method whose link costs, load costs and capacities count. By default "foresight"; or
        else the first on a table, on rates or on distance, in that order.

    Returns
    -------
    Dataset
        Over `solver` and a sweep's dimensions:

        - `total`: link costs and load costs, plus `handover_cost` for each of the `handovers`.
        - `violations`: how often a station is over capacity, a terminal that has a link is
          unserved, or a terminal is on a link that does not exist, which adds no link cost.
        - `bound`: no total without violations is lower. With demands, or if the capacities cannot
          hold everybody, it is NaN and there is a warning.
        - `regret`: `total` − `bound`, and NaN with any violation.

    Raises
    ------
    InputError
        The result has no handover cost and none is given, or the selection skips snapshots.

    Examples
    --------
    A terminal passes the middle between two stations for one snapshot. To follow it saves 20 m²,
    and takes two handovers.

    >>> import optran_xr as ox, xarray as xr
    >>> dims = ("time", "terminal")
    >>> trace = xr.Dataset({"x": (dims, [[2], [6], [2]]), "y": (dims, [[0], [0], [0]])})
    >>> result = ox.assign(trace, [[0, 0], [10, 0]], handover_cost=15)
    >>> scores = ox.score(result).sel(solver="optran")
    >>> scores.total.item(), scores.bound.item(), scores.regret.item()
    (54.0, 44.0, 10.0)
    """
    whole = read_result(result, Need.ALL)
    if handover_cost is not None:
        handover_cost = OPTIONS["handover_cost"].check("handover_cost", handover_cost)
    dims = (*sweep_dims(whole), "solver")
    shape = [whole.sizes[dim] for dim in dims]
    found = {
        name: np.empty(shape, int if name in ("handovers", "violations") else float)
        for name in SCORES
    }
    known: dict[str, float] = {}  # cases of a sweep often share their scene
    for places, case in cases_of(whole):
        method = yardstick(case, handover_cost, costs_of)
        for name, values in _scores(case, method, known).items():
            found[name][tuple(places.values())] = values
    variables = {name: (dims, found[name], {"description": text}) for name, text in SCORES.items()}
    coords = {dim: whole.variables[dim] for dim in dims if dim in whole.coords}
    attrs = {"costs_of": method.label, "handover_cost": method.options.handover_cost}
    if handover_cost is None and "handover_cost" in dims:
        del attrs["handover_cost"]
    scores = xr.Dataset(variables, coords, attrs)
    return scores if "solver" in result.dims else scores.isel(solver=0)


def yardstick(case: xr.Dataset, handover_cost: float | None, label: str | None = None) -> Method:
    """The method whose costs count, with the handover cost that does."""
    methods = methods_of(case)
    if label is not None and label not in methods:
        raise InputError(f"costs_of must be one of {', '.join(methods)}, not {label!r}.")

    def rank(method: Method) -> tuple[bool, bool, int, bool]:
        planned = method.solver.claims == "bound"
        fitting = planned and method.options.handover_cost == handover_cost
        kind = SOLVERS["foresight"].costs.index(method.cost)
        return not fitting, not planned, kind, method.solver.is_rule

    method = min(methods.values(), key=rank) if label is None else methods[label]
    if handover_cost is None:
        handover_cost = _own_handover_cost(case, method, methods)
    return replace(method, options=replace(method.options, handover_cost=handover_cost))


def _own_handover_cost(case: xr.Dataset, chosen: Method, methods: Mapping[str, Method]) -> float:
    costs = {method.options.handover_cost for method in methods.values()}
    if chosen.solver.claims == "bound" or "handover_cost" in case.coords:
        return chosen.options.handover_cost
    if shared := float(case.attrs["handover_cost"]) or (len(costs) == 1 and costs.pop()):
        return shared
    raise InputError(
        "result does not say what a handover costs. Pass handover_cost=, in the units of a link's "
        "cost, or 0 if handovers are free."
    )


def _scores(case: xr.Dataset, method: Method, known: dict[str, float]) -> dict[str, Floats]:
    numbers = case["snapshot"].to_numpy()
    if (np.diff(numbers) != 1).any():
        raise InputError(
            "result skips snapshots, and a plan cannot be judged without them. Select a slice of "
            "time, or thin out the trace before assign."
        )
    scene, labels = _scene(case, method), case["solver"].to_numpy().tolist()
    names = ["assignment", "load", "handovers", "bound", *_SHARES]
    answers = case[[name for name in names if name in case]]
    costs, violations, handovers, stored = np.zeros((4, len(labels)))
    spans = time_chunks.time_spans(case)
    for block in time_chunks.blocks_in_time(scene.assign(answers.data_vars), spans):
        problem = _problem(block, method, slice(None))
        for place in range(len(labels)):
            cost, count = _judged(problem, block[list(answers.data_vars)].isel(solver=place))
            costs[place] += cost
            violations[place] += count
        handovers += block["handovers"].sum("time").to_numpy()
        stored += block["bound"].sum("time").to_numpy() if "bound" in block else 0
    # The stored bounds of later snapshots count on the paths through the earlier ones.
    ran_under = methods_of(case)[method.label]
    if method.solver.claims == "bound" and ran_under.options == method.options and not numbers[0]:
        bound = stored[labels.index(method.label)]
    else:
        previous = None if numbers[0] else case.get("initial_assignment")
        bound = _found_bound(scene, method, None if previous is None else previous.values, known)
    total = costs + method.options.handover_cost * handovers
    # A plan that meets the bound may come out under it by rounding.
    meeting = (violations == 0) & np.isclose(total, bound, rtol=1e-12, atol=0)
    bound = total[meeting].min(initial=bound)
    regret = np.where(violations > 0, np.nan, total - bound)
    return dict(zip(SCORES, (total, handovers, violations, bound, regret), strict=True))


def _scene(case: xr.Dataset, method: Method) -> xr.Dataset:
    """The variables that make a method's problem, with time first."""
    names = [name for name in (*_PLACES, "capacity", "demand", *_LINKS) if name in case.data_vars]
    scene = case[names].sel(solver=method.label) if "solver" in case[names].dims else case[names]
    radio = case["radio"].item() if "radio" in case.variables else case.attrs.get("radio")
    scene = scene.reset_coords(drop=True).drop_attrs(deep=False).assign_attrs(radio=radio)
    return scene.transpose("time", "terminal", "station", ...)


def _problem(scene: xr.Dataset, method: Method, span: slice) -> Problem:
    part = scene.isel(time=span).compute()
    arrays = {str(name): each.to_numpy() for name, each in part.data_vars.items()}
    own = method.options
    # With "drop", a terminal out of every station's reach is no error.
    options = Options(
        alpha=own.alpha, max_range=own.max_range, overflow="drop", handover_cost=own.handover_cost
    )
    shape = part.sizes["time"], part.sizes["terminal"]
    return prepare(
        np.broadcast_to(arrays["terminal_x"], shape),
        np.broadcast_to(arrays["terminal_y"], shape),
        arrays["station_x"],
        arrays["station_y"],
        arrays["capacity"],
        arrays.get("demand"),
        replace(method, solver=SOLVERS["foresight"], options=options),
        Labels(*(part.get_index(dim) for dim in ("time", "terminal", "station"))),
        links={name: arrays[name] for name in _LINKS if name in arrays},
        radio=scene.attrs["radio"],
    )


def _judged(problem: Problem, answers: xr.Dataset) -> tuple[float, int]:
    """One method's link costs and load costs, and its violations."""
    problem = replace(problem, links=problem.links.unrestricted())
    snapshot, terminal, station, amount = _parts(problem, answers)
    served, load = station >= 0, answers["load"].to_numpy()
    link = problem.link_costs(snapshot[served], terminal[served], station[served])
    exists = np.isfinite(link)
    cost = (link[exists] * amount[served][exists]).sum()
    if problem.slot_costs is not None:
        cost += cost_of_load(problem.slot_costs, load).sum()
    stations, left = np.arange(load.shape[1]), ~served
    offers = problem.link_costs(snapshot[left, None], terminal[left, None], stations)
    overloads = total_overload(load[..., None], problem.capacity[..., None]) > 0
    return cost, (~exists).sum() + np.isfinite(offers).any(axis=1).sum() + overloads.sum()


def _parts(problem: Problem, answers: xr.Dataset) -> tuple[Integers, Integers, Integers, Floats]:
    """The snapshot, terminal, station and demand of every whole terminal and every share."""
    assignment = answers["assignment"].to_numpy()
    whole, shares = problem.present | (assignment >= 0), []
    if "share_terminal" in answers:
        terminal, station, fraction = (answers[name].to_numpy() for name in _SHARES)
        used = np.nonzero(terminal >= 0)
        whole[used[0], terminal[used]] = False
        shares.append((used[0], terminal[used], station[used], fraction[used]))
    parts = (*np.nonzero(whole), assignment[whole], np.ones(whole.sum()))
    snapshot, terminal, station, fraction = map(np.concatenate, zip(parts, *shares, strict=True))
    demand = 1.0 if problem.demand is None else problem.demand[snapshot, terminal]
    return snapshot, terminal, station, fraction * demand


def _found_bound(
    scene: xr.Dataset, method: Method, previous: Integers | None, known: dict[str, float]
) -> float:
    from optran_xr.solvers.foresight.rolling import Past, Windows, plan_trace

    if "demand" in scene:
        return _no_bound("the terminals have demands, and foresight counts each as 1")
    settings = method.settings if method.solver.claims == "bound" else {}
    key = tokenize(scene, method.options, method.cost, method.load_cost, settings, previous)
    if key not in known:
        snapshots, terminals, stations = (scene.sizes[n] for n in ("time", "terminal", "station"))
        past, windows = (
            Past.at_start(previous, terminals),
            Windows.of(terminals, stations, settings),
        )
        chains = plan_trace(partial(_problem, scene, method), snapshots, past, windows)
        try:
            known[key] = float(sum(chain.arrays["bound"].sum() for chain in chains))
        except InfeasibleError:
            known[key] = _no_bound("in some snapshot the capacities cannot hold every terminal")
    return known[key]


def _no_bound(reason: str) -> float:
    warnings.warn(f"There is no bound, and so no regret: {reason}.", stacklevel=5)
    return np.nan
