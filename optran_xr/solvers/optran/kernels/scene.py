"""One snapshot as the kernels see it.

Stations are numbered from 1. Station 0 stands for no station: as a previous station it means that
there was none, and as a choice that the terminal is unserved.
"""

from typing import NamedTuple

import numpy as np

from optran_xr.compiling.blocks import Arena, FloatBlock, IndexBlock, Record, cut
from optran_xr.compiling.jit import expanded, inlined
from optran_xr.compiling.lanes import WIDTH

NO_STATION = 0

# The kernels are compiled once for each kind of problem that is met, with these set to suit it.
TABLE = False  # the costs are a table's, and positions mean nothing
OPTIONS = True  # if not: squared distance, no range, no demands, no dropping and no load costs

FACTS = np.dtype(
    [
        ("terminals", np.int64),
        ("stations", np.int64),
        ("tiles", np.int64),  # 0 when every terminal is held against every station
        ("stride", np.float64),  # in a sample, the terminals that one stands for
        ("has_demand", np.bool_),  # if not, every `amount` is 1
        ("has_leaving", np.bool_),  # if not, `previous` and `leaving` are unset
        ("dropping", np.bool_),  # station 0 takes part, with a weight and a capacity
    ],
    align=True,
)


class Scene(NamedTuple):
    settings: Record
    facts: Record
    # by terminal
    x: FloatBlock
    y: FloatBlock
    amount: FloatBlock
    previous: IndexBlock
    leaving: FloatBlock  # per unit of demand, paid anywhere but at the previous station
    origin: IndexBlock  # the terminal's place in the caller's arrays
    tile_start: IndexBlock
    # by station
    station_x: FloatBlock
    station_y: FloatBlock
    capacity: FloatBlock
    weights: FloatBlock
    station_origin: IndexBlock
    station_number: IndexBlock  # the reverse of station_origin; 0 for a station that is off


@expanded
def new_scene(arena: Arena, settings: Record, terminals: int, stations: int) -> Scene:
    rows, columns = terminals + WIDTH, stations + 1 + WIDTH
    return Scene(
        settings,
        cut(arena, 1, FACTS)[0],
        cut(arena, rows, np.float64),
        cut(arena, rows, np.float64),
        cut(arena, rows, np.float64),
        cut(arena, rows, np.uint32),
        cut(arena, rows, np.float64),
        cut(arena, rows, np.uint32),
        cut(arena, rows, np.uint32),
        cut(arena, columns, np.float64),
        cut(arena, columns, np.float64),
        cut(arena, columns, np.float64),
        cut(arena, columns, np.float64),
        cut(arena, columns, np.uint32),
        cut(arena, columns, np.uint32),
    )


@inlined
def set_all(block: FloatBlock | IndexBlock, count: int, value: float) -> None:
    for index in range(count):
        block[index] = value


@inlined
def add_demand(total: float, error: float, amount: float) -> tuple[float, float]:
    """Kahan's sum and its rounding error. Added plainly, a million tenths look like a shortage."""
    corrected = amount - error
    grown = total + corrected
    return grown, (grown - total) - corrected


@inlined
def amount_of(scene: Scene, terminal: int) -> float:
    return scene.amount[terminal] if OPTIONS and scene.facts.has_demand else 1.0


@inlined
def add_station(
    scene: Scene, origin: int, x: float, y: float, capacity: float, weight: float
) -> None:
    """Append a station if it is on."""
    scene.station_number[origin] = NO_STATION
    if capacity > 0:
        scene.facts.stations += 1
        station = scene.facts.stations
        scene.station_x[station], scene.station_y[station] = x, y
        scene.capacity[station], scene.weights[station] = capacity, weight
        scene.station_origin[station], scene.station_number[origin] = origin, station


@inlined
def close_stations(scene: Scene) -> None:
    """Make the spare lanes behind the last station lose every comparison."""
    scene.station_x[NO_STATION] = scene.station_y[NO_STATION] = 0.0
    for spare in range(scene.facts.stations + 1, scene.facts.stations + 1 + WIDTH):
        scene.station_x[spare], scene.station_y[spare], scene.weights[spare] = 0.0, 0.0, -np.inf
