"""A call of `assign`, checked as far as that goes without solving anything."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from dask.base import is_dask_collection

from optran_xr import labels, time_chunks
from optran_xr.errors import InputError
from optran_xr.labelled.alignment import Inputs, align, during
from optran_xr.labelled.given import (
    warn_of_demand_as_traffic,
    warn_of_idle_radio,
    warn_of_unused,
    with_load_cost_in_order,
)
from optran_xr.methods import DEFAULT_SOLVER, Method, resolve_methods
from optran_xr.options import Options
from optran_xr.solvers.capacity import Peak, refuse_idle_headroom, rule_for, rule_of
from optran_xr.solvers.chain_arrays import State
from optran_xr.solvers.preparing import prepare, starting_state

DEFAULT_SOLVERS = (DEFAULT_SOLVER,)


@dataclass(frozen=True)
class Job:
    """`methods` and `start` have an entry for each label. Each method has its capacity resolved."""

    scene: Inputs
    options: Options
    methods: Mapping[str, Method]
    start: Mapping[str, State]

    @property
    def is_lazy(self) -> bool:
        return any(map(is_dask_collection, self.scene.timed.values()))

    def during(self, span: slice) -> "Job":
        methods = {
            label: replace(method, capacity=during(method.capacity, span))
            for label, method in self.methods.items()
        }
        return replace(self, scene=self.scene.during(span), methods=methods)

    def waits(self, label: str) -> bool:
        return self.methods[label].depends_on_history(self.scene.demand is not None)

    @property
    def groups(self) -> list[list[str]]:
        """The labels of the methods that are solved together, to compute a radio's channel once.

        A slow solver that need not wait for the chunk before stays apart, and so runs in parallel.
        So does one that sees the whole trace, since it reads ahead.
        """
        together = [
            label
            for label, method in self.methods.items()
            if method.reads_radio and "radio" in self.scene.attrs
            if method.solver.sees == "chain" or self.waits(label)
            if method.solver.sees != "trace"
        ]
        apart = [[label] for label in self.methods if label not in together]
        return [together, *apart] if together else apart

    @property
    def shares_capacity(self) -> bool:
        """Whether all methods have the same capacities, whatever the trace holds."""
        first, *others = self.methods.values()
        return all(_same_capacity(first, other) for other in others)


def plan_job(
    trace: xr.Dataset,
    stations: Any,
    capacity: Any = None,
    *,
    solvers: Any = DEFAULT_SOLVERS,
    demand: Any = None,
    weights: Any = None,
    previous: Any = None,
    solver_options: Mapping[str, Any] | None = None,
    cost: Any = None,
    load_cost: Any = None,
    radio: Any = None,
    **scalars: Any,
) -> Job:
    """The job for `assign`'s arguments. The trace is read only to find a "peak"."""
    options = Options(**scalars)
    scene = align(trace, stations, capacity, demand, cost, radio)
    if cost is None:  # with a table, the heights and powers may have gone into it
        warn_of_unused(trace, stations, radio is not None)
    given = {"table": cost, "rate": radio, "demand": scene.demand, "weights": weights}
    methods = resolve_methods(
        solvers,
        options,
        solver_options=solver_options,
        load_cost=load_cost,
        given={name for name, value in given.items() if value is not None},
    )
    if radio is not None and solvers is DEFAULT_SOLVERS:
        warn_of_idle_radio(DEFAULT_SOLVER, methods[DEFAULT_SOLVER])
    if radio is not None:
        warn_of_demand_as_traffic(scene.demand)
    overrides = capacity is not None or any(each.capacity is not None for each in methods.values())
    if "rsrp" in scene.links and overrides:
        _refuse_switching_on(stations)
    methods = _with_capacities(methods, scene, options)
    _, terminals, names = scene.labels
    if weights is not None:
        weights = labels.aligned(weights, "weights", station=names)
    if previous is not None:
        previous = labels.aligned_previous(previous, terminals, names)
    state = starting_state(weights, previous, len(terminals), len(names))
    return Job(scene, options, methods, dict.fromkeys(methods, state))


