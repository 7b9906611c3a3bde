"""Variables over time, computed at once or as chunks that dask's workers compute by themselves."""

import uuid
from typing import TYPE_CHECKING, Protocol

import numpy as np
from numpy.typing import DTypeLike

if TYPE_CHECKING:
    import dask.array

# For each variable: its shape in one snapshot, and its type.
Layers = dict[str, tuple[tuple[int, ...], DTypeLike]]


class Layered(Protocol):
    """Anything that can compute a run of snapshots of a variable, without the others."""

    def layer(self, variable: str, start: int, stop: int) -> np.ndarray:
        """Snapshots [start, stop), with time first."""


def _layer(source: Layered, variable: str, start: int, stop: int) -> np.ndarray:
    return source.layer(variable, start, stop)


def layers_of(
    source: Layered, layers: Layers, snapshots: int, length: int | None
) -> "dict[str, np.ndarray | dask.array.Array]":
    """Each variable in chunks of `length` snapshots, or in memory if that is None."""
    if length is None:
        return {variable: source.layer(variable, 0, snapshots) for variable in layers}
    import dask.array
    from dask.task_spec import DataNode, Task, TaskRef

    bounds = [(start, min(start + length, snapshots)) for start in range(0, snapshots, length)]
    lengths = tuple(stop - start for start, stop in bounds)
    token = f"tracks-{uuid.uuid4().hex}"
    arrays: dict[str, np.ndarray | dask.array.Array] = {}
    for variable, (shape, dtype) in layers.items():
        name = f"{variable}-{token}"
        graph: dict[object, object] = {token: DataNode(token, source)}
        for index, (start, stop) in enumerate(bounds):
            key = (name, index, *[0] * len(shape))
            graph[key] = Task(key, _layer, TaskRef(token), variable, start, stop)
        chunks = (lengths, *((size,) for size in shape))
        meta = np.empty((0,) * len(chunks), dtype)
        arrays[variable] = dask.array.Array(graph, name, chunks, meta=meta)
    return arrays
