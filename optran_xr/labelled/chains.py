"""Chains of snapshots as dask tasks, computed at once or left lazy.

Each chunk of time is one warm-started chain. Where the answer does not depend on history, chunks
are solved side by side and then joined in order, which settles ties and handovers at the seams.
Otherwise each chunk waits for the state of the one before.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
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
from optran_xr.labelled.alignment import Inputs
from optran_xr.labelled.dataset import label_arrays
from optran_xr.solvers.chain import (
    Chain,
    Labels,
    Snapshots,
    State,
    depends_on_history,
    prepare,
    rejoin,
    solve_chain,
)
from optran_xr.solvers.problem import Options
from optran_xr.solvers.registry import find_solver

# Work counts terminals in snapshots. Below this, cold starts and threads cost more than they save.
_SMALL_WORK = 1_000_000
_WORK_OF_A_STATION = 100
# The other solvers are at least this many times slower than `optran`.
_SLOWER = 20
_FEWEST_SNAPSHOTS = 4

# A scheduler that knows the sizes moves a state to its chunk, and not the chunk to the state.
sizeof.register(Snapshots, lambda snapshots: 2 * snapshots.x.nbytes)
sizeof.register(Chain, lambda chain: sizeof(chain.arrays))


@dataclass(frozen=True)
class Job:
    """A checked request. `settings` and `start` have one entry for each solver."""

    scene: Inputs
    options: Options
    settings: Mapping[str, Mapping[str, Any]]
    start: Mapping[str, State]

    @property
    def is_lazy(self) -> bool:
        return any(map(is_dask_collection, self.scene.terminals))

    def during(self, span: slice) -> "Job":
        return replace(self, scene=self.scene.during(span))

    def waits(self, solver: str) -> bool:
        return depends_on_history(solver, self.options, self.scene.demand is not None)


def solve_now(job: Job) -> xr.Dataset:
    """The result of a job in memory, on several threads if it is large."""
    spans = _eager_spans(job)
    if spans is None:
        scene = job.scene
        stations = (scene.station_x, scene.station_y, scene.capacity)
        snapshots = prepare(scene.x, scene.y, *stations, scene.demand, job.options, scene.labels)
        chains = {
            solver: solve_chain(snapshots, solver, job.start[solver], settings).arrays
            for solver, settings in job.settings.items()
        }
        return _labelled(job, snapshots.capacity, chains)

    blocks = [job.scene.terminals_during(span) for span in spans]
    if client := time_chunks.active_client():
        blocks = [tuple(_scattered(client, array) for array in block) for block in blocks]
    token = uuid4().hex
    graph = _graph(job, spans, blocks, token)
    keys = [
        (f"chain-{name}-{token}", chunk) for name in job.settings for chunk in range(len(spans))
    ]
    solved = iter(time_chunks.compute(graph, keys))
    chains = {}
    for solver in job.settings:
        parts = [next(solved) for _ in spans]
        chains[solver] = {
            name: np.concatenate([part.arrays[name] for part in parts]) for name in parts[0].arrays
        }
    return _labelled(job, np.concatenate([part.capacity for part in parts]), chains)


def solve_lazily(job: Job, lengths: Sequence[int] | None = None) -> xr.Dataset:
    """The result of a job as dask arrays, in chunks of these lengths or else the trace's."""
    import dask.array as da
    from dask.highlevelgraph import HighLevelGraph

    lengths = tuple(lengths or lazy_lengths(job.scene))
    x, y, demand = (
        None if array is None else _chunked(array, lengths) for array in job.scene.terminals
    )
    job = replace(job, scene=job.scene._replace(x=x, y=y, demand=demand))
    chunks = range(len(lengths))
    blocks = [
        tuple(
            None if array is None else TaskRef((array.name, chunk, 0)) for array in (x, y, demand)
        )
        for chunk in chunks
    ]
    token = uuid4().hex
    tasks = _graph(job, time_chunks.spans_of(lengths), blocks, token)
    sources = [array for array in (x, y, demand) if array is not None]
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

    blank = _no_snapshots(job)
    answers = {
        solver: {
            name: part(name, f"chain-{solver}", example)
            for name, example in Chain.blank(
                blank, State(), find_solver(solver).counters
            ).arrays.items()
        }
        for solver in job.settings
    }
    return _labelled(job, part("capacity", "snapshots", blank.capacity), answers)


def lazy_lengths(scene: Inputs) -> tuple[int, ...]:
    """The trace's own chunks of time, unless they would be too large once they hold everybody."""
    snapshots, terminals = scene.x.shape
    for array in filter(is_dask_collection, scene.terminals):
        lengths = tuple(length for length in array.chunks[0] if length)
        if max(lengths) * terminals <= 8 * time_chunks.CELLS_PER_CHUNK:
            return lengths
    length = time_chunks.chunk_length(snapshots, terminals, scene.station_x.shape[-1])
    return tuple(span.stop - span.start for span in time_chunks.even_spans(snapshots, length))


