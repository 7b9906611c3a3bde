"""Chains of snapshots as dask tasks, computed at once or left lazy.

Each chunk of time is one warm-started chain. Where the answer does not depend on history, chunks
are solved side by side and then joined in order, which settles ties and handovers where they meet.
Otherwise each chunk waits for the state of the one before.
"""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any
from uuid import uuid4

import numpy as np
import xarray as xr
from dask.base import is_dask_collection
from dask.sizeof import sizeof
from dask.task_spec import DataNode, Task, TaskRef

from optran_xr import time_chunks
from optran_xr.errors import InfeasibleError
from optran_xr.labelled.alignment import Inputs, during
from optran_xr.labelled.dataset import label_arrays
from optran_xr.labelled.jobs import Job, chunk_lengths
from optran_xr.methods import Method
from optran_xr.solvers.chain import (
    Chain,
    Labels,
    RadioArrays,
    Snapshots,
    State,
    prepare_for,
    rejoin,
    solve_chain,
)

# Work counts terminals in snapshots. Below this, cold starts and threads cost more than they save.
_SMALL_WORK = 1_000_000
_WORK_OF_A_STATION = 100
# A compiled chain on distance is at least this many times quicker than anything else.
_SLOWER = 20
_FEWEST_SNAPSHOTS = 4

# A scheduler that knows the sizes moves a state to its chunk, and not the chunk to the state.
sizeof.register(Snapshots, lambda snapshots: 2 * snapshots.x.nbytes + sizeof(snapshots.cost))
sizeof.register(Chain, lambda chain: sizeof(chain.arrays))

# What is the same in every chunk: labels, the radio's settings, and each link variable's
# dimensions with its array, or with None where that is cut into chunks.
_Shared = tuple[Labels, str | None, Mapping[str, tuple[tuple[str, ...], Any]]]


def solve_now(job: Job) -> xr.Dataset:
    """The result of a job in memory, on several threads if it is large."""
    scene, spans = job.scene, _eager_spans(job)
    if spans is None:
        whole = (_shared(scene), scene.labels.time, scene.station_x, scene.station_y, scene.timed)
        chains = {
            label: solve_chain(_prepare(method, *whole), method, job.start[label])
            for label, method in job.methods.items()
        }
    else:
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
        solved = iter(time_chunks.compute(_graph(job, spans, blocks, token), sum(keys, [])))  # noqa: RUF017
        chains = {label: Chain.joined([next(solved) for _ in spans]) for label in job.methods}
    answers = {
        label: chain.arrays | {"capacity": chain.capacity} for label, chain in chains.items()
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
        blank = Chain.blank(_no_snapshots(job.scene, method), State(), method.solver.counters)
        answers[label] = {
            name: part(name, f"chain-{place}", example) for name, example in blank.arrays.items()
        } | {"capacity": part("capacity", f"snapshots-{place}", blank.capacity)}
    return _labelled(job, answers)


def replayed(job: Job, label: str, lengths: Sequence[int]) -> State:
    """The state in which one method ends. Its answers are let go, chunk by chunk."""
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
    if all(map(job.waits, job.methods)):
        return None if len(job.methods) == 1 else [slice(0, snapshots)]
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
    scene = job.scene
    shared = DataNode(f"shared-{token}", _shared(scene))
    tasks: list[Any] = [shared]
    for place, (label, method) in enumerate(job.methods.items()):
        # Once in the graph, since a function or a load cost may be large.
        held = DataNode(f"method-{place}-{token}", replace(method, capacity=None))
        tasks.append(held)
        state: Any = job.start[label]
        for chunk, (span, block) in enumerate(zip(spans, blocks, strict=True)):
            prepared = Task(
                (f"snapshots-{place}-{token}", chunk),
                _prepare,
                Task(None, replace, held.ref(), capacity=during(method.capacity, span)),
                shared.ref(),
                scene.labels.time[span],
                during(scene.station_x, span),
                during(scene.station_y, span),
                time_chunks.gather(None, block),
            )
            key, given = (f"chain-{place}-{token}", chunk), (prepared.ref(), held.ref())
            if chunk == 0 or job.waits(label):
                tasks += [prepared, Task(key, solve_chain, *given, state)]
            else:
                cold = Task((f"cold-{place}-{token}", chunk), _cold, *given)
                tasks += [prepared, cold, Task(key, _join, cold.ref(), *given, state)]
            carried = (f"{time_chunks.CARRIED}-{place}-{token}", chunk)
            tasks.append(Task(carried, attrgetter("state"), TaskRef(key)))
            state = TaskRef(carried)
    return {task.key: task for task in tasks}


def _shared(scene: Inputs) -> _Shared:
    links = {
        name: (tuple(map(str, each.dims)), None if "time" in each.dims else each.data)
        for name, each in scene.links.items()
    }
    return scene.labels._replace(time=None), scene.attrs.get("radio"), links


def _prepare(
    method: Method,
    shared: _Shared,
    time: Any,
    station_x: Any,
    station_y: Any,
    block: Mapping[str, Any],
) -> Snapshots:
    names, settings, links = shared
    arrays = {name: (dims, block.get(name, array)) for name, (dims, array) in links.items()}
    _, cost = arrays.pop("cost", ((), None))
    return prepare_for(
        method,
        *(block["x"], block["y"], station_x, station_y, method.capacity, block.get("demand")),
        labels=names._replace(time=time),
        cost=[cost] * len(time) if np.ndim(cost) == 2 else cost,
        radio=None if settings is None else RadioArrays(settings, arrays),
    )


def _cold(snapshots: Snapshots, method: Method) -> Chain | InfeasibleError:
    """A refusal waits for its turn, so that the user hears of the earliest."""
    try:
        return solve_chain(snapshots, method, State())
    except InfeasibleError as error:
        return error


def _join(cold: Any, snapshots: Snapshots, method: Method, state: State) -> Chain:
    if isinstance(cold, InfeasibleError):
        raise cold
    return rejoin(cold, snapshots, method, state)


def _part(source: Chain | Snapshots, name: str) -> Any:
    return source.arrays[name] if isinstance(source, Chain) else source.capacity


def _no_snapshots(scene: Inputs, method: Method) -> Snapshots:
    """Snapshots of the job's shape but of no length, to learn what a chain will hold."""
    terminals = np.empty((0, scene.x.shape[1]))
    stations = np.empty((0, scene.station_x.shape[-1]))
    demand = None if scene.demand is None else terminals
    arrays = (terminals, terminals, stations, stations, stations, demand, np.empty(0))
    return Snapshots(*arrays, method.options, Labels())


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
