"""The cases of a sweep, and their results combined into one."""

import json
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product
from typing import Any
from uuid import uuid4

import numpy as np
import pandas as pd
import xarray as xr
from dask.task_spec import Task

from optran_xr import time_chunks
from optran_xr.errors import InfeasibleError
from optran_xr.labelled.chains import solve_here, solve_lazily, solve_now
from optran_xr.labelled.jobs import Job
from optran_xr.planning.sweep_values import RADIO_FIELDS, dimension
from optran_xr.results import users_coordinates, with_tags
from optran_xr.schema import CASE_TIME

_RADIO_DIMS = [dimension(name) for name in ("radio", "replication", *RADIO_FIELDS)]


@dataclass(frozen=True)
class Sweep:
    """One job for each combination of the values in `coords`, the last dimension fastest."""

    coords: Mapping[str, Sequence[object]]
    jobs: Sequence[Job]
    padding: Sequence[int]  # for each job, the empty snapshots that were added at its end
    trace_dims: Collection[str]  # the dimensions along which the traces differ
    station_dims: Collection[str]  # and those along which the stations differ
    marks_infeasible: bool

    def cases(self) -> list[dict[str, int]]:
        """Each job's place along the dimensions."""
        places = product(*(range(len(values)) for values in self.coords.values()))
        return [dict(zip(self.coords, place, strict=True)) for place in places]

    def solve(self, lengths: Sequence[int] | None = None) -> xr.Dataset:
        """The result of all cases. It is lazy if the trace is, or with the `lengths` of chunks."""
        jobs = {id(job): job for job in self.jobs}  # cases that differ only in traffic share one
        names = {
            id(job): {dim: self.coords[dim][place] for dim, place in case.items()}
            for job, case in zip(self.jobs[::-1], self.cases()[::-1], strict=True)
        }
        if lengths or any(job.is_lazy for job in self.jobs):
            results = {key: solve_lazily(job, lengths) for key, job in jobs.items()}
        else:
            results, answers = {}, _side_by_side([*jobs.values()])
            for key in jobs:
                with naming_case(names[key]):
                    results[key] = next(answers)
        return self._combined([results[id(job)] for job in self.jobs])

    def _combined(self, results: Sequence[xr.Dataset]) -> xr.Dataset:
        """The jobs' results as one. A variable gets only the dimensions that can change it."""
        if self.marks_infeasible:
            results = [_marked(*pair) for pair in zip(results, self.jobs, strict=True)]
        first = results[0]
        if not self.coords:
            return first
        variables = {}
        for name in first.data_vars:
            layers = _with_common_codes([result.variables[name] for result in results])
            widest = max(layers, key=lambda layer: layer.ndim)
            dims = [dim for dim in self.coords if self._changes(dim, name, widest.dims)]
            layers = [
                each if each.dims == widest.dims else each.set_dims(widest.sizes) for each in layers
            ]
            variables[name] = self._stacked(layers, dims)
        # What differs between the cases cannot stay an attribute of the whole.
        varying = {*self.coords, *(["seed"] if "replication" in self.coords else [])}
        attrs = {name: value for name, value in first.attrs.items() if name not in varying}
        if "radio" in attrs and (dims := [dim for dim in self.coords if dim in _RADIO_DIMS]):
            described = {"description": "the radio's settings, as JSON"}
            settings = [np.array(result.attrs["radio"], object) for result in results]
            variables["radio"] = self._stacked(
                [xr.Variable((), each, described) for each in settings], dims
            )
            del attrs["radio"]
        labels: dict[Hashable, object] = {
            dim: np.array(values, object) if isinstance(values[0], str) else values
            for dim, values in self.coords.items()
        }
        times = [result.variables["time"].to_base_variable() for result in results]
        if any(self.padding) or not all(time.equals(times[0]) for time in times):
            variables[CASE_TIME], labels["time"] = self._own_times(times)
        tags = users_coordinates(first)
        ours = first.drop_vars(tags).coords.assign(labels)
        return with_tags(xr.Dataset(variables, ours, attrs), tags)

    def _own_times(self, times: Sequence[xr.Variable]) -> tuple[xr.Variable, xr.Variable]:
        """Each case's times, and the common axis: the longest case's if all agree, else 0, 1, …"""
        place = xr.Variable("time", np.arange(times[0].size))
        own = [
            time.where(place < time.size - padding)
            for time, padding in zip(times, self.padding, strict=True)
        ]
        longest = times[int(np.argmin(self.padding))]
        agree = all(((time == longest) | time.isnull()).all() for time in own)
        stacked = self._stacked(own, [dim for dim in self.coords if dim in self.trace_dims])
        stacked.attrs = {"description": "time of the snapshot in this case; NaN after its last"}
        return stacked, longest if agree else place

    def _stacked(self, layers: Sequence[xr.Variable], dims: Sequence[str]) -> xr.Variable:
        """The layers along `dims`. Along other dimensions they are alike, so the first serves."""
        arrays: list[Any] = [
            layer.data
            for layer, case in zip(layers, self.cases(), strict=True)
            if not any(place for dim, place in case.items() if dim not in dims)
        ]
        for dim in reversed(dims):
            size = len(self.coords[dim])
            arrays = [np.stack(arrays[at : at + size]) for at in range(0, len(arrays), size)]
        return xr.Variable((*dims, *layers[0].dims), arrays[0], layers[0].attrs)

    def _changes(self, dim: str, name: Hashable, dims: Collection[Hashable]) -> bool:
        """Whether the variable `name`, over `dims`, can differ along a swept dimension."""
        of_radio = name != "cost" and name in self.jobs[0].scene.links
        if "solver" in dims:
            return True
        if dim in (dimension("radio"), dimension("path_loss")):
            return of_radio
        if name == "capacity" and dim in (dimension("capacity"), "headroom"):
            return True
        # An "equal" capacity follows the number of terminals, and so does a map's count of them.
        of_trace = "terminal" in dims or name in ("capacity", "on_map")
        of_stations = "station" in dims or (of_radio and "terminal" not in dims)
        return (of_trace and dim in self.trace_dims) or (of_stations and dim in self.station_dims)


