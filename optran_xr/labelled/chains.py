"""Chains of snapshots as dask tasks, computed at once or left lazy.

Each chunk of time is one warm-started chain. Where the answer does not depend on history, chunks
are solved side by side and then joined in order, which settles ties and handovers where they meet.
Otherwise each chunk waits for the state of the one before.
"""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from operator import attrgetter, getitem
from typing import Any
from uuid import uuid4

import numpy as np
import pandas as pd
import xarray as xr
from dask.base import is_dask_collection
from dask.sizeof import sizeof
from dask.task_spec import DataNode, List, Task, TaskRef

from optran_xr import time_chunks
from optran_xr.arrays import Floats
from optran_xr.errors import InfeasibleError
from optran_xr.labelled.alignment import Inputs, during
from optran_xr.labelled.dataset import label_arrays
from optran_xr.labelled.jobs import Job, chunk_lengths
from optran_xr.methods import Method
from optran_xr.solvers.capacity import Capacity
from optran_xr.solvers.chain import rejoin, solve_together
from optran_xr.solvers.chain_arrays import Chain, State
from optran_xr.solvers.links import DenseTable
from optran_xr.solvers.preparing import prepare
from optran_xr.solvers.problem import Problem

# Work is terminals times snapshots. Below this, cold starts and threads cost more than they save.
_SMALL_WORK = 1_000_000
_WORK_OF_A_STATION = 100
# A compiled chain on distance is at least this many times quicker than anything else.
_SLOWER = 20
_FEWEST_SNAPSHOTS = 4

# A scheduler that knows the sizes moves a state to its chunk, and not the chunk to the state.
sizeof.register(Chain, lambda chain: sizeof(chain.arrays))
sizeof.register(DenseTable, lambda table: sizeof(table.cost))
sizeof.register(Problem, lambda problem: 2 * problem.x.nbytes + sizeof(problem.links))


def solve_now(job: Job) -> xr.Dataset:
    """The result of a job in memory, on several threads if it is large."""
    scene, spans = job.scene, _eager_spans(job)
    if spans is None:
        return solve_here(job)
    blocks = [{name: array[span] for name, array in scene.timed.items()} for span in spans]
    if client := time_chunks.active_client():
        blocks = [
            {name: client.scatter(array, hash=False) for name, array in block.items()}
            for block in blocks
        ]
    token = uuid4().hex
    keys = [
        [(f"chain-{place}-{token}", chunk) for chunk in range(len(spans))]
        for place in range(len(job.methods))
    ]
    parts = iter(time_chunks.compute(_graph(job, spans, blocks, token), sum(keys, [])))  # noqa: RUF017
    chains = {label: Chain.joined([next(parts) for _ in spans]) for label in job.methods}
    return _from_chains(job, chains)


def solve_here(job: Job) -> xr.Dataset:
    """The result of a job in memory, in this thread."""
    chains: dict[str, Chain] = {}
    for group in job.groups:
        methods = [job.methods[label] for label in group]
        problems = [job.scene.problem_for(method, method.capacity) for method in methods]
        states = [job.start[label] for label in group]
        if methods[0].solver.sees == "trace":
            solved = [methods[0].solver.run(problems[0], states[0], **methods[0].settings)]
        else:
            solved = solve_together(problems, methods, states)
        chains |= dict(zip(group, solved, strict=True))
    return _from_chains(job, chains)


def _from_chains(job: Job, chains: Mapping[str, Chain]) -> xr.Dataset:
    answers = {
        label: chains[label].arrays | {"capacity": chains[label].capacity} for label in job.methods
    }
    return _labelled(job, answers)


