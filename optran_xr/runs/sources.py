"""A workflow's inputs: opened, checksummed, and put where the workers can read them."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from inspect import signature
from math import prod
from pathlib import Path
from typing import Any

import dask
import xarray as xr

from optran_xr import scenarios, time_chunks
from optran_xr.errors import InputError
from optran_xr.labelled.alignment import warn_of_unused
from optran_xr.planning.sweeps import Sweep, plan_sweep
from optran_xr.runs.arrays import open_array
from optran_xr.runs.folder import without_runs
from optran_xr.runs.sections import (
    PLACING,
    ArraySection,
    RadioSection,
    TraceSection,
    refuse_unknown,
)
from optran_xr.runs.station_events import apply_timetable
from optran_xr.runs.workflow import Workflow
from optran_xr.runs.workflow_file import as_plain
from optran_xr.schema import check_trace
from optran_xr.storage import layout
from optran_xr.storage.provenance import checksum_of_data, checksum_of_files, files_of
from optran_xr.traces import open_stations, open_trace

# Opens an entry of the catalog, given its name and parameters.
Catalog = Callable[[str, dict[str, Any]], xr.Dataset]

_GRIDS = ("zarr", "netcdf")


@dataclass(frozen=True)
class Loaded:
    """`workflow` has the choices that were left to the data filled in."""

    workflow: Workflow
    plan: Sweep
    checksums: str
    chunk_length: int


def load(workflow: Workflow, catalog: Catalog, scratch: Path) -> Loaded:
    """Open everything and check every case. `scratch` is a free path that workers can read."""
    workflow = workflow.with_solvers().model_copy(deep=True)
    section, checksums = workflow.stations, {}

    @cache
    def scene(seed: int) -> tuple[xr.Dataset, Any]:
        trace, stations = _open(workflow.trace, catalog, seed, workflow.chunks)
        name = f"trace (seed {seed})" if workflow.trace.scenario else "trace"
        checksums[name] = _checksum(workflow.trace.path, trace)
        if section.path is not None:
            stations = sites(section, "stations", trace)
        elif section.trace is not None:
            stations = _open(section.trace, catalog, seed, None)[0].compute()
            checksums["stations"] = _checksum(section.trace.path, stations)
        return _for_workers(trace, scratch / str(seed)), section.count or stations

    def source(seed: int) -> tuple[xr.Dataset, Any]:
        return scene(seed if workflow.trace.scenario else workflow.seed)

    def sites(file: Any, key: str, trace: xr.Dataset) -> xr.Dataset:
        stations = open_stations(file.path, like=trace, **file.reading)
        checksums[key] = _checksum(file.path, stations)
        return stations

    def array(file: ArraySection, key: str, usual_name: str) -> xr.DataArray:
        values = open_array(file, key, usual_name, workflow.chunks)
        checksums[key] = _checksum(file.path, values.to_dataset(name=usual_name))
        return values

    def radio(settings: RadioSection, key: str = "radio") -> Any:
        file = settings.path_loss
        return settings.radio(None if isinstance(file, str) else array(file, key, "path_loss"))

    trace, stations = source(workflow.sweep.get("seed", [workflow.seed])[0])
    over = dict(workflow.sweep)
    if "radio" in over:
        over["radio"] = {name: radio(case, f"radio {name}") for name, case in over["radio"].items()}
    placing = {
        name: sites(value, name, trace) if hasattr(value, "path") else value
        for name in PLACING
        if (value := getattr(section, name)) is not None
    }
    plan = plan_sweep(
        source,
        over,
        workflow.seed,
        partial(apply_timetable, section),
        placement=_placement(workflow, placing),
        infeasible=workflow.infeasible,
        capacity=workflow.capacity,
        solvers=workflow.solvers,
        solver_options=workflow.solver_options,
        cost=workflow.cost and array(workflow.cost, "cost", "cost"),
        load_cost=workflow.load_cost,
        radio=workflow.radio and radio(workflow.radio),
        **workflow.options,
    )
    if workflow.cost is None:
        warn_of_unused(trace, stations, workflow.has_radio)
    job = plan.jobs[0]
    rules = {method.capacity_rule for method in job.methods.values()}
    if rules == {"equal"} and isinstance(job.scene.capacity, str) and "capacity" not in over:
        workflow.capacity = workflow.capacity or "equal"
    snapshots, stations = len(job.scene.x), len(job.scene.labels.station)
    cells = max(prod(each.shape[1:]) for each in job.scene.timed.values())
    length = workflow.chunks or time_chunks.chunk_length(snapshots, cells, stations)
    workflow.chunks = min(length, snapshots)
    return Loaded(workflow, plan, json.dumps(checksums), workflow.chunks)


def fingerprint(workflow: Workflow) -> str | None:
    """Changes with the workflow, or when a file is touched. None if an input is remote."""
    stamps = []
    for section in workflow.with_files():
        if not (files := without_runs(files_of(section.path))):
            return None
        stamps += [
            (s.st_size, s.st_mtime_ns, s.st_ctime_ns, s.st_ino) for s in map(Path.stat, files)
        ]
    return hashlib.sha256(json.dumps([as_plain(workflow), stamps]).encode()).hexdigest()


def _placement(workflow: Workflow, keywords: dict[str, Any]) -> dict[str, Any] | None:
    """What `sweep` takes as `placement`: stations are placed for the capacity they will have."""
    section = workflow.stations
    if section.placement != "capacity":
        placed_plainly = not keywords and "max_speed" not in workflow.sweep
        return None if placed_plainly else keywords | {"capacity": None}
    files = {name: each for name, each in keywords.items() if isinstance(each, xr.Dataset)}
    if section.capacity is not None:
        files = {name: each.drop_vars("capacity", errors="ignore") for name, each in files.items()}
        return keywords | files | {"capacity": section.capacity}
    given = workflow.capacity is not None or "capacity" in workflow.sweep
    given |= any("capacity" in each for each in files.values())
    shared_equally = not given and any(each.limited_by_default for each in workflow.methods())
    return keywords | ({"capacity": "equal"} if shared_equally else {})


def _open(
    section: TraceSection, catalog: Catalog, seed: int, length: int | None
) -> tuple[xr.Dataset, xr.Dataset | None]:
    """The trace, and a scenario's stations. What was left to the data goes into `section`."""
    if section.scenario is not None:
        return _scenario(section, seed)
    if section.catalog is not None:
        trace = catalog(section.catalog, section.parameters | section.reading)
        check_trace(trace)
    else:
        trace = open_trace(section.path, chunks=length or "auto", **section.reading)
    if trace.attrs.get("format") not in (None, *_GRIDS):
        for name in ("format", "step", "max_gap"):
            setattr(section, name, trace.attrs.get(name, section.reading.get(name)))
    return trace, None


