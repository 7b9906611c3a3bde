"""Compute over chunks of time on the active dask scheduler, a few chunks at once.

When chunks must be solved in order, dask keeps its idle threads busy by reading ahead, until the
whole trace is in memory. Submitting the chunks in batches bounds the memory and the graph's size.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any
from uuid import uuid4

import dask
import dask.threaded
import xarray as xr
from dask.base import get_scheduler, is_dask_collection
from dask.core import get_dependencies
from dask.system import CPU_COUNT
from dask.task_spec import DataNode, Task, TaskRef

from optran_xr.interrupts import interruptible

# A key with this prefix holds the state that one chunk passes to the next. Its value is kept from
# one batch to the following one.
CARRIED = "optran-carried"

# The most terminal-snapshots in a chunk. Their x and y then take 32 MB.
CELLS_PER_CHUNK = 1 << 21
_CHUNKS_PER_THREAD = 4
_FEWEST_SNAPSHOTS = 32
_STEPS_OF_PROGRESS = 16
_SCENE = ("time", "terminal", "station")

Graph = dict[Any, Any]


def chunk_length(snapshots: int, terminals: int, stations: int) -> int:
    """The number of snapshots in a chunk.

    A chunk must be long enough to repay its cold start, and short enough to fit in memory and to be
    solved again after an interruption.
    """
    fits = max(1, CELLS_PER_CHUNK // max(1, terminals, 4 * stations))
    return max(1, min(fits, snapshots, max(_FEWEST_SNAPSHOTS, snapshots // _STEPS_OF_PROGRESS)))


def spans_of(lengths: Iterable[int]) -> list[slice]:
    """Consecutive slices of these lengths."""
    spans, start = [], 0
    for length in lengths:
        spans.append(slice(start, start + length))
        start += length
    return spans


def even_spans(total: int, length: int) -> list[slice]:
    """Slices of one length that cover `total`; the last may be shorter."""
    return [slice(start, min(start + length, total)) for start in range(0, total, length)]


def time_spans(result: xr.Dataset) -> list[slice]:
    """The chunks of time that a result has, or that it should be given."""
    if lengths := result.variables["assignment"].chunksizes.get("time"):
        return spans_of(length for length in lengths if length)
    snapshots, cells, stations = (result.sizes.get(dim, 1) for dim in _SCENE)
    if any(set(_SCENE) <= set(each.dims) for each in result.variables.values()):
        cells *= stations
    return even_spans(snapshots, chunk_length(snapshots, cells, stations))


def with_methods_together(result: xr.Dataset) -> xr.Dataset:
    """The result with all methods in each chunk, so that they share one pass over its inputs.

    Otherwise dask goes through time method by method, and keeps all the inputs for the next one.
    """
    lazy = {name: each for name, each in result.variables.items() if "solver" in each.chunksizes}
    return result.assign({name: each.chunk({"solver": -1}) for name, each in lazy.items()})


def cut_in_time(arrays: Mapping[Any, Any], spans: Sequence[slice]) -> tuple[list[Graph], list[Any]]:
    """For each span, the arrays' blocks as arguments of a task.

    The second value lists the dask arrays that those blocks refer to.
    """
    lengths = tuple(span.stop - span.start for span in spans)
    lazy = {
        name: array.rechunk((lengths, *array.shape[1:]))
        for name, array in arrays.items()
        if is_dask_collection(array)
    }
    blocks = [
        {
            name: TaskRef((lazy[name].name, number) + (0,) * (array.ndim - 1))
            if name in lazy
            else array[span]
            for name, array in arrays.items()
        }
        for number, span in enumerate(spans)
    ]
    return blocks, list(lazy.values())


def gather(key: Hashable, block: Graph) -> Task:
    """The task whose value is `block` with its references filled in."""
    return Task(key, _named, list(block), *block.values())


def _named(names: list[Any], *values: object) -> Graph:
    return dict(zip(names, values, strict=True))


def blocks_in_time(dataset: xr.Dataset, spans: Sequence[slice]) -> Iterator[xr.Dataset]:
    """Load the spans of a Dataset into memory one after the other, computing nothing twice."""
    dataset = dataset.transpose("time", ...)
    timed = {name: each.data for name, each in dataset.data_vars.items() if "time" in each.dims}
    blocks, lazy = cut_in_time(timed, spans)
    label = f"block-{uuid4().hex}"
    stages = [gather((label, number), block) for number, block in enumerate(blocks)]
    frame = dataset.drop_vars(timed).compute()
    for span, block in zip(spans, compute_in_batches(stages, [], lazy), strict=True):
        part = frame.isel(time=span, missing_dims="ignore")
        filled = part.assign({name: (dataset[name].dims, block[name]) for name in timed})
        yield filled[list(dataset.data_vars)]


def active_client() -> Any:
    """The dask.distributed Client that dask would use, or None."""
    owner = getattr(get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "nthreads") else None


def thread_count() -> int:
    """How many tasks the active scheduler runs at once."""
    if get_scheduler() is dask.get:
        return 1
    if client := active_client():
        return max(1, sum(client.nthreads().values()))
    return dask.config.get("num_workers", None) or CPU_COUNT


def compute(
    graph: Graph,
    keys: list[Any],
    notify: Callable[[Any], Any] = lambda key: None,
    stay_here: bool = False,
) -> Any:
    """Compute `keys`, and call `notify` with each key that is finished.

    With `stay_here` they are computed on this process's threads, even if a cluster is active.
    """
    client = active_client()
    if client and not stay_here:
        from distributed import as_completed

        futures = client.get(graph, keys, sync=False)
        for future in as_completed(futures, loop=client.loop):
            if future.status != "finished":
                future.result()
            notify(future.key)
        return client.gather(futures)
    get = (None if client else get_scheduler()) or dask.threaded.get
    with interruptible():
        return get(graph, keys, callbacks=[(None, None, None, lambda key, *_: notify(key), None)])


def compute_in_batches(
    stages: Sequence[Task],
    helpers: Iterable[Task],
    arrays: Sequence[Any],
    on_done: Callable[[int], Any] = lambda number: None,
) -> Iterator[Any]:
    """Yield the value of each stage in order. A stage may depend on `helpers` and on `arrays`.

    `on_done` is called with a stage's index as soon as it is finished. Without `arrays`, all data
    is in this process's memory already, so it is not sent to a cluster.
    """
    graph: Graph = {}
    layers = {name: layer for array in arrays for name, layer in array.dask.layers.items()}
    for layer in layers.values():
        graph.update(layer)
    graph.update((task.key, task) for task in (*helpers, *stages))
    carriers = defaultdict(list)
    for key, task in graph.items():
        if isinstance(key, tuple) and key[0].startswith(CARRIED):
            carriers[next(iter(task.dependencies), None)].append(task)
    numbers = {stage.key: number for number, stage in enumerate(stages)}

    def notify(key: Hashable) -> None:
        if key in numbers:
            on_done(numbers[key])

    carried: Graph = {}
    done = 0
    while done < len(stages):
        keys = [stage.key for stage in stages[done : done + _CHUNKS_PER_THREAD * thread_count()]]
        batch = _needed(graph, keys, carried)
        onward = {
            task.key: task
            for key in batch
            for task in carriers.get(key, ())
            if task.key not in batch and task.dependencies <= batch.keys()
        }
        values = compute(batch | onward, [*keys, *onward], notify, stay_here=not arrays)
        carried = dict(zip(onward, values[len(keys) :], strict=True))
        yield from values[: len(keys)]
        done += len(keys)


def _needed(graph: Graph, keys: Iterable[Any], carried: Mapping[Any, Any]) -> Graph:
    """The part of `graph` that `keys` depend on, cut off at values that are already known."""
    batch: Graph = {}
    waiting = list(keys)
    while waiting:
        key = waiting.pop()
        if key in batch or key not in graph:
            continue
        batch[key] = graph[key]
        dependencies: Any = get_dependencies(graph, key)
        # A known value gets a new key, since the scheduler may still hold the task of the old one.
        renamed = {old: (f"known-{old[0]}", *old[1:]) for old in dependencies & carried.keys()}
        if renamed:
            batch[key] = graph[key].substitute(renamed)
            batch.update((new, DataNode(new, carried[old])) for old, new in renamed.items())
        waiting.extend(dependencies - renamed.keys())
    return batch
