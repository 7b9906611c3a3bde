"""`sweep`: one result for several values of an option, along labelled dimensions."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from inspect import signature
from itertools import product
from numbers import Integral
from typing import Any, TypeGuard

import xarray as xr

from optran_xr.errors import InfeasibleError, InputError, suggest
from optran_xr.labelled.assignment import assign
from optran_xr.labelled.chains import solve_lazily, solve_now
from optran_xr.labelled.jobs import Job, plan_job
from optran_xr.planning.cases import Sweep
from optran_xr.planning.placement import place_stations
from optran_xr.planning.sweep_values import DIMENSIONS, RADIO_FIELDS, checked_sweep

__all__ = ["DIMENSIONS", "PLACEMENT", "Sweep", "checked_sweep", "plan_sweep", "sweep"]

PLACEMENT = [*signature(place_stations).parameters][3:]  # after trace, k and seed

Source = Callable[[int], tuple[xr.Dataset, Any]]


def sweep(
    trace: xr.Dataset,
    stations: Any = None,
    capacity: Any = None,
    *,
    over: Mapping[str, Iterable[Any]],
    seed: int = 0,
    placement: Mapping[str, Any] | bool | None = None,
    infeasible: str = "raise",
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
        Lists of values for any numeric option of `assign`; for `capacity` (the dimension
        `capacity_limit`); for `stations` (`station_count`), `seed` and `max_speed` of the stations
        that are placed; and for the settings of `radio`, with `radio_seed` for its seed and
        `path_loss` (`path_loss_model`) for models' names. `radio` (`radio_case`) takes a mapping
        from labels to radios.
    seed : int
        For `place_stations`.
    placement : True or mapping, optional
        Place each case's stations for its own capacity, headroom, alpha and demand, and not by
        k-means. A mapping has further keywords of `place_stations`, which win over the case's.
        The result has the stations of all cases; those that a case lacks are off in it.
    infeasible : "raise" or "mark"
        With "mark", a snapshot in which not all can be served is solved as with
        ``overflow="drop"``, and gets the status "infeasible".

    Returns
    -------
    Dataset
        A result with one more dimension for each entry of `over`; lazy if the trace is chunked.
        Stations are placed at once.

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

    How many stations of capacity 1 it takes:

    >>> swept = ox.sweep(trace, capacity=1, over={"stations": [1, 2]}, infeasible="mark")
    >>> swept.status.isel(solver=0, time=0).values.tolist()
    ['infeasible', 'optimal']
    """
    for name in options.keys() - signature(assign).parameters.keys():
        raise TypeError(f"sweep() got an unexpected keyword argument {name!r}")
    if isinstance(over, Mapping) and "stations" in over:
        if not (stations is None or _is_count(stations)):
            raise InputError(
                "A sweep over stations places its own. Leave out the stations, or add to them "
                "with placement={'existing': stations}."
            )
    elif isinstance(over, Mapping) and "seed" in over and not _is_count(stations):
        raise InputError(
            "A sweep over seed needs stations to place. Give stations as a count; a radio's seed "
            "is swept as radio_seed."
        )
    options |= {"capacity": capacity, "placement": placement, "infeasible": infeasible}
    plan = plan_sweep(lambda _: (trace, stations), over, seed, **options)
    results = []
    for job, case in zip(plan.jobs, plan.cases(), strict=True):
        with _named({dim: plan.coords[dim][place] for dim, place in case.items()}):
            results.append(solve_lazily(job) if job.is_lazy else solve_now(job))
    return plan.combine(results)


def plan_sweep(
    source: Source,
    over: Mapping[str, Iterable[Any]],
    seed: int,
    amend: Callable[[xr.Dataset, Any], Any] = lambda trace, stations: stations,
    *,
    placement: Any = None,
    infeasible: str = "raise",
    **options: Any,
) -> Sweep:
    """Check every case. `source` gives the trace and its stations, or their count, for a seed."""
    values, source = checked_sweep(over), cache(source)
    if not isinstance(infeasible, str) or infeasible not in ("raise", "mark"):
        raise InputError(f"infeasible must be 'raise' or 'mark', not {infeasible!r}.")
    if infeasible == "mark":
        options["overflow"] = "drop"
    placement = _checked_placement(placement, values)
    inherited = () if placement is None else set(PLACEMENT) - placement.keys() | {"max_speed"}
    placing = [name for name in values if name in ("stations", "seed", *inherited)]
    cases = [dict(zip(values, each, strict=True)) for each in product(*values.values())]
    keys = [tuple(case[name] for name in placing) for case in cases]
    calls = [_call(options, case, values) for case in cases]
    traces, networks, placed = {}, {}, False
    for key, case, call in zip(keys, cases, calls, strict=True):
        if key in networks:
            continue
        traces[key], stations = source(case.get("seed", seed))
        stations = case.get("stations", stations)
        if _is_count(stations):
            placed, keywords = True, _placement_of(placement, call, case)
            with _named({DIMENSIONS[name]: case[name] for name in placing}):
                stations = place_stations(
                    traces[key], stations, seed=case.get("seed", seed), **keywords
                )
        elif placement is not None:
            raise InputError("placement needs stations to place. Give stations as a count.")
        networks[key] = stations
    if placed and len(networks) > 1:
        networks = dict(zip(networks, _on_one_axis([*networks.values()]), strict=True))
    jobs = [
        plan_job(traces[key], amend(traces[key], networks[key]), **call)
        for key, call in zip(keys, calls, strict=True)
    ]
    _require_alike(jobs)
    coords = {DIMENSIONS[name]: list(values[name]) for name in values}
    seeded = len(set(map(id, traces.values()))) > 1
    return Sweep(coords, jobs, seeded, [DIMENSIONS[each] for each in placing], infeasible == "mark")


