"""A workflow's inputs: opened, checksummed, and put where the workers can read them."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from inspect import signature
from math import prod
from pathlib import Path
from typing import Any

import dask
import xarray as xr

from optran_xr import scenarios, time_chunks
from optran_xr.errors import InputError
from optran_xr.labelled.given import warn_of_unused
from optran_xr.planning.cases import Sweep
from optran_xr.planning.sweep_placement import Keywords
from optran_xr.planning.sweep_values import SWEEPABLE
from optran_xr.planning.sweeps import GivenStations, plan_sweep
from optran_xr.radio import Radio
from optran_xr.runs.arrays import open_array
from optran_xr.runs.folder import without_runs
from optran_xr.runs.functions import FileFunction, function_files, with_functions
from optran_xr.runs.sections import (
    MEASURED,
    PLACING,
    ArraySection,
    PathSection,
    RadioSection,
    SitesSection,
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
from optran_xr.traces.logs.opening import read_log
from optran_xr.traces.opening import report

# Opens an entry of the catalog, given its name and parameters.
Catalog = Callable[[str, dict[str, Any]], xr.Dataset]

_GRIDS = ("zarr", "netcdf")
# A stopped run goes on from whole chunks of time. A study has many cases and often few snapshots,
# so its chunks are shorter than those of a single run.
_CHUNKS_OF_A_STUDY, _FEWEST_SNAPSHOTS_OF_A_STUDY = 16, 10


@dataclass(frozen=True)
class Loaded:
    """`workflow` has the choices that were left to the data filled in."""

    workflow: Workflow
    plan: Sweep
    checksums: dict[str, str]
    chunk_length: int


def load(workflow: Workflow, catalog: Catalog, scratch: Path) -> Loaded:
    """Open everything and check every case. `scratch` is a free path that workers can read."""
    workflow = workflow.with_solvers().model_copy(deep=True)
    inputs, values = _WorkflowInputs(workflow, catalog, scratch), dict(workflow.sweep)
    first = {name: next(iter(swept)) for name, swept in values.items()}
    parameters = {name: value for name, value in first.items() if name not in SWEEPABLE}
    seed = first.get("replication", first.get("seed", workflow.seed))
    trace, stations = inputs.scene(seed, parameters)
    if workflow.is_measured and "serving" not in trace:  # as in a scanner's log
        defaults = workflow.default_solvers()[0]
        if workflow.solvers == defaults:
            workflow.solvers = [name for name in defaults if name != "recorded"]
    if "radio" in values:
        radios = values["radio"].items()
        values["radio"] = {label: inputs.radio(each, f"radio {label}") for label, each in radios}
    placing = {
        name: inputs.stations(value, name, trace) if isinstance(value, SitesSection) else value
        for name in PLACING
        if (value := getattr(workflow.stations, name)) is not None
    }
    options = workflow.options | {
        "capacity": workflow.capacity,
        "solvers": with_functions(workflow.solvers, inputs.function),
        "solver_options": workflow.solver_options,
        "cost": workflow.cost and inputs.array(workflow.cost, "cost", "cost"),
        "load_cost": workflow.load_cost,
        "radio": workflow.radio and inputs.radio(workflow.radio, "radio"),
    }
    placement = _placement(workflow, placing)
    plan = plan_sweep(
        inputs.scene, values, workflow.seed, inputs.network, options, placement, workflow.infeasible
    )
    if workflow.cost is None:
        warn_of_unused(trace, stations, workflow.has_radio)
    job = plan.jobs[0]
    rules = {method.capacity_rule for method in job.methods.values()}
    if rules == {"equal"} and job.scene.capacity is None and "capacity" not in values:
        workflow.capacity = "equal"
    snapshots, stations = len(job.scene.x), len(job.scene.labels.station)
    cells = max(prod(each.shape[1:]) for each in job.scene.timed.values())
    length = time_chunks.chunk_length(snapshots, cells, stations)
    if parameters or values.keys() & {"network", "replication"}:
        length = min(length, max(_FEWEST_SNAPSHOTS_OF_A_STUDY, snapshots // _CHUNKS_OF_A_STUDY))
    workflow.chunks = min(workflow.chunks or length, snapshots)
    return Loaded(workflow, plan, inputs.checksums, workflow.chunks)


class _WorkflowInputs:
    """Opens the inputs of a workflow as the cases ask for them, and notes their checksums."""

    def __init__(self, workflow: Workflow, catalog: Catalog, scratch: Path) -> None:
        self.workflow, self.catalog, self.scratch = workflow, catalog, scratch
        self.checksums: dict[str, str] = {}
        self._scenes: dict[str, tuple[xr.Dataset, GivenStations]] = {}

    def scene(self, seed: int, parameters: Keywords) -> tuple[xr.Dataset, GivenStations]:
        """The trace and its stations, or their count. Only a scenario's depend on the arguments."""
        workflow, section, key = self.workflow, self.workflow.stations, "trace"
        if workflow.trace.scenario:
            case = ", ".join(f"{n} {value}" for n, value in {"seed": seed, **parameters}.items())
            key = f"trace ({case})"
        if key not in self._scenes and workflow.is_measured:
            self._scenes[key] = self._log()
        elif key not in self._scenes:
            trace, stations = _open(workflow.trace, self.catalog, seed, parameters, workflow.chunks)
            self.checksums[key] = _checksum(workflow.trace.path, trace)
            if section.path is not None:
                stations = self.stations(section, "stations", trace)
            elif section.trace is not None:
                seed = seed if workflow.trace.scenario else workflow.seed
                stations = _open(section.trace, self.catalog, seed, {}, None)[0].compute()
                self.checksums["stations"] = _checksum(section.trace.path, stations)
            trace = _for_workers(trace, self.scratch / str(len(self._scenes)))
            self._scenes[key] = trace, section.count or stations
        return self._scenes[key]

    def _log(self) -> tuple[xr.Dataset, xr.Dataset]:
        """The trace of a measured radio, and its cells."""
        section, listed = self.workflow.trace, self.workflow.stations
        open_list = None if listed.path is None else partial(self.stations, listed, "stations")
        options: dict[str, Any] = section.reading | {"chunks": self.workflow.chunks or "auto"}
        trace, cells, reading = read_log(str(section.path), open_list, **options)
        report(trace, reading)
        for name in ("step", "max_gap"):
            setattr(section, name, trace.attrs.get(name, section.reading.get(name)))
        self.checksums["trace"] = _checksum(section.path, trace)
        return _for_workers(trace, self.scratch / "log"), cells

    def network(self, trace: xr.Dataset, stations: GivenStations, label: str | None) -> xr.Dataset:
        """One case's stations: the workflow's or the network's own, with the events of both."""
        shared = self.workflow.stations
        if label is None:
            return apply_timetable(shared, trace, stations)
        own = self.workflow.networks[label]
        if own.path is not None:
            file = SitesSection(path=own.path, **shared.reading | own.reading)
            stations = self.stations(file, f"network {label}", trace)
        events = {
            "capacity": shared.capacity if own.capacity is None else own.capacity,
            "moving": [*shared.moving, *own.moving],
            "outages": [*shared.outages, *own.outages],
        }
        return apply_timetable(own.model_copy(update=events), trace, stations, f"network {label}")

    def stations(self, file: PathSection, key: str, trace: xr.Dataset | None) -> xr.Dataset:
        stations = open_stations(file.path, like=trace, **file.reading)
        self.checksums[key] = _checksum(file.path, stations)
        return stations

    def array(self, file: ArraySection, key: str, usual_name: str) -> xr.DataArray:
        values = open_array(file, key, usual_name, self.workflow.chunks)
        self.checksums[key] = _checksum(file.path, values.to_dataset(name=usual_name))
        return values

    def radio(self, settings: RadioSection, key: str) -> Radio:
        file = settings.path_loss
        if file == MEASURED:
            trace, _ = self.scene(self.workflow.seed, {})
            return replace(settings.radio(), rsrp=trace["rsrp"])
        return settings.radio(None if isinstance(file, str) else self.array(file, key, "path_loss"))

    def function(self, path: str, name: str) -> FileFunction:
        function = FileFunction(path, name)
        key = f"{Path(path).name}:{name}"
        while self.checksums.setdefault(key, function.checksum) != function.checksum:
            key = f"another {key}"
        return function


