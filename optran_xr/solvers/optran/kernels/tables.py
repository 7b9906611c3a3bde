"""Costs that a table gives, dense or sparse. It is read where the caller keeps it.

A link is a place in the table's costs, and a column is a station as the caller numbers them.
"""

import numpy as np

from optran_xr.compiling.blocks import FloatBlock, IndexBlock, view
from optran_xr.compiling.jit import inlined, signed
from optran_xr.compiling.lanes import WIDTH, Lanes, lane_numbers, load, spread, where
from optran_xr.solvers.optran.kernels.scene import Scene


@inlined
def links_of(scene: Scene, terminal: int) -> tuple[int, int]:
    """The terminal's first link, and the one after its last."""
    settings, row = scene.settings, signed(scene.origin[terminal])
    if settings.link_columns:
        starts = view(settings.row_starts, settings.rows + 1, np.int64)
        return starts[row], starts[row + 1]
    return row * settings.columns, (row + 1) * settings.columns


@inlined
def link_costs(scene: Scene) -> FloatBlock:
    return view(scene.settings.link_costs, scene.settings.links, np.float64)


@inlined
def link_columns(scene: Scene) -> IndexBlock:
    return view(scene.settings.link_columns, scene.settings.links, np.uint32)


@inlined
def column_of(scene: Scene, link: int, first: int) -> int:
    return signed(link_columns(scene)[link]) if scene.settings.link_columns else link - first


@inlined
def look_up(scene: Scene, terminal: int, column: int) -> float:
    link, stop = links_of(scene, terminal)
    if not scene.settings.link_columns:
        return link_costs(scene)[link + column]
    columns, count = link_columns(scene), stop - link
    while count > 1:
        half = count >> 1
        link, count = link + half * (columns[link + half] <= column), count - half
    return link_costs(scene)[link] if count and columns[link] == column else np.inf


@inlined
def dense_costs(costs: FloatBlock, link: int, stop: int) -> Lanes:
    """The costs from a link on, and inf from the end of its row: nothing past a table is read."""
    if link + WIDTH <= stop:
        return load(costs, link)
    if link + WIDTH <= costs.size:
        return where(lane_numbers() < stop - link, load(costs, link), np.inf)
    last = spread(np.inf)
    for lane in range(stop - link):
        last = where(lane_numbers() == lane, costs[link + lane], last)
    return last
