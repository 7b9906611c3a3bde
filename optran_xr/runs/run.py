"""A workflow, solved into a run's folder: from the start, or on from the finished chunks."""

import json
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import dask
import xarray as xr

from optran_xr import time_chunks
from optran_xr.atomic_writes import drafted, written_whole
from optran_xr.errors import InfeasibleError, InputError, VerificationError
from optran_xr.labelled.chains import replayed, solve_lazily
from optran_xr.labelled.jobs import Job
from optran_xr.measures.traffic import as_traffic
from optran_xr.planning.cases import Sweep
from optran_xr.results import users_coordinates, with_tags
from optran_xr.runs.folder import RunFolder
from optran_xr.runs.record import RunRecord
from optran_xr.runs.sources import Catalog, Loaded, fingerprint, load
from optran_xr.runs.workflow import Workflow
from optran_xr.runs.workflow_file import RUN_FOLDER, as_yaml
from optran_xr.schema import NEWEST_FORMAT
from optran_xr.solvers.chain_arrays import State
from optran_xr.solvers.optran.compiled import compile_in_background
from optran_xr.storage import layout
from optran_xr.storage.layout import FINISHED, REFUSED, UNFINISHED
from optran_xr.storage.provenance import library_versions
from optran_xr.storage.store import open_store

# Given the snapshots that are done and their total, returns what to call as more get done.
Progress = Callable[[int, int], Callable[[int], object]]


def is_done(folder: RunFolder, workflow: Workflow) -> bool:
    """Whether the folder holds this run, undamaged and proved. No input is read to tell."""
    attrs, request = folder.stored_attrs() or {}, fingerprint(workflow)
    return (
        attrs.get("format_version") in range(1, NEWEST_FORMAT + 1)
        and attrs.get("complete") == FINISHED
        and request is not None
        and attrs.get("fingerprint") == request
        and folder.workflow.is_file()
        and _opens(folder)
        and layout.is_whole(folder.result)
    )


@contextmanager
def recording(folder: RunFolder, workflow: Workflow) -> Iterator[None]:
    """If the block ends well, note in the store that this request is solved and proved."""
    request = fingerprint(workflow)
    yield
    layout.update_attrs(folder.result, fingerprint=request)


def solve_into(
    folder: RunFolder,
    workflow: Workflow,
    catalog: Catalog,
    overwrite: bool,
    progress: Progress,
    announce: Callable[[RunRecord], None],
) -> None:
    """Leave the finished result and the resolved workflow in the folder, and no stale report.

    `announce` is told of the inputs and versions once they are known, before any solving.
    """
    folder.refuse_foreign_files()
    folder.remove_drafts()
    compile_in_background(workflow.methods())
    with drafted(folder.result) as scratch:
        loaded = load(workflow, catalog, scratch)
        attrs = {
            "workflow": as_yaml(loaded.workflow, folder.path),
            "input_checksums": json.dumps(loaded.checksums),
        }
        stored = folder.stored_attrs()
        if stored is None or stored.get("complete") == REFUSED:
            afresh = True
        elif overwrite:
            # A command with --overwrite that was stopped and given again keeps its own work.
            afresh = not (
                stored.get("complete") == UNFINISHED
                and _opens(folder)
                and not folder.differences(attrs)
            )
        elif differences := folder.differences(attrs):
            raise folder.refusal(differences)
        else:
            afresh = not _opens(folder)
        result = _lazy_result(loaded.plan, loaded.chunk_length)
        if workflow.traffic is not None and "traffic" not in workflow.sweep:
            result = _with_traffic(result, workflow.traffic)
        afresh = afresh or not _can_go_on(folder, result)
        record = RunRecord.now(loaded.checksums)
        announce(record)
        if stored is not None and not afresh:
            record = replace(record, versions=json.loads(stored["versions"]))
        attrs["workflow"] += record.as_comments()
        keeps_workflow = folder.keeps_workflow(workflow, attrs["workflow"])
        if afresh:
            _try_first_snapshot(loaded.plan)
        if not keeps_workflow:
            folder.write_workflow(attrs["workflow"])
        if afresh or not keeps_workflow:
            attrs[RUN_FOLDER] = os.path.abspath(folder.path)
        if afresh:
            _start(folder, result, loaded, attrs)
        else:
            layout.update_attrs(folder.result, **attrs)
        _solve_the_rest(folder, result, loaded, progress)
    layout.update_attrs(folder.result, complete=FINISHED)