def fingerprint(workflow: Workflow) -> str | None:
    """Changes with the workflow, or when a file is touched. None if an input is remote."""
    stamps = []
    paths = [str(section.path) for section in workflow.with_files()]
    for path in paths + function_files(workflow.solvers):
        if not (files := without_runs(files_of(path))):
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
    section: TraceSection, catalog: Catalog, seed: int, swept: Keywords, length: int | None
) -> tuple[xr.Dataset, xr.Dataset | None]:
    """The trace, and a scenario's stations. What was left to the data goes into `section`."""
    if section.scenario is not None:
        return _scenario(section, seed, swept)
    if section.catalog is not None:
        trace = catalog(section.catalog, section.parameters | section.reading)
        check_trace(trace)
    else:
        trace = open_trace(section.path, chunks=length or "auto", **section.reading)
    if trace.attrs.get("format") not in (None, *_GRIDS):
        for name in ("format", "step", "max_gap"):
            setattr(section, name, trace.attrs.get(name, section.reading.get(name)))
    return trace, None


def _scenario(section: TraceSection, seed: int, swept: Keywords) -> tuple[xr.Dataset, xr.Dataset]:
    refuse_unknown([section.scenario], scenarios.__all__, "scenario", "trace: ")
    make = getattr(scenarios, str(section.scenario))
    defaults = {name: each.default for name, each in signature(make).parameters.items()}
    del defaults["seed"]
    if "seed" in section.parameters:
        raise InputError("trace: seed belongs at the top level, not among the parameters.")
    refuse_unknown(section.parameters, defaults, "parameter", "trace: ")
    section.parameters = defaults | section.parameters
    return make(**{**section.parameters, **swept}, seed=seed)