def solve_lazily(job: Job, lengths: Sequence[int] | None = None) -> xr.Dataset:
    """The result of a job as dask arrays, in chunks of these lengths or else the trace's."""
    import dask.array as da
    from dask.highlevelgraph import HighLevelGraph

    lengths = tuple(lengths or chunk_lengths(job.scene))
    timed = {name: _chunked(array, lengths) for name, array in job.scene.timed.items()}
    job = replace(job, scene=job.scene.with_timed(timed))
    chunks, spans, token = range(len(lengths)), time_chunks.spans_of(lengths), uuid4().hex
    blocks, sources = time_chunks.cut_in_time(timed, spans)
    tasks = _graph(job, spans, blocks, token)
    shared = HighLevelGraph.from_collections(f"chains-{token}", tasks, sources)

    def part(name: str, source: str, example: Any) -> Any:
        label = f"{name}-{source}-{token}"
        keys = [(label, chunk) + (0,) * (example.ndim - 1) for chunk in chunks]
        layer = {
            key: Task(key, _part, TaskRef((f"{source}-{token}", key[1])), name) for key in keys
        }
        graph = HighLevelGraph(
            {**shared.layers, label: layer}, {**shared.dependencies, label: {f"chains-{token}"}}
        )
        sizes = (lengths, *((size,) for size in example.shape[1:]))
        return da.Array(graph, label, sizes, dtype=example.dtype)

    answers = {}
    for place, (label, method) in enumerate(job.methods.items()):
        solver, nothing = method.solver, _no_snapshots(job.scene, method)
        blank = Chain.blank(nothing, State(), solver.counters, solver.claims == "bound")
        answers[label] = {
            name: part(name, f"chain-{place}", example) for name, example in blank.arrays.items()
        } | {"capacity": part("capacity", f"problem-{place}", blank.capacity)}
    return _labelled(job, answers)


def replayed(job: Job, label: str, lengths: Sequence[int]) -> State:
    """The state in which one method ends. Its answers are discarded, chunk by chunk."""
    timed = {name: _chunked(array, tuple(lengths)) for name, array in job.scene.timed.items()}
    spans, token = time_chunks.spans_of(lengths), uuid4().hex
    blocks, sources = time_chunks.cut_in_time(timed, spans)
    tasks = _graph(replace(job, methods={label: job.methods[label]}), spans, blocks, token)
    stages = [
        Task((f"state-{token}", chunk), attrgetter("state"), TaskRef((f"chain-0-{token}", chunk)))
        for chunk in range(len(spans))
    ]
    return deque(time_chunks.compute_in_batches(stages, tasks.values(), sources), maxlen=1)[0]


