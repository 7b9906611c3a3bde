"""A method that sees the whole trace, on dask: its windows of time, laid over the chunks.

A chunk's task plans the windows that begin in it, from as many later chunks as they see. What
they settle beyond the chunk's end travels on in the state, so only a window is ever in memory.
"""

from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import dask
import numpy as np
import xarray as xr
from dask.task_spec import List, Task

from optran_xr import time_chunks
from optran_xr.labelled.alignment import during
from optran_xr.labelled.jobs import Job
from optran_xr.solvers.chain_arrays import Chain, State
from optran_xr.solvers.foresight.rolling import Past, Windows, plan_window
from optran_xr.solvers.problem import Problem


class Outlook(NamedTuple):
    """A state's memory: the snapshots that are settled but not handed out, and their past."""

    settled: Sequence[Chain]
    past: Past


def problem_during(job: Job, label: str, span: slice) -> Problem:
    """One method's problem in a span of time, read now."""
    scene, method = job.scene.during(span), job.methods[label]
    if job.is_lazy:
        scene = scene.with_timed(*dask.compute(scene.timed))
    return scene.problem_for(method, during(method.capacity, span))


def planning_calls(
    job: Job,
    label: str,
    spans: Sequence[slice],
    blocks: Sequence[time_chunks.Graph],
    preparing: Callable[[str, slice, Task], tuple[Any, ...]],
) -> Iterator[tuple[Any, ...]]:
    """For each chunk, the call that gives its chain, but for the last argument: the state.

    `preparing` gives the call that makes a method's problem from the arrays of a span.
    """
    windows, terminals = _windows(job, label), job.scene.x.shape[1]
    first = sum(len(chain.capacity) for chain in _outlook(job.start[label], terminals).settled)
    waiting, stops = deque(windows.spans(first, spans[-1].stop)), [span.stop for span in spans]
    for span in spans:
        problems, counts = [], []
        while waiting and waiting[0][0].start < span.stop:
            seen, count = waiting.popleft()
            chunks = slice(bisect_right(stops, seen.start), bisect_left(stops, seen.stop) + 1)
            cuts = [
                slice(max(seen.start - each.start, 0), seen.stop - each.start)
                for each in spans[chunks]
            ]
            parts = List(*(time_chunks.gather(None, block) for block in blocks[chunks]))
            problems.append(Task(None, *preparing(label, seen, Task(None, _joined, parts, cuts))))
            counts.append(count)
        length = span.stop - span.start
        yield partial(_plan_chunk, windows.max_gap, terminals, counts, length), List(*problems)


def _plan_chunk(
    max_gap: float,
    terminals: int,
    counts: list[int],
    length: int,
    problems: list[Problem],
    states: list[State],
) -> list[Chain]:
    """The answers of a chunk, given the windows that begin in it and how much each settles."""
    settled, past = _outlook(states[0], terminals)
    for problem, count in zip(problems, counts, strict=True):
        chain, past = plan_window(problem, count, past, max_gap)
        settled = [*settled, chain]
    return [_handed_out(Chain.joined(settled), length, past)]


def resumed_state(job: Job, label: str, stored: xr.Dataset, done: int) -> State:
    """The state after `done` snapshots, from that method's stored `weight` and `assignment`.

    Only a window that was stored in part is planned again.
    """
    windows, (snapshots, terminals) = _windows(job, label), job.scene.x.shape
    past = _outlook(job.start[label], terminals).past
    for seen, count in windows.spans(0, snapshots):
        span = slice(seen.start, seen.start + count)
        if span.start == done:
            break
        if span.stop > done:
            chain, past = plan_window(
                problem_during(job, label, seen), count, past, windows.max_gap
            )
            return _handed_out(chain, done - span.start, past).state
        rows = stored[["weight", "assignment"]].isel(time=span).compute()
        answers = rows["weight"].to_numpy(), rows["assignment"].to_numpy()
        past = past.after(problem_during(job, label, span), *answers)
    return State(memory={"outlook": Outlook([], past)})


def _windows(job: Job, label: str) -> Windows:
    _, terminals, stations = job.scene.labels
    return Windows.of(len(terminals), len(stations), job.methods[label].settings)


def _outlook(state: State, terminals: int) -> Outlook:
    if state.memory:
        return state.memory["outlook"]
    return Outlook([], Past.at_start(state.assignment, terminals))


def _handed_out(settled: Chain, length: int, past: Past) -> Chain:
    """The first snapshots of what is settled, with the rest in their state."""

    def rows(span: slice, state: State) -> Chain:
        arrays = {name: array[span] for name, array in settled.arrays.items()}
        return Chain(arrays, settled.capacity[span], state)

    rest = [rows(slice(length, None), State())] if length < len(settled.capacity) else []
    return rows(slice(length), State(memory={"outlook": Outlook(rest, past)}))


def _joined(blocks: list[time_chunks.Graph], cuts: list[slice]) -> time_chunks.Graph:
    return {
        name: np.concatenate([block[name][cut] for block, cut in zip(blocks, cuts, strict=True)])
        for name in blocks[0]
    }
