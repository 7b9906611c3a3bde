"""Starting weights from nothing: solve ever larger samples of the terminals."""

import numpy as np

from optran_xr.compiling.jit import kernel, pasted, signed
from optran_xr.solvers.optran.kernels.balance import Workspace, balance, place
from optran_xr.solvers.optran.kernels.ranking import offer_dropping, price_of_closed, rank, tile
from optran_xr.solvers.optran.kernels.scene import (
    NO_STATION,
    Scene,
    add_station,
    close_stations,
    set_all,
)
from optran_xr.solvers.optran.kernels.tiles import sort_into_tiles

_GROWTH = 4
_SMALLEST_SAMPLE = 32
_GOLDEN = 0.6180339887498949


@pasted
def estimate_weights(scene: Scene, sample: Scene, work: Workspace) -> None:
    """Replace the scene's weights. Only the time of the exact solve depends on their quality."""
    facts = scene.facts
    set_all(scene.weights, facts.stations + 1, 0.0)
    scene.weights[NO_STATION] = np.nan
    demand = 0.0 if facts.has_demand else facts.terminals
    for terminal in range(facts.terminals if facts.has_demand else 0):
        demand += scene.amount[terminal]
    stride = 1
    while facts.terminals // (stride * _GROWTH) >= _SMALLEST_SAMPLE:
        stride *= _GROWTH
    while stride > 1 and not work.network.tally.halted:
        size = facts.terminals // stride
        _sample_stations(scene, sample, work, demand / size)
        _sample_terminals(scene, sample, size, demand / size)
        if sample.facts.stations:
            balance(sample, work, place(sample, work))
            _adopt_weights(scene, sample, work)
        stride //= _GROWTH


@kernel
def _sample_stations(scene: Scene, sample: Scene, work: Workspace, unit: float) -> None:
    """Round the capacities to whole units, carrying each remainder on to a neighbour. In a small
    sample most round to 0, which thins the stations too."""
    stations = scene.facts.stations
    x, y, order = work.network.x, work.network.y, work.network.terminal
    for index in range(stations):
        x[index], y[index] = scene.station_x[index + 1], scene.station_y[index + 1]
        order[index] = index + 1
    sort_into_tiles(x, y, order, stations, signed(2), work.network.previous)
    sample.facts.half_alpha, sample.facts.may_drop = scene.facts.half_alpha, scene.facts.may_drop
    sample.facts.squared_range = scene.facts.squared_range
    sample.facts.has_leaving = scene.facts.has_leaving
    sample.facts.stations, sample.facts.has_demand = 0, False
    sample.station_number[NO_STATION] = NO_STATION
    carried = 0.5
    for index in range(stations):
        station = order[index]
        carried += min(scene.capacity[station] / unit, scene.facts.terminals)
        capacity = np.floor(carried)
        carried -= capacity
        add_station(sample, station, x[index], y[index], capacity, scene.weights[station])
    close_stations(sample)
    sample.weights[NO_STATION] = scene.weights[NO_STATION]


@kernel
def _sample_terminals(scene: Scene, sample: Scene, size: int, unit: float) -> None:
    """One terminal from each unit of demand. Neighbours are adjacent in a tiled scene, so there
    the sample is even; the jitter keeps it from locking on to the rows of a lattice."""
    facts = scene.facts
    terminal, passed = 0, 0.0
    for drawn in range(size):
        jitter = drawn * _GOLDEN
        position = (drawn + jitter - np.floor(jitter)) * unit
        if not facts.has_demand:
            terminal = min(int(position), facts.terminals - 1)
        while facts.has_demand and terminal < facts.terminals - 1:
            if passed + scene.amount[terminal] > position:
                break
            passed, terminal = passed + scene.amount[terminal], terminal + 1
        sample.x[drawn], sample.y[drawn] = scene.x[terminal], scene.y[terminal]
        sample.origin[drawn] = terminal
    sample.facts.terminals = size
    tile(sample)
    for drawn in range(size if facts.has_leaving else 0):
        terminal = sample.origin[drawn]
        sample.previous[drawn] = sample.station_number[scene.previous[terminal]]
        sample.leaving[drawn] = scene.leaving[terminal] if sample.previous[drawn] else 0.0


@kernel
def _adopt_weights(scene: Scene, sample: Scene, work: Workspace) -> None:
    dropping = sample.facts.dropping
    scene.weights[NO_STATION] = sample.weights[NO_STATION] if dropping else np.nan
    if sample.facts.stations < scene.facts.stations:
        rank(sample, work.ranking)
        if dropping:
            offer_dropping(sample, work.ranking)
    for station in range(1, scene.facts.stations + 1):
        number = sample.station_number[station]
        if number == NO_STATION:
            x, y = scene.station_x[station], scene.station_y[station]
            scene.weights[station] = price_of_closed(sample, work.ranking, x, y)
        else:
            scene.weights[station] = sample.weights[number]
