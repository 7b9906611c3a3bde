"""A workflow, solved into a run's folder: from the start, or on from the finished chunks."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import dask
import xarray as xr

from optran_xr import time_chunks
from optran_xr.atomic_writes import drafted, written_whole
from optran_xr.errors import InfeasibleError, InputError, VerificationError
from optran_xr.labelled.chains import Job, solve_lazily
from optran_xr.planning.sweeps import Sweep
from optran_xr.runs.folder import RunFolder
from optran_xr.runs.sources import Catalog, Loaded, fingerprint, load
from optran_xr.runs.workflow import Workflow
from optran_xr.runs.workflow_file import as_yaml
from optran_xr.schema import FORMAT_VERSION
from optran_xr.solvers.chain import State
from optran_xr.storage import layout
from optran_xr.storage.layout import FINISHED, REFUSED, UNFINISHED
from optran_xr.storage.provenance import library_versions
from optran_xr.storage.store import open_store

# Given the snapshots that are done and their total, returns what to call as more get done.
Progress = Callable[[int, int], Callable[[int], Any]]


def is_done(folder: RunFolder, workflow: Workflow, with_report: bool) -> bool:
    """Whether the folder holds this run, undamaged and proved. No input is read to tell."""
    attrs, request = folder.stored_attrs() or {}, fingerprint(workflow)
    return (
        attrs.get("format_version") in range(1, FORMAT_VERSION + 1)
        and attrs.get("complete") == FINISHED
        and request is not None
        and attrs.get("fingerprint") == request
        and (folder.has_report() or not with_report)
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
    folder: RunFolder, workflow: Workflow, catalog: Catalog, overwrite: bool, progress: Progress
) -> None:
    """Leave the finished result and the resolved workflow in the folder, and no stale report."""
    folder.refuse_foreign_files()
    folder.remove_drafts()
    with drafted(folder.result) as scratch:
        loaded = load(workflow, catalog, scratch)
        attrs = {"workflow": as_yaml(loaded.workflow), "input_checksums": loaded.checksums}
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
        keeps_workflow = folder.keeps_workflow(workflow, attrs["workflow"])
        if afresh:
            _try_first_snapshot(loaded.plan)
        if not keeps_workflow:
            folder.write_workflow(attrs["workflow"])
        if afresh:
            _start(folder, loaded, attrs)
        else:
            layout.update_attrs(folder.result, **attrs)
        _solve_the_rest(folder, loaded.plan, loaded.chunk_length, progress)
    layout.update_attrs(folder.result, complete=FINISHED)


def _opens(folder: RunFolder) -> bool:
    """Whether the store has our layout, and all that is not in chunks of time is undamaged."""
    try:
        open_store(folder.result)
    except (InputError, VerificationError):
        return False
    return not layout.is_copy(folder.result)


def _try_first_snapshot(plan: Sweep) -> None:
    """Most bad input shows there, and then nothing has been written or removed."""
    dask.compute(*(solve_lazily(job.during(slice(1)), [1])["energy"].data for job in plan.jobs))


def _start(folder: RunFolder, loaded: Loaded, attrs: dict[str, str]) -> None:
    """Put an unfinished store in place, in one step."""
    plan, length = loaded.plan, loaded.chunk_length
    result = _lazy_result(plan, length).assign_attrs(attrs, versions=library_versions())
    if "seed" not in plan.coords:
        result.attrs["seed"] = loaded.workflow.seed
    with written_whole(folder.result) as draft:
        layout.create(result, draft, length)
        folder.report.unlink(missing_ok=True)


def _solve_the_rest(folder: RunFolder, plan: Sweep, length: int, progress: Progress) -> None:
    total = plan.jobs[0].scene.x.shape[0]
    # A loss of power can leave a file short, so every finished chunk is read back.
    chunks = layout.finished_chunks(folder.result)
    done = min(chunks * length, total)
    if done == total:
        return
    layout.update_attrs(folder.result, complete=UNFINISHED, fingerprint="")
    if (folder.stored_attrs() or {})["versions"] != library_versions():
        layout.update_attrs(folder.result, versions_on_resume=library_versions())
    folder.report.unlink(missing_ok=True)
    if done:
        last = open_store(folder.result)[["weight", "assignment", "drop_price"]].isel(time=done - 1)
        last = last.compute()
        jobs = [
            _resumed(job, done, last.isel(case))
            for job, case in zip(plan.jobs, plan.cases(), strict=True)
        ]
        plan = replace(plan, jobs=jobs)
    advance = progress(done, total)
    try:
        layout.write_lazy(_lazy_result(plan, length), folder.result, length, advance, chunks)
    except (InfeasibleError, InputError):
        # This run can never finish, so a corrected one need not ask before it takes its place.
        layout.update_attrs(folder.result, complete=REFUSED)
        raise


def _resumed(job: Job, done: int, last: xr.Dataset) -> Job:
    rows = {solver: last.sel(solver=solver) for solver in job.settings}
    start = {
        solver: State(row["weight"].values, row["assignment"].values, float(row["drop_price"]))
        for solver, row in rows.items()
    }
    return replace(job.during(slice(done, None)), start=start)


def _lazy_result(plan: Sweep, length: int) -> xr.Dataset:
    spans = time_chunks.even_spans(plan.jobs[0].scene.x.shape[0], length)
    lengths = [span.stop - span.start for span in spans]
    return plan.combine([solve_lazily(job, lengths) for job in plan.jobs])