@contextmanager
def naming_case(case: Mapping[str, object]) -> Iterator[None]:
    """Say in which case the stations could not serve everybody."""
    try:
        yield
    except InfeasibleError as error:
        if not case:
            raise
        values = ", ".join(f"{dim}={value!r}" for dim, value in case.items())
        raise InfeasibleError(
            f"{error} This is the case {values}; infeasible='mark' lets the sweep go on."
        ) from None


def _side_by_side(jobs: Sequence[Job]) -> Iterator[xr.Dataset]:
    """The jobs' results in order, each from a task of its own on dask's active scheduler.

    Jobs too few to fill the scheduler are solved in turn, and each is then cut in time. So are
    those with a user's function unless there is a cluster, since it may not be safe in threads.
    """
    client = time_chunks.active_client()
    has_function = any(method.solver.function for method in jobs[0].methods.values())
    if not 1 < time_chunks.thread_count() <= len(jobs) or (has_function and client is None):
        yield from map(solve_now, jobs)
        return
    label = f"case-{uuid4().hex}"
    sent = [client.scatter(job, hash=False) for job in jobs] if client else jobs
    graph = {(label, at): Task((label, at), _attempt, job) for at, job in enumerate(sent)}
    for answer in time_chunks.compute(graph, list(graph)):
        if isinstance(answer, InfeasibleError):
            raise answer
        yield answer


def _attempt(job: Job) -> xr.Dataset | InfeasibleError:
    """An error is returned and not raised, so that the first case that fails is reported."""
    try:
        return solve_here(job)
    except InfeasibleError as error:
        return error


def _with_common_codes(layers: list[xr.Variable]) -> list[xr.Variable]:
    """Texts such as bands are stored as indices into `labels`. Give all cases the same list."""
    if len({layer.attrs.get("labels") for layer in layers}) == 1:
        return layers
    own = [json.loads(layer.attrs["labels"]) for layer in layers]
    every = pd.Index(list(dict.fromkeys(label for labels in own for label in labels)))
    return [
        xr.Variable(
            layer.dims,
            every.get_indexer(labels).astype(layer.dtype)[layer.to_numpy()],
            layer.attrs | {"labels": json.dumps(every.tolist())},
        )
        for layer, labels in zip(layers, own, strict=True)
    ]


def _marked(result: xr.Dataset, job: Job) -> xr.Dataset:
    """With the status "infeasible" wherever a solver had to leave demand out."""
    solves, on_rates = np.array(
        [(not each.solver.is_rule, each.cost == "rate") for each in job.methods.values()]
    ).T[..., None]
    status, unserved, price = (result[name].data for name in ("status", "unserved", "drop_price"))
    # A terminal without any radio link is unserved too, but no capacity is lacking for it.
    short = (unserved > 0) & solves & ~(np.isnan(price) & on_rates)
    marked = np.where(short, np.array("infeasible", object), status)
    return result.assign(status=result.variables["status"].copy(data=marked))
