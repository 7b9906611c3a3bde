"""`sweep`: one result for several values of an option, along labelled dimensions."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from inspect import signature
from itertools import product
from numbers import Integral
from typing import Any, TypeGuard

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from optran_xr.errors import InputError
from optran_xr.labelled.assignment import assign
from optran_xr.labelled.given import as_stations
from optran_xr.labelled.jobs import Job, plan_job
from optran_xr.planning.cases import Sweep, naming_case
from optran_xr.planning.common_axes import on_one_station_axis, on_one_trace_axis, require_room
from optran_xr.planning.placement import place_stations
from optran_xr.planning.sweep_placement import (
    Keywords,
    checked_placement,
    inherited_options,
    placement_keywords,
)
from optran_xr.planning.sweep_values import (
    RADIO_FIELDS,
    SWEEPABLE,
    SweptValues,
    checked_sweep,
    dimension,
    scenario_parameters,
)
from optran_xr.radio.axes import with_positions
from optran_xr.schema import check_trace

# Stations as `assign` takes them, or how many to place. None where the sweep brings its own.
GivenStations = xr.Dataset | ArrayLike | int | None
Scenario = Callable[..., tuple[xr.Dataset, GivenStations]]
# Gives the trace and its stations for a seed and for the swept parameters of a scenario.
Source = Callable[[int, Keywords], tuple[xr.Dataset, GivenStations]]
# Gives a case's stations from its trace, the stations so far, and the label of its network.
Amend = Callable[[xr.Dataset, GivenStations, str | None], GivenStations]

# These settings of the radio hold only for the stations that lack one of their own.
_OF_STATIONS = ("bandwidth", "frequency")
_DRAWN_MODELS = {"uma", "umi"}  # they draw line of sight at random


def sweep(
    trace: xr.Dataset | Scenario,
    stations: GivenStations = None,
    capacity: ArrayLike | Mapping[Any, float] | str | None = None,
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
    trace : Dataset or function
        As for `assign`, or a scenario: a function such as `scenarios.hetnet` that returns a trace
        and its stations. Fix its parameters with `functools.partial`.
    stations : Dataset, array or int, optional
        As for `assign`, or how many `place_stations` should place. Leave it out to sweep it, or
        to use a scenario's own.
    capacity, **options
        As for `assign`. A swept value takes the place of the one given here.
    over : mapping
        A list of values for each name that is swept. The result gets a dimension of that name,
        or of the name in brackets.

        - Any numeric option of `assign`, and `capacity` (`capacity_limit`).
        - Any parameter of the scenario.
        - `stations` (`station_count`) and `max_speed`, of the stations that are placed.
        - `network`: a mapping from labels to stations, or to functions that change the given
          stations. The first is the baseline.
        - The settings of the radio, with `path_loss` (`path_loss_model`) for names of models.
          `radio` (`radio_case`) takes a mapping from labels to radios.
        - `traffic`, the bit/s that each terminal wants, for `metrics`.
        - `seed`, of the scenario and the placement; `radio_seed`, of the radio's random draws; or
          `replication`, which sets both.
    seed : int
        For the scenario and for `place_stations`.
    placement : True or mapping, optional
        Place each case's stations for its own capacity, headroom, alpha and demand, and not by
        k-means. A mapping has further keywords of `place_stations`, which win over the case's.
    infeasible : "raise" or "mark"
        With "mark", a snapshot in which not all can be served is solved as with
        ``overflow="drop"``, and gets the status "infeasible".

    Returns
    -------
    Dataset
        A result with one more dimension for each entry of `over`. It has the stations and the
        terminals of all cases: those that a case lacks are off, or absent, in that case. It is
        lazy if the trace is chunked, but stations are placed at once.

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

    Three seeds of a scenario under two loads, with and without one of its stations:

    >>> networks = {"today": lambda own: own, "failed": lambda own: own.drop_sel(station="s0")}
    >>> over = {"network": networks, "n": [20, 40], "seed": [0, 1, 2]}
    >>> ox.sweep(ox.scenarios.uniform_disk, over=over).energy.dims
    ('network', 'n', 'seed', 'solver', 'time')
    """
    for name in options.keys() - signature(assign).parameters.keys():
        raise TypeError(f"sweep() got an unexpected keyword argument {name!r}")
    values = checked_sweep(over, scenario_parameters(trace) if callable(trace) else ())
    _require_effect(values, trace, stations, options.get("radio"))

    def source(seed: int, parameters: Keywords) -> tuple[xr.Dataset, GivenStations]:
        if not callable(trace):
            return trace, stations
        seeded = {"seed": seed} if "seed" in signature(trace).parameters else {}
        scene = trace(**parameters, **seeded)
        if not isinstance(scene, tuple) or len(scene) != 2:
            raise InputError(
                f"trace: a scenario must return (trace, stations), not {type(scene).__name__}."
            )
        return scene[0], scene[1] if stations is None else stations

    def amend(trace: xr.Dataset, own: GivenStations, label: str | None) -> GivenStations:
        if label is None:
            return own
        network = values["network"][label]
        return network(as_stations(own)) if callable(network) else network

    call = options | {"capacity": capacity}
    plan = plan_sweep(source, values, seed, amend, call, placement, infeasible)
    return plan.solve()


