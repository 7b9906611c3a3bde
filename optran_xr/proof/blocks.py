"""The walk over a result: a task for each block of time, given the last row of the one before."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any
from uuid import uuid4

import numpy as np
import xarray as xr
from dask.task_spec import Task

from optran_xr import time_chunks
from optran_xr.methods import Method, methods_of
from optran_xr.proof.bounds import check_bound
from optran_xr.proof.plan import ABSENT
from optran_xr.proof.spans import Answers, Findings, Paths, check_answers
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
    paths: Any = {}
    for number, block in enumerate(blocks):
        gathered = time_chunks.gather(None, block)
        stages.append(Task((f"verify-{token}", number), check_block, gathered, before, paths, case))
        if any(method.solver.claims == "bound" for method in case.methods):
            key = (f"{time_chunks.CARRIED}-paths-{token}", number)
            helpers.append(Task(key, attrgetter("paths"), stages[-1].ref()))
            paths = helpers[-1].ref()
        ends = (block[name] for name in _HANDED_ON)
        helpers.append(Task((f"{time_chunks.CARRIED}-{token}", number), _last_rows, *ends))
        before = helpers[-1].ref()
    findings = time_chunks.compute_in_batches(
        stages, helpers, lazy, lambda number: advance(spans[number].stop - spans[number].start)
    )
    return zip(spans, findings, strict=True)


def check_block(
    block: Block, before: Block | None, paths: Mapping[str, Paths], case: Case
) -> Findings:
    """Check each snapshot of a block, whose arrays have time first, and find its earliest flaw."""
    findings = Findings(paths=dict(paths))
    methods = [_answers(block, before, case, place) for place in range(len(case.methods))]
    for span in _with_radio(methods):
        flaws = []
        for answers in span:
            check_answers(answers, findings)
            if answers.method.solver.claims == "bound":
                # A flaw of the bound may come before that of a plan.
                sound = findings.flaw[0] - answers.start if findings.flaw else len(answers)
                if sound:
                    check_bound(answers if sound == len(answers) else answers[0:sound], findings)
            flaws += [findings.flaw] if findings.flaw else []
            findings.flaw = None
        if flaws:
            return replace(findings, flaw=min(flaws, key=lambda flaw: flaw[0]))
    return findings


def _answers(block: Block, before: Block | None, case: Case, place: int) -> Answers:
    """One method's part of a block, and for each snapshot what is known of the one before."""
    timed = {
        name: each[:, place] if name in case.by_method else each for name, each in block.items()
    }
    timeless = {
        name: each[place] if name in case.by_method else each
        for name, each in case.timeless.items()
    }
    previous, weights = (np.roll(timed[name], 1, axis=0) for name in ("assignment", "weight"))
    number = block["snapshot"]
    follows = np.append(False, np.diff(number) == 1)[: len(number)]
    if before is not None and len(number):
        follows[0] = before["snapshot"] == number[0] - 1
        previous[0], weights[0] = before["assignment"][place], before["weight"][place]
    begins = ~follows & (number == 0)
    previous[begins] = case.timeless.get("initial_assignment", ABSENT)
    return Answers(
        case.methods[place], timed, timeless, previous, weights, follows | begins, follows
    )


def _with_radio(methods: list[Answers]) -> Iterator[list[Answers]]:
    """The answers span by span. Those on rates get their links, one set for the same stations."""
    if not any(answers.method.cost == "rate" for answers in methods):
        yield methods
        return
    from optran_xr.proof.radio_links import RadioLinks
    from optran_xr.radio.channel import Channel

    channels: dict[bytes, Channel] = {}
    keys = []
    for answers in methods:
        arrays = {**answers.timeless, **answers.timed}
        for name in ("terminal_x", "terminal_y"):
            arrays[name] = answers.over_time(name, answers.previous.shape[1])
        channel = Channel(str(arrays["radio"]), arrays)
        keys.append(channel.on.tobytes())
        channels.setdefault(keys[-1], channel)
    for span in channel.spans():
        links = {key: RadioLinks(each[span]) for key, each in channels.items()}
        yield [
            replace(answers[span], radio=links[key] if answers.method.cost == "rate" else None)
            for answers, key in zip(methods, keys, strict=True)
        ]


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