def _checksum(path: str | None, opened: xr.Dataset) -> str:
    files = without_runs(files_of(path)) if path else []
    # Workers read a grid themselves. A table is parsed here, and they need not see it.
    on_workers = opened.attrs.get("format") in _GRIDS
    return checksum_of_files(files, on_workers) if files else checksum_of_data(opened)


def _for_workers(trace: xr.Dataset, scratch: Path) -> xr.Dataset:
    """The trace, lazy. What only this process holds goes to a cluster by disk, not in the graph."""
    widest = trace["rsrp" if "rsrp" in trace and "station" in trace.dims else "x"]
    client, lazy = time_chunks.active_client(), dask.is_dask_collection(widest)
    on_this_machine = client is None or (client.cluster is not None and lazy)
    if not lazy:
        trace = trace.chunk(
            time=time_chunks.chunk_length(trace.sizes["time"], trace.sizes["terminal"], 1)
        )
    if on_this_machine or (lazy and trace.attrs.get("format") in _GRIDS):
        return trace
    length = max(trace[widest.name].chunksizes["time"])
    timed = xr.Dataset({name: trace.variables[name] for name in layout.timed_variables(trace)})
    timed = timed.chunk(time=length)
    files = {
        name: layout.create_array(scratch / str(name), variable, length)
        for name, variable in timed.variables.items()
    }
    with dask.config.set(scheduler="threads"):
        layout.write_lazy(timed, scratch, length, lambda count: None)
    return trace.assign({name: trace[name].copy(data=files[name].lazy()) for name in files})
