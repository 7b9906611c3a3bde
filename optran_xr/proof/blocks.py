"""The walk over a result: a task for each block of time, given the last row of the one before."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any
from uuid import uuid4

import numpy as np
import xarray as xr
from dask.task_spec import Task

from optran_xr import time_chunks
from optran_xr.proof.claims import CLAIMS, Context
from optran_xr.proof.plan import ABSENT, FlawError, Plan, Rules
from optran_xr.schema import RESULT

Block = Mapping[str, Any]

# HiGHS works to looser tolerances than the other exact solvers.
_GAP_LIMITS = {"lp": 1e-7}
_GAP_LIMIT = 1e-9
_HANDED_ON = ("assignment", "weight", "snapshot")


@dataclass
class Findings:
    """Of one block. `flaw` is the earliest: its snapshot in the block, its solver and the error."""

    statuses: Counter[str] = field(default_factory=Counter)
    largest_gap: float = 0.0
    flaw: tuple[int, str, FlawError] | None = None


def check_blocks(
    result: xr.Dataset, rules: Rules, advance: Callable[[int], Any]
) -> Iterator[tuple[slice, Findings]]:
    """Check a result without swept dimensions, in order of time."""
    arrays = {name: _with_all_dims(result, name) for name in RESULT if name in result.variables}
    first = np.asarray(arrays.pop("initial_assignment", ABSENT))
    solvers = [str(name) for name in np.atleast_1d(result["solver"].values)]
    spans = time_chunks.time_spans(result)
    blocks, lazy = time_chunks.cut_in_time(arrays, spans)
    token = uuid4().hex
    stages, helpers = [], []
    before: Any = None
    for number, block in enumerate(blocks):
        key = (f"verify-{token}", number)
        gathered = time_chunks.gather(None, block)
        stages.append(Task(key, check_block, gathered, before, first, solvers, rules))
        ends = (block[name] for name in _HANDED_ON)
        helpers.append(Task((f"{time_chunks.CARRIED}-{token}", number), _last_rows, *ends))
        before = helpers[-1].ref()
    findings = time_chunks.compute_in_batches(
        stages, helpers, lazy, lambda number: advance(spans[number].stop - spans[number].start)
    )
    return zip(spans, findings, strict=True)


def check_block(
    block: Block, before: Block | None, first: Any, solvers: list[str], rules: Rules
) -> Findings:
    """Check each snapshot of a block, whose arrays have time first, and stop at the first flaw."""
    findings = Findings()
    for snapshot in range(len(block["snapshot"])):
        now = {name: array[snapshot] for name, array in block.items()}
        follows = before is not None and before["snapshot"] == now["snapshot"] - 1
        for place, solver in enumerate(solvers):
            row = {
                name: values[place] if "solver" in RESULT[name].dims else values
                for name, values in now.items()
            }
            previous = weights = None
            if before is not None and follows:
                previous, weights = before["assignment"][place], before["weight"][place]
            elif now["snapshot"] == 0:
                previous = np.broadcast_to(first, row["assignment"].shape)
            context = Context(previous, weights, _GAP_LIMITS.get(solver, _GAP_LIMIT))
            try:
                status, gap = _check(row, rules, context)
            except FlawError as flaw:
                findings.flaw = (snapshot, solver, flaw)
                return findings
            findings.statuses[status] += 1
            findings.largest_gap = max(findings.largest_gap, gap)
        before = now
    return findings


def _check(row: Block, rules: Rules, context: Context) -> tuple[str, float]:
    plan = Plan(row, rules)
    status = str(row["status"])
    if status not in CLAIMS:
        shown = repr(status).replace("{", "{{").replace("}", "}}")
        raise FlawError(f"the status {shown} is unknown: the result is damaged or unfinished")
    held_to = row.get("previous", context.previous) if rules.handover_cost > 0 else None
    if held_to is not None:
        # A damaged row is reported by its own block, and must not be an index here.
        held_to = np.where((held_to >= 0) & (held_to < len(plan.on)), held_to, ABSENT).astype(int)
    elif rules.handover_cost > 0:
        raise FlawError(
            "handover_cost ties the answer to the snapshot before, which this selection leaves "
            "out. Verify the result from its first snapshot on"
        )
    gap = CLAIMS[status](plan, context._replace(previous=held_to))
    plan.check_sums(context.previous)
    return status, gap


def _last_rows(*arrays: Any) -> Block:
    return {name: array[-1].copy() for name, array in zip(_HANDED_ON, arrays, strict=True)}


def _with_all_dims(result: xr.Dataset, name: str) -> Any:
    """A variable's data with time first, and with the dimensions that a selection dropped."""
    dims = sorted(RESULT[name].dims, key=lambda dim: dim != "time")
    return result.variables[name].set_dims({dim: result.sizes.get(dim, 1) for dim in dims}).data
