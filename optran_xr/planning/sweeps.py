"""`sweep`: one result for several values of an option, along labelled dimensions."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache
from inspect import signature
from itertools import product
from math import inf, prod
from numbers import Integral, Real
from typing import Any

import numpy as np
import xarray as xr

from optran_xr.errors import InputError
from optran_xr.labelled.assignment import assign, plan_job
from optran_xr.labelled.chains import Job, solve_lazily, solve_now
from optran_xr.planning.placement import place_stations

# What can be swept, and its dimension. `capacity` and `station` are taken in a result.
DIMENSIONS = {
    "stations": "station_count",
    "seed": "seed",
    "capacity": "capacity_limit",
    "headroom": "headroom",
    "alpha": "alpha",
    "max_range": "max_range",
    "tolerance": "tolerance",
    "handover_cost": "handover_cost",
}
MOST_CASES = 1000

Source = Callable[[int], tuple[xr.Dataset, Any]]


@dataclass(frozen=True)
class Sweep:
    """One job for each combination of the values in `coords`, the last dimension fastest."""

    coords: Mapping[str, list[Any]]
    jobs: Sequence[Job]
    seeded_trace: bool = False

    def cases(self) -> list[dict[str, int]]:
        """Each job's place along the dimensions."""
        places = product(*(range(len(values)) for values in self.coords.values()))
        return [dict(zip(self.coords, place, strict=True)) for place in places]

    def combine(self, results: Sequence[xr.Dataset]) -> xr.Dataset:
        """The jobs' results as one. A variable gets only the dimensions that can change it."""
        first = results[0]
        if not self.coords:
            return first
        variables = {}
        for name, variable in first.data_vars.items():
            dims = [dim for dim in self.coords if self._changes(dim, variable)]
            layers = [
                result.variables[name].data
                for result, case in zip(results, self.cases(), strict=True)
                if not any(place for dim, place in case.items() if dim not in dims)
            ]
            for dim in reversed(dims):
                size = len(self.coords[dim])
                layers = [np.stack(layers[at : at + size]) for at in range(0, len(layers), size)]
            variables[name] = ((*dims, *variable.dims), layers[0], variable.attrs)
        attrs = {name: value for name, value in first.attrs.items() if name not in self.coords}
        return xr.Dataset(variables, first.coords.assign(self.coords), attrs)

    def _changes(self, dim: str, variable: xr.DataArray) -> bool:
        if "solver" in variable.dims:
            return True
        if variable.name == "capacity":
            return dim in ("station_count", "seed", "capacity_limit", "headroom")
        if "station" in variable.dims:
            return dim in ("station_count", "seed")
        return dim == "seed" and self.seeded_trace and variable.dims == ("time", "terminal")


def sweep(
    trace: xr.Dataset,
    stations: Any = None,
    capacity: Any = None,
    *,
    over: Mapping[str, Iterable[float]],
    seed: int = 0,
    **options: Any,
) -> xr.Dataset:
    """Run `assign` for every combination of some values, and label the results by them.

    Parameters
    ----------
    trace, capacity, **options
        As for `assign`. A swept value takes the place of the one given here.
    stations : Dataset, array or int
        As for `assign`, or how many `place_stations` should place. Leave it out to sweep it.
    over : mapping
        Lists of values for any of `handover_cost`, `tolerance`, `alpha`, `max_range`, `headroom`,
        `capacity` (the dimension `capacity_limit`), `stations` (the dimension `station_count`;
        the stations beyond a case's count are off) and `seed`.
    seed : int
        For `place_stations`.

    Returns
    -------
    Dataset
        A result with one more dimension for each entry of `over`; lazy if the trace is chunked.

    Examples
    --------
    The trade-off between handovers and energy, for a cost in m² for each handover:

    >>> import optran_xr as ox, xarray as xr
    >>> dims = ("time", "terminal")
    >>> trace = xr.Dataset({"x": (dims, [[1, 2], [3, 2]]), "y": (dims, [[0, 0], [0, 0]])})
    >>> swept = ox.sweep(trace, [[0, 0], [10, 0]], 1, over={"handover_cost": [0, 50]})
    >>> totals = swept[["handovers", "energy"]].sum(["time", "solver"])
    >>> totals.handovers.values.tolist(), totals.energy.values.tolist()
    ([2, 0], [118.0, 138.0])
    """
    for name in options.keys() - signature(assign).parameters.keys():
        raise TypeError(f"sweep() got an unexpected keyword argument {name!r}")
    if isinstance(over, Mapping) and "stations" in over:
        if not (stations is None or isinstance(stations, Integral)):
            raise InputError("A sweep over stations places its own. Leave out the stations.")
    elif isinstance(over, Mapping) and "seed" in over and not isinstance(stations, Integral):
        raise InputError("A sweep over seed needs stations to place. Give stations as a count.")
    plan = plan_sweep(lambda _: (trace, stations), over, seed, capacity=capacity, **options)
    return plan.combine([solve_lazily(job) if job.is_lazy else solve_now(job) for job in plan.jobs])