def _eager_spans(job: Job) -> list[slice] | None:
    """The chunks that the scheduler should get, or None to solve in this thread."""
    snapshots, terminals = job.scene.x.shape
    size = terminals + _WORK_OF_A_STATION * job.scene.station_x.shape[-1]
    work = snapshots * sum(
        size if solver == "optran" else _SLOWER * size for solver in job.settings
    )
    if work < _SMALL_WORK or (threads := time_chunks.thread_count()) == 1:
        return None
    if all(map(job.waits, job.settings)):
        return None if len(job.settings) == 1 else [slice(0, snapshots)]
    # Several chunks for each thread even out their loads, but each chunk starts cold.
    rounds = int(np.clip(min(snapshots // (64 * threads), work // (threads * _SMALL_WORK)), 1, 8))
    return time_chunks.even_spans(
        snapshots, max(_FEWEST_SNAPSHOTS, -(-snapshots // (rounds * threads)))
    )


def _scattered(client: Any, array: Any) -> Any:
    return None if array is None else client.scatter(array, hash=False)


def _chunked(array: Any, lengths: tuple[int, ...]) -> Any:
    import dask.array as da

    chunks = (lengths, array.shape[1:])
    if is_dask_collection(array):
        return array.rechunk(chunks)
    if array.strides[0] == 0:
        return da.broadcast_to(da.from_array(array[0], -1), array.shape, chunks)
    return da.from_array(array, chunks, name=False)


def _graph(
    job: Job, spans: Sequence[slice], blocks: Sequence[tuple[Any, ...]], token: str
) -> time_chunks.Graph:
    scene = job.scene
    names = DataNode(f"labels-{token}", scene.labels._replace(time=None))
    tasks: list[Any] = [
        Task(
            (f"snapshots-{token}", chunk),
            _prepare,
            *block,
            scene.stations_during(span),
            job.options,
            names.ref(),
            scene.labels.time[span],
        )
        for chunk, (span, block) in enumerate(zip(spans, blocks, strict=True))
    ]
    for solver, settings in job.settings.items():
        state: Any = job.start[solver]
        for chunk in range(len(spans)):
            snapshots = tasks[chunk].ref()
            key = (f"chain-{solver}-{token}", chunk)
            if chunk == 0 or job.waits(solver):
                tasks.append(Task(key, solve_chain, snapshots, solver, state, settings))
            else:
                cold = Task((f"cold-{solver}-{token}", chunk), _cold, snapshots, solver, settings)
                tasks += [cold, Task(key, _join, cold.ref(), snapshots, solver, state, settings)]
            carried = (f"{time_chunks.CARRIED}-{solver}-{token}", chunk)
            tasks.append(Task(carried, attrgetter("state"), TaskRef(key)))
            state = TaskRef(carried)
    return {task.key: task for task in (names, *tasks)}


def _prepare(
    x: Any, y: Any, demand: Any, stations: Any, options: Options, names: Labels, time: Any
) -> Snapshots:
    station_x, station_y, capacity = stations
    return prepare(x, y, station_x, station_y, capacity, demand, options, names._replace(time=time))


def _cold(snapshots: Snapshots, solver: str, settings: Any) -> Chain | InfeasibleError:
    """A refusal waits for its turn, so that the user hears of the earliest."""
    try:
        return solve_chain(snapshots, solver, State(), settings)
    except InfeasibleError as error:
        return error


def _join(cold: Any, snapshots: Snapshots, solver: str, state: State, settings: Any) -> Chain:
    if isinstance(cold, InfeasibleError):
        raise cold
    return rejoin(cold, snapshots, solver, state, settings)


def _part(source: Chain | Snapshots, name: str) -> Any:
    return source.arrays[name] if isinstance(source, Chain) else source.capacity


def _no_snapshots(job: Job) -> Snapshots:
    """Snapshots of the job's shape but of no length, to learn what a chain will hold."""
    terminals = np.empty((0, job.scene.x.shape[1]))
    stations = np.empty((0, job.scene.station_x.shape[-1]))
    demand = None if job.scene.demand is None else terminals
    arrays = (terminals, terminals, stations, stations, stations, demand, np.empty(0))
    return Snapshots(*arrays, job.options, Labels())


def _labelled(job: Job, capacity: Any, answers: Mapping[str, Any]) -> xr.Dataset:
    scene = job.scene
    arrays = {
        "terminal_x": scene.x,
        "terminal_y": scene.y,
        "station_x": scene.station_x,
        "station_y": scene.station_y,
        "capacity": capacity,
        "demand": scene.demand,
        "initial_assignment": next(iter(job.start.values())).assignment,
    }
    coords = scene.labels._asdict() | scene.tags
    return label_arrays(arrays, answers, job.options, coords, scene.attrs)
