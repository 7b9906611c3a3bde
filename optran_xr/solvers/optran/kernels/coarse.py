"""Weights for a cold start, found by solving ever larger samples of the terminals."""

import numpy as np

from optran_xr.compiling.jit import kernel, signed
from optran_xr.solvers.optran.kernels.balance import Workspace, balance, place
from optran_xr.solvers.optran.kernels.costs import slot_cost
from optran_xr.solvers.optran.kernels.queries import price_columns, price_of_closed
from optran_xr.solvers.optran.kernels.ranking import offer_dropping, rank, tile
from optran_xr.solvers.optran.kernels.scene import (
    NO_STATION,
    OPTIONS,
    TABLE,
    Scene,
    add_station,
    close_stations,
    set_all,
)
from optran_xr.solvers.optran.kernels.tiles import sort_into_tiles

_GROWTH = 4
_SMALLEST_SAMPLE = 32
_GOLDEN = 0.6180339887498949


@kernel
def forget_weights(scene: Scene) -> None:
    """Set the weights that an even load would have, if no station were full."""
    facts = scene.facts
    scene.weights[NO_STATION] = np.nan
    for station in range(1, facts.stations + 1):
        even = int(min(facts.terminals / facts.stations, scene.capacity[station]))
        scene.weights[station] = 0.0 - slot_cost(scene, station, even)


@kernel
def estimate_weights(scene: Scene, sample: Scene, work: Workspace) -> None:
    """Replace the scene's weights. Only the time of the exact solve depends on their quality."""
    facts = scene.facts
    forget_weights(scene)
    demand = 0.0 if facts.has_demand else facts.terminals
    for terminal in range(facts.terminals if facts.has_demand else 0):
        demand += scene.amount[terminal]
    stride, smallest = 1, _SMALLEST_SAMPLE
    if TABLE or scene.settings.slots:  # no station can stand in for its neighbours
        smallest = max(smallest, 3 * facts.stations)
    while facts.terminals // (stride * _GROWTH) >= smallest:
        stride *= _GROWTH
    while stride > 1 and not work.graph.tally.halted:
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
    x, y, order = work.graph.x, work.graph.y, work.graph.terminal
    for index in range(stations):
        x[index], y[index] = scene.station_x[index + 1], scene.station_y[index + 1]
        order[index] = index + 1
    if not TABLE:
        sort_into_tiles(x, y, order, stations, 2, work.graph.previous)
    sample.facts.has_leaving, sample.facts.stride = scene.facts.has_leaving, unit
    sample.facts.stations, sample.facts.has_demand = 0, False
    set_all(sample.station_number, scene.settings.columns, NO_STATION)
    carried = 0.5
    for index in range(stations):
        station = order[index]
        carried += min(scene.capacity[station] / unit, scene.facts.terminals)
        capacity = np.floor(carried)
        carried -= capacity
        origin = scene.station_origin[station]
        add_station(sample, origin, x[index], y[index], capacity, scene.weights[station])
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
        while OPTIONS and facts.has_demand and terminal < facts.terminals - 1:
            if passed + scene.amount[terminal] > position:
                break
            passed, terminal = passed + scene.amount[terminal], terminal + 1
        sample.x[drawn], sample.y[drawn] = scene.x[terminal], scene.y[terminal]
        sample.origin[drawn] = terminal
    sample.facts.terminals = size
    tile(sample)
    for drawn in range(size):
        terminal = signed(sample.origin[drawn])
        sample.origin[drawn] = scene.origin[terminal]
        if facts.has_leaving:
            previous = scene.previous[terminal]
            if previous != NO_STATION:
                previous = sample.station_number[scene.station_origin[previous]]
            sample.previous[drawn] = previous
            sample.leaving[drawn] = scene.leaving[terminal] if previous != NO_STATION else 0.0


@kernel
def _adopt_weights(scene: Scene, sample: Scene, work: Workspace) -> None:
    dropping = sample.facts.dropping
    scene.weights[NO_STATION] = sample.weights[NO_STATION] if dropping else np.nan
    if sample.facts.stations < scene.facts.stations:
        rank(sample, work.ranking)
        if OPTIONS and dropping:
            offer_dropping(sample, work.ranking)
        if TABLE:
            price_columns(sample, work.ranking)
    for station in range(1, scene.facts.stations + 1):
        origin = scene.station_origin[station]
        number = sample.station_number[origin]
        if number == NO_STATION:
            x, y = scene.station_x[station], scene.station_y[station]
            scene.weights[station] = price_of_closed(sample, work.ranking, origin, x, y)
        else:
            scene.weights[station] = sample.weights[number]