def plan_sweep(
    source: Source,
    values: SweptValues,
    seed: int,
    amend: Amend,
    options: Keywords,
    placement: object = None,
    infeasible: str = "raise",
) -> Sweep:
    """Make and check every case. `options` are the keywords of `assign` that all cases share.

    Each step is taken once for all the cases that cannot differ in it.
    """
    if not isinstance(infeasible, str) or infeasible not in ("raise", "mark"):
        raise InputError(f"infeasible must be 'raise' or 'mark', not {infeasible!r}.")
    if infeasible == "mark":
        options = {**options, "overflow": "drop"}
    placing = checked_placement(placement, values)
    parameters = [name for name in values if name not in SWEEPABLE]
    cases = [dict(zip(values, each, strict=True)) for each in product(*values.values())]

    def for_each(names: Iterable[str], step: Callable[[int], Any]) -> list[Any]:
        """The value of `step` for each case. It is called once for each combination of `names`."""
        done, swept = {}, [name for name in names if name in values]
        keys = [tuple(case[name] for name in swept) for case in cases]
        for at, key in enumerate(keys):
            if key not in done:
                done[key] = step(at)
        return [done[key] for key in keys]

    seeds = [case.get("replication", case.get("seed", seed)) for case in cases]
    calls = [_call(options, case, values) for case in cases]
    made: dict[int, xr.Dataset] = {}

    def scene(at: int) -> tuple[xr.Dataset, GivenStations]:
        trace, stations = source(seeds[at], {name: cases[at][name] for name in parameters})
        if _is_measured(calls[at]):
            trace, stations = with_positions(trace, stations)
        check_trace(trace)
        made[id(trace)] = trace
        require_room([*made.values()])
        return trace, stations

    of_scene = ["seed", "replication", *parameters]
    traces, given = zip(*for_each(of_scene, scene), strict=True)

    def placed(at: int) -> GivenStations:
        count = cases[at].get("stations", given[at])
        if _is_count(count):
            keywords = placement_keywords(placing, calls[at], cases[at])
            with naming_case(
                {dimension(name): cases[at][name] for name in values if name in of_sites}
            ):
                return place_stations(traces[at], count, seed=seeds[at], **keywords)
        if placing is not None:
            raise InputError("placement needs stations to place. Give stations as a count.")
        return count

    of_sites = [*of_scene, "stations", *inherited_options(placing)]
    sites = _on_one_axis(for_each(of_sites, placed), largest_first=True)
    amended: dict[tuple[int, int, str | None], GivenStations] = {}
    keys = [(id(traces[at]), id(sites[at]), case.get("network")) for at, case in enumerate(cases)]
    for at, key in enumerate(keys):
        if key not in amended:
            amended[key] = amend(traces[at], sites[at], key[-1])
            if "network" in values and _is_measured(calls[at]):
                amended[key] = _with_limits(traces[at], amended[key])
    networks = _on_one_axis([amended[key] for key in keys])
    if any(call.get("capacity") is None for call in calls):
        _require_capacities_alike(networks, cases)
    _warn_of_idle_radio_settings(values, networks, calls)
    widened = dict(zip(made, on_one_trace_axis([*made.values()]), strict=True))
    # Traffic changes no assignment, so the cases that differ only in it share one job.
    jobs = for_each(
        values.keys() - {"traffic"},
        lambda at: plan_job(widened[id(traces[at])], networks[at], **calls[at]),
    )
    _require_radios_alike(jobs)
    # A dimension with one value changes nothing, but selecting along it has to work all the same.
    lone = [dimension(n) for n in (*of_sites, "network") if n in values and len(values[n]) == 1]
    return Sweep(
        coords={dimension(name): list(values[name]) for name in values},
        jobs=jobs,
        padding=[widened[id(trace)].sizes["time"] - trace.sizes["time"] for trace in traces],
        trace_dims=_dims_of_change(traces, values),
        station_dims=[*_dims_of_change(networks, values), *lone],
        marks_infeasible=infeasible == "mark",
    )


def _require_effect(
    values: SweptValues, trace: object, stations: GivenStations, radio: object
) -> None:
    """Refuse a sweep whose cases would all be the same, or that would ignore what it is given."""
    lists = [label for label, each in values.get("network", {}).items() if not callable(each)]
    if "stations" in values and (lists or not (stations is None or _is_count(stations))):
        raise InputError(
            "A sweep over stations places its own. Leave out the stations, or add to them "
            "with placement={'existing': stations}."
        )
    has_stations = stations is not None or callable(trace) or "stations" in values
    if len(lists) < len(values.get("network", ())) and not has_stations:
        raise InputError("A network that is a function changes the given stations. Pass stations.")
    is_random = "stations" in values or _is_count(stations)
    is_random |= callable(trace) and "seed" in signature(trace).parameters
    if "seed" in values and not is_random:
        raise InputError(
            "A sweep over seed needs stations to place, or a scenario that takes a seed. Give "
            "stations as a count; a radio's seed is swept as radio_seed."
        )
    if "replication" in values and not is_random and radio is None and "radio" not in values:
        raise InputError(
            "A sweep over replication needs something random: a scenario that takes a seed, a "
            "count of stations to place, or a radio."
        )