def plan_sweep(
    source: Source,
    over: Mapping[str, Iterable[Any]],
    seed: int,
    amend: Callable[[xr.Dataset, Any], Any] = lambda trace, stations: stations,
    **options: Any,
) -> Sweep:
    """Check every case. `source` gives the trace and its stations, or their count, for a seed."""
    values = checked_sweep(over)
    source = cache(source)

    @cache
    def place(count: Any, seed: int) -> xr.Dataset:
        return place_stations(source(seed)[0], count, seed=seed)

    jobs = []
    for combination in product(*values.values()):
        case = dict(zip(values, combination, strict=True))
        case_seed = case.pop("seed", seed)
        trace, stations = source(case_seed)
        stations = case.pop("stations", stations)
        if isinstance(stations, Integral) and not isinstance(stations, bool):
            stations = place(int(stations), case_seed)
        if "stations" in values:
            stations = _padded(stations, place(max(values["stations"]), case_seed))
        jobs.append(plan_job(trace, amend(trace, stations), **(options | case)))
    traces = {id(source(each)[0]) for each in values.get("seed", [seed])}
    return Sweep({DIMENSIONS[name]: values[name] for name in values}, jobs, len(traces) > 1)


def _padded(stations: xr.Dataset, most: xr.Dataset) -> xr.Dataset:
    """With stations that are off, and the labels of the largest case."""
    missing = most.sizes["station"] - stations.sizes["station"]
    padded = stations[["x", "y"]].drop_vars("station").pad(station=(0, missing))
    return padded.assign_coords(station=most["station"].values)


def checked_sweep(over: Any) -> dict[str, list[Any]]:
    """The swept values as lists of plain numbers, each once."""
    if not isinstance(over, Mapping):
        raise InputError("over must be a dict, such as {'handover_cost': [0, 1e4, 1e5]}.")
    values = {}
    for name, given in over.items():
        if name not in DIMENSIONS:
            near = get_close_matches(str(name), DIMENSIONS, 1)
            hint = f" Did you mean {near[0]!r}?" if near else ""
            raise InputError(
                f"{name!r} cannot be swept. Choose from {', '.join(DIMENSIONS)}.{hint}"
            )
        listed = list(np.asarray(given, object)) if np.ndim(given) == 1 else []
        listed = [inf if name == "max_range" and value is None else value for value in listed]
        kind, convert = (Integral, int) if name in ("stations", "seed") else (Real, float)
        if not listed or not all(isinstance(value, kind) for value in listed):
            raise InputError(
                f"The sweep over {name} needs a list of {'whole ' * (convert is int)}numbers, "
                f"not {given!r:.80}."
            )
        if len(set(listed)) < len(listed):
            raise InputError(f"The sweep over {name} has {max(listed, key=listed.count)} twice.")
        values[name] = [convert(value) for value in listed]
    if (count := prod(map(len, values.values()))) > MOST_CASES:
        raise InputError(f"The sweep has {count:,} cases; the limit is {MOST_CASES:,}. Split it.")
    return values
