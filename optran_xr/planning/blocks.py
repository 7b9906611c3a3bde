"""A trace as blocks of snapshots, so that memory follows the block and not the trace's length."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import dask
import numpy as np

from optran_xr.arrays import Flags, Floats, Integers
from optran_xr.time_chunks import CELLS_PER_CHUNK, even_spans

BLOCK_CELLS = 1 << 17


class TraceBlock(NamedTuple):
    """Some snapshots in memory, over (time, terminal)."""

    at: Integers  # their places in the trace
    x: Floats
    y: Floats
    demand: Floats | None

    @property
    def present(self) -> Flags:
        return ~(np.isnan(self.x) | np.isnan(self.y))

    def rows(self, which: slice | list[int] | Integers | Flags) -> "TraceBlock":
        return TraceBlock._make(None if array is None else array[which] for array in self)

    def packed(self) -> "TraceBlock":
        """The block without its empty snapshots, and narrower if most terminals are absent.

        Placement does not need to know which terminal is which, so those that are present may move
        to the first columns.
        """
        present = self.present
        counts = present.sum(axis=1)
        if 2 * counts.max(initial=0) > present.shape[1]:
            return self if counts.all() else self.rows(counts > 0)
        filled = np.arange(counts.max(initial=0)) < counts[counts > 0, None]

        def moved(array: Floats) -> Floats:
            together = np.full(filled.shape, np.nan)
            together[filled] = array[present]
            return together

        demand = None if self.demand is None else moved(self.demand)
        return TraceBlock(self.at[counts > 0], moved(self.x), moved(self.y), demand)


def joined(blocks: Sequence[TraceBlock]) -> TraceBlock:
    """Blocks of any widths as one."""
    width = max(block.x.shape[1] for block in blocks)

    def stacked(arrays: Sequence[Any]) -> Any:
        if arrays[0] is None:
            return None
        whole, start = np.full((sum(map(len, arrays)), width), np.nan), 0
        for array in arrays:
            whole[start : start + len(array), : array.shape[1]] = array
            start += len(array)
        return whole

    at, x, y, demand = zip(*blocks, strict=True)
    return TraceBlock(np.concatenate(at), stacked(x), stacked(y), stacked(demand))


@dataclass(frozen=True)
class TraceBlocks:
    """A trace's NumPy or dask arrays, which are read again for every pass.

    The blocks do not depend on the dask chunks, so that chunking cannot change the result.
    """

    x: Any
    y: Any
    demand: Any
    stations: int

    def __iter__(self) -> Iterator[TraceBlock]:
        return (block.packed() for block in self.as_given())

    def as_given(self) -> Iterator[TraceBlock]:
        length = max(1, BLOCK_CELLS // max(self.x.shape[1], 4 * self.stations))
        for outer in even_spans(self.x.shape[0], length * self._blocks_in_a_read(length)):
            arrays: Any = [
                each if each is None else each[outer] for each in (self.x, self.y, self.demand)
            ]
            if any(map(dask.is_dask_collection, arrays)):
                arrays = dask.compute(*arrays)
            read = TraceBlock(np.arange(outer.start, outer.stop), *arrays)
            yield from map(read.rows, even_spans(len(read.at), length))

    def _blocks_in_a_read(self, length: int) -> int:
        """How many blocks to compute at once: about one chunk, so that none is computed twice."""
        if not dask.is_dask_collection(self.x):
            return 1
        fits = 8 * CELLS_PER_CHUNK // max(1, self.x.shape[1])
        return max(1, -(-min(max(self.x.chunks[0]), fits) // length))


def sampled(
    blocks: Iterable[TraceBlock], stations: int, cells: int, fewest: int
) -> tuple[TraceBlock, bool]:
    """A sample of snapshots with about `cells` positions, and whether it is the whole trace.

    Each snapshot that is not empty gets a priority from the multiples of the golden ratio, and
    those with the lowest are kept. Unlike every n-th snapshot, they cannot fall into step with a
    daily rhythm.
    """
    kept: TraceBlock | None = None
    priorities, seen, highest = np.empty(0), 0, 1.0
    for block in blocks:
        fresh = np.arange(seen, seen := seen + len(block.at)) * (5**0.5 - 1) / 2 % 1
        if not (drawn := fresh < highest).any():
            continue
        kept = joined([block.rows(drawn)] if kept is None else [kept, block.rows(drawn)])
        priorities = np.concatenate([priorities, fresh[drawn]])
        if len(priorities) > (most := max(fewest, cells // max(kept.x.shape[1], 4 * stations))):
            highest = np.partition(priorities, most)[most]
            kept, priorities = kept.rows(priorities < highest), priorities[priorities < highest]
    assert kept is not None
    return kept, len(priorities) == seen