@contextmanager
def _named(case: Mapping[str, Any]) -> Iterator[None]:
    try:
        yield
    except InfeasibleError as error:
        if not case:
            raise
        values = ", ".join(f"{dim}={value!r}" for dim, value in case.items())
        raise InfeasibleError(
            f"{error} This is the case {values}; infeasible='mark' lets the sweep go on."
        ) from None


def _is_count(stations: Any) -> TypeGuard[int]:
    return isinstance(stations, Integral) and not isinstance(stations, bool)


def _call(
    options: Mapping[str, Any], case: Mapping[str, Any], values: Mapping[str, Any]
) -> dict[str, Any]:
    """The keywords of `assign` in one case."""
    others = ("stations", "seed", "max_speed", *RADIO_FIELDS)
    call = {**options, **{name: value for name, value in case.items() if name not in others}}
    if "radio" in case:
        call["radio"] = values["radio"][case["radio"]]
    if names := [name for name in case if name in RADIO_FIELDS]:
        from optran_xr.radio import Radio

        if not isinstance(call.get("radio"), Radio):
            raise InputError(f"A sweep over {names[0]} needs a radio. Pass radio=ox.Radio().")
        call["radio"] = replace(call["radio"], **{RADIO_FIELDS[name]: case[name] for name in names})
    return call


def _checked_placement(given: Any, swept: Collection[str]) -> Mapping[str, Any] | None:
    if given is None or given is False:
        return {} if "max_speed" in swept else None
    if given is not True and not isinstance(given, Mapping):
        raise InputError(
            f"placement must be True, or a dict such as {{'candidates': sites}}, not {given!r:.60}."
        )
    for name in (given := {} if given is True else given).keys() - PLACEMENT:
        raise InputError(
            f"placement has no {name!r}. It takes {', '.join(PLACEMENT)}.{suggest(name, PLACEMENT)}"
        )
    return given


def _placement_of(
    placement: Mapping[str, Any] | None, call: Mapping[str, Any], case: Mapping[str, Any]
) -> dict[str, Any]:
    """The keywords of `place_stations` in one case."""
    if placement is None:
        return {}
    keywords = {name: call[name] for name in PLACEMENT if name in call}
    existing = placement.get("existing")
    keywords |= {**placement} | {name: case[name] for name in case.keys() & {"max_speed"}}
    if "capacity" in placement:
        if "headroom" not in placement and not isinstance(placement["capacity"], str):
            keywords.pop("headroom", None)
    elif call.get("capacity") is not None and isinstance(existing, xr.Dataset):
        # The call's capacity will replace their own, so it is the one to plan for.
        keywords["existing"] = existing.drop_vars("capacity", errors="ignore")
    return keywords


def _on_one_axis(networks: list[xr.Dataset]) -> list[xr.Dataset]:
    """Each with the stations of all; those that are not its own are off."""
    largest_first = sorted(networks, key=lambda stations: -stations.sizes["station"])
    labels = [each["station"].coords.to_dataset() for each in largest_first]
    every = xr.concat(labels, "station", coords="minimal", compat="override")
    every = every.drop_duplicates("station")
    return [
        each.reset_coords(drop=True).reindex(station=every["station"]).assign_coords(every.coords)
        for each in networks
    ]


def _require_alike(jobs: Sequence[Job]) -> None:
    shapes = [{name: each.shape for name, each in job.scene.links.items()} for job in jobs]
    if any(each != shapes[0] for each in shapes):
        raise InputError(
            "The radios of a sweep must be of one kind: all models, all maps of one size, or all "
            "measurements of one shape. Run the others with assign."
        )