def chunk_lengths(scene: Inputs) -> tuple[int, ...]:
    """The inputs' own chunks of time, unless they would be too large once they hold everybody."""
    snapshots, arrays = len(scene.x), scene.timed.values()
    cells = max(int(np.prod(array.shape[1:])) for array in arrays)
    for array in filter(is_dask_collection, sorted(arrays, key=lambda array: -array.ndim)):
        lengths = tuple(length for length in array.chunks[0] if length)
        if max(lengths) * cells <= 8 * time_chunks.CELLS_PER_CHUNK:
            return lengths
    length = time_chunks.chunk_length(snapshots, cells, len(scene.labels.station))
    return tuple(span.stop - span.start for span in time_chunks.even_spans(snapshots, length))


def _refuse_switching_on(cells: object) -> None:
    if isinstance(cells, xr.Dataset) and not np.all(cells.get("capacity", 1) > 0):
        raise InputError(
            "With measured levels a cell is off only where its own capacity is 0, as in an outage, "
            "and another capacity would switch it on again. Give the capacities with the stations "
            "instead; in a workflow that is stations.capacity."
        )


def _with_capacities(
    methods: Mapping[str, Method], scene: Inputs, options: Options
) -> dict[str, Method]:
    resolved: dict[str, Method] = {}
    peaks: dict[tuple[float, bool], Peak] = {}
    for label, method in methods.items():
        given = (
            scene.capacity if method.capacity is None else scene.aligned_capacity(method.capacity)
        )
        capacity, rule = method.capacity_or_default(given), rule_for(method, given)
        if isinstance(capacity, str) and rule == "peak":
            if (key := _sharing(method)) not in peaks:
                peaks[key] = _peak(scene, method.options)
            capacity = peaks[key]
        method = with_load_cost_in_order(method, scene.labels.station, len(scene.labels.station))
        resolved[label] = replace(method, capacity=capacity, capacity_rule=rule)
    # The call's headroom is for the methods whose capacity follows a rule, and must reach one.
    refuse_idle_headroom(options, *(method.capacity for method in resolved.values()))
    for label, method in resolved.items():
        if "headroom" in method.own:
            refuse_idle_headroom(method.options, method.capacity)
        elif rule_of(method.capacity) == "given":
            resolved[label] = replace(method, options=replace(method.options, headroom=0.0))
    return resolved


def _sharing(method: Method) -> tuple[float, bool]:
    """The options that a rule's share depends on."""
    return method.options.headroom, method.options.split


def _same_capacity(first: Method, second: Method) -> bool:
    ends = [each.load_cost for each in (first, second) if np.isinf(_slots(each)).any()]
    rules = {(rule_of(each.capacity), *_sharing(each)) for each in (first, second)}
    if len(rules) > 1 or (ends and not np.array_equal(_slots(first), _slots(second))):
        return False
    by_rule = rule_of(first.capacity) != "given"
    return by_rule or np.array_equal(first.capacity, second.capacity, equal_nan=True)


def _slots(method: Method) -> Any:
    return method.load_cost if isinstance(method.load_cost, np.ndarray) else 0.0


def _peak(scene: Inputs, options: Options) -> Peak:
    axes = ("time", "terminal", "station")
    arrays = {
        name: (axes[: each.ndim], each)
        for name, each in scene.timed.items()
        if name not in scene.links or name == "rsrp"  # which says who is present
    }
    method = Method(options=options, cost="rate")
    spans, share = time_chunks.spans_of(chunk_lengths(scene)), 0.0
    for span, block in zip(
        spans, time_chunks.blocks_in_time(xr.Dataset(arrays), spans), strict=True
    ):
        demand = block["demand"].data if "demand" in block else None
        sites = during(scene.station_x, span), during(scene.station_y, span)
        names = scene.labels._replace(time=scene.labels.time[span])
        places, levels = (block.x.data, block.y.data, *sites), {}
        if "rsrp" in scene.links:
            levels["rsrp"] = block.variables.get("rsrp", scene.links["rsrp"]).data
        part = prepare(*places, Peak(share), demand, method, names, links=levels)
        share = part.capacity.max(initial=share)
    return Peak(float(share))