def _scenario(section: TraceSection, seed: int) -> tuple[xr.Dataset, xr.Dataset]:
    try:
        refuse_unknown([section.scenario], scenarios.__all__, "scenario")
        make = getattr(scenarios, str(section.scenario))
        defaults = {name: each.default for name, each in signature(make).parameters.items()}
        del defaults["seed"]
        if "seed" in section.parameters:
            raise ValueError("seed belongs at the top level, not among the parameters.")
        refuse_unknown(section.parameters, defaults, "parameter")
    except ValueError as error:
        raise InputError(f"trace: {error}") from None
    section.parameters = defaults | section.parameters
    return make(**section.parameters, seed=seed)


def _checksum(path: str | None, opened: xr.Dataset) -> str:
    files = without_runs(files_of(path)) if path else []
    # Workers read a grid themselves. A table is parsed here, and they need not see it.
    on_workers = opened.attrs.get("format") in _GRIDS
    return checksum_of_files(files, on_workers) if files else checksum_of_data(opened)


def _for_workers(trace: xr.Dataset, scratch: Path) -> xr.Dataset:
    """The trace, lazy. What only this process holds goes to a cluster by disk, not in the graph."""
    client, lazy = time_chunks.active_client(), dask.is_dask_collection(trace["x"])
    on_this_machine = client is None or (client.cluster is not None and lazy)
    if not lazy:
        trace = trace.chunk(
            time=time_chunks.chunk_length(trace.sizes["time"], trace.sizes["terminal"], 1)
        )
    if on_this_machine or (lazy and trace.attrs.get("format") in _GRIDS):
        return trace
    length = max(trace["x"].chunksizes["time"])
    timed = xr.Dataset({name: trace.variables[name] for name in layout.timed_variables(trace)})
    timed = timed.chunk(time=length)
    files = {
        name: layout.create_array(scratch / str(name), variable, length)
        for name, variable in timed.variables.items()
    }
    with dask.config.set(scheduler="threads"):
        layout.write_lazy(timed, scratch, length, lambda count: None)
    return trace.assign({name: trace[name].copy(data=files[name].lazy()) for name in files})