def _is_count(stations: object) -> TypeGuard[int]:
    return isinstance(stations, Integral) and not isinstance(stations, bool)


def _is_measured(call: Keywords) -> bool:
    return getattr(call.get("radio"), "rsrp", None) is not None


def _with_limits(trace: xr.Dataset, cells: GivenStations) -> xr.Dataset:
    """Measured cells need no position, so only a capacity shows which of them a network lacks."""
    cells = as_stations(with_positions(trace, cells)[1])
    unlimited = ("station", np.full(cells.sizes["station"], np.inf))
    return cells if "capacity" in cells else cells.assign(capacity=unlimited)


def _call(options: Keywords, case: Keywords, values: SweptValues) -> Keywords:
    """The keywords of `assign` in one case."""
    from optran_xr.radio import Radio

    swept = case.keys() & signature(assign).parameters.keys() & {*SWEEPABLE} - {"stations"}
    call = {**options, **{name: case[name] for name in swept}}
    if "radio" in case:
        call["radio"] = values["radio"][case["radio"]]
    has_radio = isinstance(call.get("radio"), Radio)
    if not has_radio and (names := case.keys() & {*RADIO_FIELDS, "traffic"}):
        raise InputError(f"A sweep over {min(names)} needs a radio. Pass radio=ox.Radio().")
    settings = {RADIO_FIELDS[name]: case[name] for name in case if name in RADIO_FIELDS}
    if has_radio and "replication" in case:
        settings["seed"] = case["replication"]
    if settings:
        call["radio"] = replace(call["radio"], **settings)
    return call


def _on_one_axis(networks: list[GivenStations], largest_first: bool = False) -> list[GivenStations]:
    """Each case's stations, widened to those of all cases. Cases that shared theirs still do."""
    if len(distinct := {id(each): each for each in networks}) == 1:
        return networks
    checked = {key: as_stations(each) for key, each in distinct.items()}
    order = sorted(checked, key=lambda key: -checked[key].sizes["station"] * largest_first)
    widened = dict(zip(order, on_one_station_axis([checked[key] for key in order]), strict=True))
    return [widened[id(each)] for each in networks]


def _dims_of_change(inputs: Sequence[object], values: SweptValues) -> list[str]:
    """The dimensions along which the cases do not share one and the same input."""
    shape = [len(each) for each in values.values()]
    identities = np.reshape([id(each) for each in inputs], shape)
    return [
        dimension(name) for axis, name in enumerate(values) if np.diff(identities, axis=axis).any()
    ]


def _require_capacities_alike(networks: Sequence[GivenStations], cases: Sequence[Keywords]) -> None:
    labels = {
        isinstance(network, xr.Dataset) and "capacity" in network.variables: case.get("network")
        for network, case in zip(networks, cases, strict=True)
    }
    if len(labels) > 1 and "network" in cases[0]:
        raise InputError(
            f"The network {labels[True]!r} has capacities and {labels[False]!r} has none. Give "
            "them to all networks, or give one capacity for the whole sweep."
        )


def _warn_of_idle_radio_settings(
    values: SweptValues, networks: Sequence[GivenStations], calls: Sequence[Keywords]
) -> None:
    """Say so if a radio's setting is swept, and all cases will have the same links."""

    def own(name: str) -> list[object]:
        """Every station's own value of a variable, or "" where it leaves that to the radio."""
        found = [getattr(network, "variables", {}).get(name) for network in networks]
        listed = [v for each in found for v in ([""] if each is None else each.values.flat)]
        return ["" if pd.isna(value) else value for value in listed]

    for name in _OF_STATIONS:
        if name in values and "" not in own(name):
            warnings.warn(
                f"The sweep over {name} changes nothing, since every station has a {name} of "
                f"its own. Remove the stations' variable {name!r}.",
                stacklevel=4,
            )
    if "radio_seed" in values:
        radios = [call["radio"] for call in calls]
        models = {*own("model"), *(radio.source for radio in radios)}
        if not any(radio.shadowing for radio in radios) and not models & _DRAWN_MODELS:
            warnings.warn(
                "The sweep over radio_seed changes nothing, since nothing in this radio is random. "
                "Give it some shadowing.",
                stacklevel=4,
            )


def _require_radios_alike(jobs: Sequence[Job]) -> None:
    shapes = [
        {name: each.shape["time" in each.dims :] for name, each in job.scene.links.items()}
        for job in jobs
    ]
    if any(each != shapes[0] for each in shapes):
        raise InputError(
            "The radios of a sweep must be of one kind: all models, all maps of one size, or all "
            "measurements of one shape. Run the others with assign."
        )
