"""The terminals that are shared between stations."""

from typing import NamedTuple

import numpy as np

from optran_xr.compiling.blocks import Arena, FloatBlock, IndexBlock, cut
from optran_xr.compiling.jit import expanded, inlined, kernel, signed
from optran_xr.solvers.optran.kernels.graph import StationGraph
from optran_xr.solvers.optran.kernels.scene import Scene, set_all

_ROOT = -1
# Without this margin, rounding would pick between two equal parts, and so cause handovers.
_CLEARLY_MORE = 1 + 5e-10


class Parts(NamedTuple):
    """The parts of shared terminals. They are the edges of a graph whose vertices are the stations
    and, numbered after them, those terminals."""

    count: IndexBlock
    terminal: IndexBlock
    station: IndexBlock
    amount: FloatBlock
    vertex: IndexBlock  # of each part's terminal
    link: IndexBlock  # by vertex: the part that leads towards the root of its tree


@expanded
def new_parts(arena: Arena, stations: int, space: int) -> Parts:
    size = space * 16 * (stations + 1)
    return Parts(
        cut(arena, 1, np.int64),
        cut(arena, size, np.uint32),
        cut(arena, size, np.uint32),
        cut(arena, size, np.float64),
        cut(arena, size, np.uint32),
        cut(arena, size + stations + 1, np.int64),
    )


@kernel
def collect_parts(scene: Scene, graph: StationGraph, parts: Parts) -> None:
    """List the parts, with no cycle among them, so that fewer terminals than stations are shared.
    Each shared terminal ends with the station of its largest part, and `extra_parts` set."""
    stations, count = scene.facts.stations, 0
    parts.count[0] = 0
    if not scene.facts.has_demand:
        return
    for station in range(stations + 1):
        node = graph.nodes[station]
        for member in range(node.first_member, node.first_member + node.members):
            terminal = graph.terminal[member]
            if graph.extra_parts[terminal] == 0:
                graph.station_of[terminal] = station
            elif count == parts.amount.size:
                graph.tally.halted = True
                return
            else:
                parts.terminal[count], parts.station[count] = terminal, station
                parts.amount[count] = graph.amount[member]
                graph.station_of[terminal] = count  # for now, one part that stands for it
                count += 1
    set_all(parts.link, stations + 1 + count, _ROOT)
    for part in range(count):
        parts.vertex[part] = stations + 1 + graph.station_of[parts.terminal[part]]
    for part in range(count):
        _join(parts, part)
    _keep_shared(graph, parts, count)


@inlined
def _other_end(parts: Parts, part: int, vertex: int) -> int:
    return signed(parts.station[part]) + signed(parts.vertex[part]) - vertex


@inlined
def _join(parts: Parts, part: int) -> None:
    """Add a part to the forest. If it closes a cycle, shift demand round that until a part is
    empty, which changes no load and, as every part is at a best station, no cost."""
    station = signed(parts.station[part])
    vertex, incoming = station, signed(_ROOT)
    while True:  # make the station the root of its tree
        outgoing = parts.link[vertex]
        parts.link[vertex] = incoming
        if outgoing == _ROOT:
            break
        vertex, incoming = _other_end(parts, outgoing, vertex), outgoing
    vertex, shift, emptied, sign = signed(parts.vertex[part]), parts.amount[part], _ROOT, 1.0
    while parts.link[vertex] != _ROOT:
        step = parts.link[vertex]
        if sign < 0 and parts.amount[step] < shift:
            shift, emptied = parts.amount[step], vertex
        vertex, sign = _other_end(parts, step, vertex), -sign
    if vertex == station:
        parts.amount[part] -= shift
        vertex, sign = signed(parts.vertex[part]), 1.0
        while parts.link[vertex] != _ROOT:
            parts.amount[parts.link[vertex]] += sign * shift
            vertex, sign = _other_end(parts, parts.link[vertex], vertex), -sign
        if emptied == _ROOT:
            return
        parts.link[emptied] = _ROOT
    parts.link[station] = part


@inlined
def _keep_shared(graph: StationGraph, parts: Parts, count: int) -> None:
    largest = parts.link
    for part in range(count):
        largest[parts.vertex[part]], graph.extra_parts[parts.terminal[part]] = part, 0
    for part in range(count):
        if parts.amount[part] > parts.amount[largest[parts.vertex[part]]] * _CLEARLY_MORE:
            largest[parts.vertex[part]] = part
    for part in range(count):
        main = largest[parts.vertex[part]]
        graph.station_of[parts.terminal[part]] = parts.station[main]
        graph.extra_parts[parts.terminal[part]] += part != main and parts.amount[part] > 0
    for part in range(count):
        if parts.amount[part] > 0 and graph.extra_parts[parts.terminal[part]]:
            kept = parts.count[0]
            parts.terminal[kept], parts.station[kept] = parts.terminal[part], parts.station[part]
            parts.amount[kept] = parts.amount[part]
            parts.count[0] += 1
