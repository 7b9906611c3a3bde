"""The walk over a result: a task for each block of time, given the last row of the one before."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any
from uuid import uuid4

import numpy as np
import xarray as xr
from dask.task_spec import Task

from optran_xr import time_chunks
from optran_xr.methods import Method, methods_of
from optran_xr.proof.claims import check_claim
from optran_xr.proof.plan import ABSENT, FlawError, Plan
from optran_xr.schema import RESULT

Block = Mapping[str, Any]

_HANDED_ON = ("assignment", "weight", "snapshot")
_LAST_DIMS = ("terminal", "station", "map_row", "map_column", ...)


@dataclass(frozen=True)
class Case:
    """What is the same in every block. `by_method` names the arrays whose next axis is solver."""

    methods: Sequence[Method]
    timeless: Block
    by_method: frozenset[str]


@dataclass
class Findings:
    """Of one block. `flaw` is the earliest: its snapshot in the block, its solver and the error."""

    statuses: Counter[str] = field(default_factory=Counter)
    largest_gap: float = 0.0
    flaw: tuple[int, str, FlawError] | None = None


def check_blocks(
    result: xr.Dataset, advance: Callable[[int], Any]
) -> Iterator[tuple[slice, Findings]]:
    """Check a result without swept dimensions, in order of time."""
    variables = _variables(result)
    timed = {name: each.data for name, each in variables.items() if "time" in each.dims}
    case = Case(
        list(methods_of(result).values()),
        {name: each.to_numpy() for name, each in variables.items() if name not in timed},
        frozenset(name for name, each in variables.items() if "solver" in each.dims),
    )
    spans = _spans(result, timed)
    blocks, lazy = time_chunks.cut_in_time(timed, spans)
    token = uuid4().hex
    stages, helpers = [], []
    before: Any = None
    for number, block in enumerate(blocks):
        gathered = time_chunks.gather(None, block)
        stages.append(Task((f"verify-{token}", number), check_block, gathered, before, case))
        ends = (block[name] for name in _HANDED_ON)
        helpers.append(Task((f"{time_chunks.CARRIED}-{token}", number), _last_rows, *ends))
        before = helpers[-1].ref()
    findings = time_chunks.compute_in_batches(
        stages, helpers, lazy, lambda number: advance(spans[number].stop - spans[number].start)
    )
    return zip(spans, findings, strict=True)


def check_block(block: Block, before: Block | None, case: Case) -> Findings:
    """Check each snapshot of a block, whose arrays have time first, and stop at the first flaw."""
    findings = Findings()
    first = case.timeless.get("initial_assignment", ABSENT)
    for snapshot in range(len(block["snapshot"])):
        now = {**case.timeless, **{name: array[snapshot] for name, array in block.items()}}
        follows = before is not None and before["snapshot"] == now["snapshot"] - 1
        for place, method in enumerate(case.methods):
            row = now | {name: now[name][place] for name in case.by_method}
            previous = weights = None
            if before is not None and follows:
                previous, weights = before["assignment"][place], before["weight"][place]
            elif now["snapshot"] == 0:
                previous = np.broadcast_to(first, row["assignment"].shape)
            try:
                _check(row, method, previous, weights, findings)
            except FlawError as flaw:
                findings.flaw = (snapshot, method.label, flaw)
                return findings
        before = now
    return findings


def _check(row: Block, method: Method, previous: Any, weights: Any, findings: Findings) -> None:
    held_to = None
    if "handover" in method.also_priced:
        held_to = row.get("previous", previous)
        if held_to is None:
            raise FlawError(
                "handover_cost ties the answer to the snapshot before, which this selection "
                "leaves out. Verify the result from its first snapshot on"
            )
    plan = Plan(row, method, held_to)
    status, gap = check_claim(plan, weights)
    plan.check_sums(previous)
    findings.statuses[status] += 1
    findings.largest_gap = max(findings.largest_gap, gap)


def _last_rows(*arrays: Any) -> Block:
    return {name: array[-1].copy() for name, array in zip(_HANDED_ON, arrays, strict=True)}


def _variables(result: xr.Dataset) -> dict[str, xr.Variable]:
    """All that a proof reads, with time and solver first."""
    names = [name for name in RESULT if name != "slot_cost"]  # that one comes with the methods
    variables = {}
    if "radio" in result.variables or "radio" in result.attrs:
        from optran_xr.radio.stored import VARIABLES

        names += [*VARIABLES, "rx_power", "peak_rate", "radio"]
        variables["radio"] = xr.Variable((), result.attrs.get("radio", ""))
    for name in filter(result.variables.__contains__, names):
        variable = result.variables[name].to_base_variable()
        if name in _HANDED_ON:  # with the dimensions that a selection dropped
            variable = variable.set_dims(
                {dim: result.sizes.get(dim, 1) for dim in RESULT[name].dims}
            )
        variables[name] = variable.transpose("time", "solver", *_LAST_DIMS, missing_dims="ignore")
    return variables


def _spans(result: xr.Dataset, timed: Block) -> list[slice]:
    """The result's own chunks, unless a table over terminals and stations makes them too large."""
    spans = time_chunks.time_spans(result)
    cells = max(int(np.prod(array.shape[1:])) for array in timed.values())
    fitting = max(1, 8 * time_chunks.CELLS_PER_CHUNK // max(1, cells))
    if all(span.stop - span.start <= fitting for span in spans):
        return spans
    return time_chunks.even_spans(spans[-1].stop, fitting)