def _with_traffic(result: xr.Dataset, traffic: object) -> xr.Dataset:
    """The result with the traffic that `metrics`, the tables and the report then use."""
    tags = users_coordinates(result)
    return with_tags(result.drop_vars(tags).assign(traffic=as_traffic(traffic, result)), tags)


def _opens(folder: RunFolder) -> bool:
    """Whether the store has our layout, and all that is not in chunks of time is undamaged."""
    try:
        open_store(folder.result)
    except (InputError, VerificationError):
        return False
    return not layout.is_copy(folder.result)


def _can_go_on(folder: RunFolder, result: xr.Dataset) -> bool:
    """Whether the store has the labels and stations of `result`, or has nothing left to solve."""
    if layout.is_whole(folder.result):
        return True
    stored = open_store(folder.result)
    names = [name for name in result.variables if name in stored.variables]
    # A radio's settings name the version of its model, and two versions must not share a result.
    same_radio = result.attrs.get("radio") == stored.attrs.get("radio")
    if same_radio and all(
        result.variables[name].sizes == stored.variables[name].sizes for name in names
    ):
        layout.write_eager(result, folder.result)
        eager = (name for name in names if result.variables[name].chunks is None)
        if all(result.variables[name].equals(stored.variables[name]) for name in eager):
            return True
    warnings.warn(
        f"{folder.path} was begun with other stations, labels or links than the same inputs give "
        "now, most likely by another release. It is solved from the start.",
        stacklevel=1,
    )
    return False


def _try_first_snapshot(plan: Sweep) -> None:
    """Solve one snapshot, which shows most bad input before any file is written or removed."""
    dask.compute(*(solve_lazily(job.during(slice(1)), [1])["energy"].data for job in plan.jobs))


def _start(folder: RunFolder, result: xr.Dataset, loaded: Loaded, attrs: dict[str, str]) -> None:
    """Put an unfinished store in place, in one step."""
    result = result.assign_attrs(attrs, versions=library_versions())
    if not loaded.plan.coords.keys() & {"seed", "replication"}:
        result.attrs["seed"] = loaded.workflow.seed
    with written_whole(folder.result) as draft:
        layout.create(result, draft, loaded.chunk_length)
        folder.report.unlink(missing_ok=True)


def _solve_the_rest(
    folder: RunFolder, result: xr.Dataset, loaded: Loaded, progress: Progress
) -> None:
    plan, length, total = loaded.plan, loaded.chunk_length, result.sizes["time"]
    # A loss of power can leave a file short, so every finished chunk is read back.
    chunks = layout.finished_chunks(folder.result)
    done = min(chunks * length, total)
    if done == total:
        return
    layout.update_attrs(folder.result, complete=UNFINISHED, fingerprint="")
    if (folder.stored_attrs() or {})["versions"] != library_versions():
        layout.update_attrs(folder.result, versions_on_resume=library_versions())
    folder.report.unlink(missing_ok=True)
    advance = progress(done, total)
    try:
        if done:
            stored = open_store(folder.result)[["weight", "assignment", "drop_price"]]
            jobs = [
                _resumed(job, [length] * chunks, stored.isel(case))
                for job, case in zip(plan.jobs, plan.cases(), strict=True)
            ]
            result = _lazy_result(replace(plan, jobs=jobs), length)
        layout.write_lazy(result, folder.result, length, advance, chunks)
    except (InfeasibleError, InputError):
        # This run can never finish, so a corrected one need not ask before it takes its place.
        layout.update_attrs(folder.result, complete=REFUSED)
        raise


def _resumed(job: Job, finished: list[int], stored: xr.Dataset) -> Job:
    """The rest of a job, after chunks of these lengths. No store holds a rule's timers."""
    start, last = {}, stored.isel(time=sum(finished) - 1).compute()
    for label, method in job.methods.items():
        row = last.sel(solver=label)
        state = State(row["weight"].values, row["assignment"].values, float(row["drop_price"]))
        if method.solver.remembers:
            memory = replayed(job.during(slice(sum(finished))), label, finished).memory
            state = state._replace(memory=memory)
        elif method.solver.sees == "trace":
            from optran_xr.labelled.windows import resumed_state  # loads numba and scipy

            state = resumed_state(job, label, stored.sel(solver=label), sum(finished))
        start[label] = state
    return replace(job.during(slice(sum(finished), None)), start=start)


def _lazy_result(plan: Sweep, length: int) -> xr.Dataset:
    spans = time_chunks.even_spans(plan.jobs[0].scene.x.shape[0], length)
    return plan.solve([span.stop - span.start for span in spans])