def _eager_spans(job: Job) -> list[slice] | None:
    """The chunks that the scheduler should get, or None to solve in this thread."""
    snapshots, terminals = job.scene.x.shape
    size = terminals + _WORK_OF_A_STATION * job.scene.station_x.shape[-1]
    work = snapshots * sum(
        size if method.solver.compiled and method.cost == "distance" else _SLOWER * size
        for method in job.methods.values()
    )
    if work < _SMALL_WORK or (threads := time_chunks.thread_count()) == 1:
        return None
    if all(any(map(job.waits, group)) for group in job.groups):
        return None if len(job.groups) == 1 else [slice(0, snapshots)]
    # Several chunks for each thread even out their loads, but each chunk starts cold.
    rounds = int(np.clip(min(snapshots // (64 * threads), work // (threads * _SMALL_WORK)), 1, 8))
    return time_chunks.even_spans(
        snapshots, max(_FEWEST_SNAPSHOTS, -(-snapshots // (rounds * threads)))
    )


def _chunked(array: Any, lengths: tuple[int, ...]) -> Any:
    import dask.array as da

    chunks = (lengths, *array.shape[1:])
    if is_dask_collection(array):
        return array.rechunk(chunks)
    if array.strides[0] == 0:
        return da.broadcast_to(da.from_array(array[0], -1), array.shape, chunks)
    return da.from_array(array, chunks, name=False)


def _graph(
    job: Job, spans: Sequence[slice], blocks: Sequence[time_chunks.Graph], token: str
) -> time_chunks.Graph:
    scene, place_of = job.scene, {label: place for place, label in enumerate(job.methods)}
    # What is the same in every chunk stands once in the graph: a map or a function may be large.
    shared = DataNode(f"shared-{token}", _without_time(scene))
    held = {
        label: DataNode(f"method-{place_of[label]}-{token}", replace(method, capacity=None))
        for label, method in job.methods.items()
    }
    tasks: list[Any] = [shared, *held.values()]

    def add(name: str, label: str, chunk: int, *call: Any) -> TaskRef:
        tasks.append(Task((f"{name}-{place_of[label]}-{token}", chunk), *call))
        return tasks[-1].ref()

    def preparing(label: str, span: slice, block: Task) -> tuple[Any, ...]:
        """The call that gives a method's problem in a span of time."""
        sites = during(scene.station_x, span), during(scene.station_y, span)
        method = held[label].ref(), during(job.methods[label].capacity, span)
        return _problem, *method, shared.ref(), scene.labels.time[span], *sites, block

    for group in job.groups:
        methods = List(*(held[label].ref() for label in group))
        states: list[Any] = [job.start[label] for label in group]
        planning = None
        if job.methods[group[0]].solver.sees == "trace":
            from optran_xr.labelled.windows import planning_calls  # loads numba and scipy

            planning = planning_calls(job, group[0], spans, blocks, preparing)
        for chunk, (span, block) in enumerate(zip(spans, blocks, strict=True)):
            given = time_chunks.gather(None, block)
            problems = List(
                *(add("problem", label, chunk, *preparing(label, span, given)) for label in group)
            )
            call: tuple[Any, ...] = (solve_together, problems, methods)
            if planning:
                call = next(planning)
            elif chunk and not any(map(job.waits, group)):
                cold = add("cold", group[0], chunk, _cold, problems, methods)
                call = (_join, cold, problems, methods)
            solved = add("chains", group[0], chunk, *call, List(*states))
            for member, label in enumerate(group):
                chain = add("chain", label, chunk, getitem, solved, member)
                states[member] = add(time_chunks.CARRIED, label, chunk, attrgetter("state"), chain)
    return {task.key: task for task in tasks}


def _without_time(scene: Inputs) -> Inputs:
    """The inputs with no snapshots, and so with only what holds throughout."""
    nothing = {name: np.empty((0, *array.shape[1:])) for name, array in scene.timed.items()}
    bare = scene.with_timed(nothing)._replace(station_x=np.empty(0), station_y=np.empty(0))
    labels = scene.labels._replace(time=None)
    return bare._replace(capacity=None, labels=labels, tags={}, trace_time=None)


def _problem(
    method: Method,
    capacity: Capacity,
    shared: Inputs,
    time: pd.Index,
    station_x: Floats,
    station_y: Floats,
    block: Mapping[str, Floats],
) -> Problem:
    labels = shared.labels._replace(time=time)
    chunk = shared.with_timed(block)._replace(
        station_x=station_x, station_y=station_y, labels=labels
    )
    return chunk.problem_for(method, capacity)


def _cold(problems: list[Problem], methods: list[Method]) -> list[Chain] | InfeasibleError:
    """Solve without a warm start. An error is returned, so that the earliest is raised first."""
    try:
        return solve_together(problems, methods, [State()] * len(methods))
    except InfeasibleError as error:
        return error


def _join(
    cold: list[Chain] | InfeasibleError,
    problems: list[Problem],
    methods: list[Method],
    states: list[State],
) -> list[Chain]:
    if isinstance(cold, InfeasibleError):
        raise cold
    return list(map(rejoin, cold, problems, methods, states))


def _part(source: Chain | Problem, name: str) -> np.ndarray:
    return source.arrays[name] if isinstance(source, Chain) else source.capacity


def _no_snapshots(scene: Inputs, method: Method) -> Problem:
    """A problem of the job's shape but of no length, to learn what a chain will hold."""
    terminals, stations = np.empty((0, scene.x.shape[1])), np.empty((0, scene.station_x.shape[-1]))
    demand = None if scene.demand is None else terminals
    on_distance = Method(options=method.options)
    return prepare(terminals, terminals, stations, stations, "equal", demand, on_distance)


def _labelled(job: Job, answers: Mapping[str, dict[str, Any]]) -> xr.Dataset:
    scene = job.scene
    arrays = {
        "terminal_x": scene.x,
        "terminal_y": scene.y,
        "station_x": scene.station_x,
        "station_y": scene.station_y,
        "demand": scene.demand,
        "initial_assignment": next(iter(job.start.values())).assignment,
        **scene.links,
    }
    if job.shares_capacity:
        arrays["capacity"] = [answer.pop("capacity") for answer in answers.values()][0]  # noqa: RUF015
    coords = scene.labels._asdict() | scene.tags
    return label_arrays(arrays, answers, job.options, coords, scene.attrs, [*job.methods.values()])
