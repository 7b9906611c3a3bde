"""One snapshot as the kernels see it.

Stations are numbered from 1. Station 0 stands for no station: as a previous station it means that
there was none, and as a choice that the terminal is unserved.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from optran_xr.solvers.kernels.jit import allocating, inlined
from optran_xr.solvers.kernels.lanes import WIDTH

Floats = NDArray[np.float64]
Numbers = NDArray[np.uint32]
Records = NDArray[Any]

NO_STATION = 0

FACTS = np.dtype(
    [
        ("terminals", np.int64),
        ("stations", np.int64),
        ("tiles", np.int64),  # 0 when every terminal is held against every station
        ("half_alpha", np.float64),
        ("squared_range", np.float64),
        ("has_demand", np.bool_),  # if not, every `amount` is 1
        ("has_leaving", np.bool_),  # if not, `previous` and `leaving` are unset
        ("may_drop", np.bool_),
        ("dropping", np.bool_),  # station 0 takes part, with a weight and a capacity
    ],
    align=True,
)


class Scene(NamedTuple):
    facts: Records
    # by terminal
    x: Floats
    y: Floats
    amount: Floats
    previous: Numbers
    leaving: Floats  # per unit of demand, paid anywhere but at the previous station
    origin: Numbers  # the terminal's place in the caller's arrays
    tile_start: Numbers
    # by station
    station_x: Floats
    station_y: Floats
    capacity: Floats
    weights: Floats
    station_origin: Numbers
    station_number: Numbers  # the reverse of station_origin; 0 for a station that is off


@allocating
def new_scene(terminals: int, stations: int) -> Scene:
    rows, columns = terminals + WIDTH, stations + 1 + WIDTH
    return Scene(
        np.zeros(1, FACTS),
        np.zeros(rows),
        np.zeros(rows),
        np.empty(rows),
        np.empty(rows, np.uint32),
        np.empty(rows),
        np.empty(rows, np.uint32),
        np.empty(rows, np.uint32),
        np.zeros(columns),
        np.zeros(columns),
        np.zeros(columns),
        np.zeros(columns),
        np.zeros(columns, np.uint32),
        np.zeros(columns, np.uint32),
    )


@inlined
def amount_of(scene: Scene, terminal: int) -> float:
    return scene.amount[terminal] if scene.facts[0].has_demand else 1.0


@inlined
def add_station(
    scene: Scene, origin: int, x: float, y: float, capacity: float, weight: float
) -> None:
    """Append a station if it is on."""
    scene.station_number[origin] = NO_STATION
    if capacity > 0:
        scene.facts[0].stations += 1
        station = scene.facts[0].stations
        scene.station_x[station], scene.station_y[station] = x, y
        scene.capacity[station], scene.weights[station] = capacity, weight
        scene.station_origin[station], scene.station_number[origin] = origin, station


@inlined
def close_stations(scene: Scene) -> None:
    """Make the spare lanes behind the last station lose every comparison."""
    for spare in range(WIDTH):
        scene.weights[scene.facts[0].stations + 1 + spare] = -np.inf
