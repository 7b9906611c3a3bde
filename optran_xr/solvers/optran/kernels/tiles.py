"""Sorting points into tiles: small groups of neighbours, the leaves of a k-d tree."""

import numpy as np

from optran_xr.compiling.blocks import FloatBlock, IndexBlock
from optran_xr.compiling.jit import inlined, kernel, signed

_SAMPLES = 8


@kernel
def sort_into_tiles(
    x: FloatBlock,
    y: FloatBlock,
    origin: IndexBlock,
    count: int,
    largest: int,
    tile_start: IndexBlock,
) -> int:
    """Reorder the points in place and return the number of tiles.

    `tile_start` needs count + 1 entries. Its far end holds the stack of parts still to be split,
    which cannot meet the tiles, since both are boundaries between points.
    """
    tiles, start, top = 0, 0, count
    tile_start[top] = count
    while start < count:
        stop = signed(tile_start[top])
        if stop - start <= largest:
            tile_start[tiles] = start
            tiles, start, top = tiles + 1, stop, top + 1
            continue
        across, width = _centre_and_width(x, start, stop)
        up, height = _centre_and_width(y, start, stop)
        if width >= height:
            middle = _partition(x, y, origin, start, stop, across)
        else:
            middle = _partition(y, x, origin, start, stop, up)
        top -= 1
        tile_start[top] = middle if start < middle < stop else (start + stop) // 2
    tile_start[tiles] = count
    return tiles


@inlined
def _centre_and_width(axis: FloatBlock, start: int, stop: int) -> tuple[float, float]:
    """From a sample; the centre leaves out its extremes, so that an outlier cannot set it."""
    low, high, total = np.inf, -np.inf, 0.0
    for sample in range(_SAMPLES):
        value = axis[start + (2 * sample + 1) * (stop - start) // (2 * _SAMPLES)]
        low, high, total = min(low, value), max(high, value), total + value
    return (total - low - high) / (_SAMPLES - 2), high - low


@inlined
def _partition(
    axis: FloatBlock, other: FloatBlock, origin: IndexBlock, start: int, stop: int, pivot: float
) -> int:
    """Move the points below the pivot to the front, with no branch to mispredict."""
    front = np.uint64(start)
    for point in range(np.uint64(start), np.uint64(stop)):
        value = axis[point]
        axis[point], axis[front] = axis[front], value
        other[point], other[front] = other[front], other[point]
        origin[point], origin[front] = origin[front], origin[point]
        front += np.uint64(value < pivot)
    return signed(front)
