"""The pass: each terminal's best station under the current weights."""

from typing import NamedTuple

import numpy as np

from optran_xr.compiling.blocks import cut
from optran_xr.compiling.jit import inlined, kernel, pasted, signed
from optran_xr.compiling.lanes import (
    WIDTH,
    bits,
    greater,
    lane_numbers,
    least_lane,
    lesser,
    load,
    lowest_bit,
    spread,
    store,
    where,
)
from optran_xr.solvers.optran.kernels.costs import (
    TIE,
    Box,
    bounding_box,
    corner_losses,
    extra_loss_bounds,
    leaving_for,
    loss_at,
    path_losses,
)
from optran_xr.solvers.optran.kernels.scene import NO_STATION, Arena, Floats, Numbers, Scene
from optran_xr.solvers.optran.kernels.tiles import sort_into_tiles

FEWEST_FOR_BAND = 128  # terminals per station
_TILE = 96
_EVERY_LANE = (1 << WIDTH) - 1


class Ranking(NamedTuple):
    best: Numbers
    value: Floats  # cost − weight at the best station; inf if none is in range
    runner_up: Floats  # the next lowest; with tiles, among the stations that could come first
    shortlist: Numbers


@pasted
def new_ranking(arena: Arena, terminals: int, stations: int) -> Ranking:
    return Ranking(
        cut(arena, terminals + WIDTH, np.uint32),
        cut(arena, terminals + WIDTH, np.float64),
        cut(arena, terminals + WIDTH, np.float64),
        cut(arena, stations + WIDTH, np.uint32),
    )


@kernel
def tile(scene: Scene) -> None:
    """Sort the terminals' positions and origins into tiles, where that pays."""
    facts = scene.facts
    facts.tiles = 0
    # Among few stations, trying them all is quicker, and finds the runner-up that the band needs.
    wants_band = facts.half_alpha == 1 and facts.terminals >= FEWEST_FOR_BAND * facts.stations
    if facts.stations >= (40 if wants_band else 10):
        facts.tiles = sort_into_tiles(
            scene.x, scene.y, scene.origin, facts.terminals, signed(_TILE), scene.tile_start
        )


@kernel
def rank(scene: Scene, ranking: Ranking) -> None:
    """Rank the real stations for every terminal. A station is skipped only where a bound shows
    that it neither wins nor ties anywhere in the tile."""
    facts = scene.facts
    if facts.tiles == 0:
        for place in range(facts.stations):
            ranking.shortlist[place] = place + 1
    for number in range(max(facts.tiles, 1)):
        start, stop, listed = 0, facts.terminals, facts.stations
        if facts.tiles:
            start, stop = scene.tile_start[number], scene.tile_start[number + 1]
            listed = _shortlist(
                scene, bounding_box(scene.x, scene.y, start, stop), ranking.shortlist
            )
        if facts.half_alpha == 1 and facts.squared_range == np.inf:
            _rank_span(scene, ranking, start, stop, listed, 1.0, np.inf)  # compiles branch-free
        else:
            _rank_span(scene, ranking, start, stop, listed, facts.half_alpha, facts.squared_range)
    if facts.has_leaving:
        _weigh_leaving(scene, ranking)


@kernel
def rank_again(scene: Scene, ranking: Ranking, station_of: Numbers, drift: float) -> None:
    """`rank` for a plain scene without tiles, whose weights have since moved apart by `drift`.

    A terminal that is still at its best station, which led by more than that, cannot have been
    overtaken or tied. It is skipped, and its `value` and `runner_up` are those of before.
    """
    for first in range(0, scene.facts.terminals, WIDTH):
        lead = load(ranking.runner_up, first) * (1 - 4 * TIE) - load(ranking.value, first)
        stayed = load(station_of, first) == load(ranking.best, first)
        if bits(drift * (1 + 4 * TIE) < lead) & bits(stayed) != _EVERY_LANE:
            _rank_span(scene, ranking, first, first + WIDTH, scene.facts.stations, 1.0, np.inf)


@inlined
def _rank_span(
    scene: Scene,
    ranking: Ranking,
    start: int,
    stop: int,
    listed: int,
    half_alpha: float,
    squared_range: float,
) -> None:
    for first in range(start, stop, WIDTH):
        x, y = load(scene.x, first), load(scene.y, first)
        best, lowest, runner_up = spread(NO_STATION), spread(np.inf), spread(np.inf)
        for place in range(listed):
            station = ranking.shortlist[place]
            east, north = x - scene.station_x[station], y - scene.station_y[station]
            value = path_losses(half_alpha, squared_range, east, north) - scene.weights[station]
            best = where(value < lowest, station, best)
            runner_up = lesser(runner_up, greater(value, lowest))
            lowest = lesser(value, lowest)
        store(ranking.best, first, best)
        store(ranking.value, first, lowest)
        store(ranking.runner_up, first, runner_up)


@inlined
def _shortlist(scene: Scene, box: Box, shortlist: Numbers) -> int:
    """List the stations that the favourite does not beat all over the box."""
    favourite = _favourite(scene, box)
    corners = corner_losses(scene, box, favourite)
    limit = np.finfo(np.float64).max
    if favourite != NO_STATION:
        limit = 4 * TIE * (max(corners) + abs(scene.weights[favourite])) - scene.weights[favourite]
    listed = 0
    for first in range(1, scene.facts.stations + 1, WIDTH):
        bound = extra_loss_bounds(scene, box, corners, first) - load(scene.weights, first)
        contenders = bits(bound <= limit)
        while contenders:
            shortlist[listed] = first + lowest_bit(contenders)
            listed, contenders = listed + 1, contenders & (contenders - 1)
    return listed


@inlined
def _favourite(scene: Scene, box: Box) -> int:
    """The best station at the centre of the box, of those that have all of it in range."""
    facts = scene.facts
    centre_x, centre_y = 0.5 * (box.west + box.east), 0.5 * (box.south + box.north)
    lowest, best = spread(np.inf), spread(NO_STATION)
    for first in range(1, facts.stations + 1, WIDTH):
        x, y = load(scene.station_x, first), load(scene.station_y, first)
        value = path_losses(facts.half_alpha, np.inf, centre_x - x, centre_y - y)
        value = value - load(scene.weights, first)
        if facts.squared_range < np.inf:
            across, up = greater(box.east - x, x - box.west), greater(box.north - y, y - box.south)
            value = where(across * across + up * up <= facts.squared_range, value, np.inf)
        best = where(value < lowest, lane_numbers() + first, best)
        lowest = lesser(value, lowest)
    return int(least_lane(where(lowest == least_lane(lowest), best, np.inf)))


@inlined
def _weigh_leaving(scene: Scene, ranking: Ranking) -> None:
    """Every station but the previous one is dearer by the same, so only that one can move up."""
    for terminal in range(scene.facts.terminals):
        previous, leaving = scene.previous[terminal], scene.leaving[terminal]
        if previous == NO_STATION:
            continue
        ranking.runner_up[terminal] += leaving
        if previous != ranking.best[terminal]:
            ranking.value[terminal] += leaving
            staying = loss_at(scene, terminal, previous) - scene.weights[previous]
            _offer(ranking, terminal, previous, staying)


@kernel
def offer_dropping(scene: Scene, ranking: Ranking) -> None:
    """Add being unserved to the choices of every terminal that reaches a station."""
    for terminal in range(scene.facts.terminals):
        if ranking.value[terminal] < np.inf:
            value = leaving_for(scene, terminal, NO_STATION) - scene.weights[NO_STATION]
            _offer(ranking, terminal, NO_STATION, value)


@inlined
def _offer(ranking: Ranking, terminal: int, station: int, value: float) -> None:
    lowest = ranking.value[terminal]
    ranking.runner_up[terminal] = min(ranking.runner_up[terminal], max(value, lowest))
    if value < lowest:
        ranking.best[terminal], ranking.value[terminal] = station, value


@kernel
def price_of_closed(scene: Scene, ranking: Ranking, x: float, y: float) -> float:
    """The largest weight at which a station at (x, y) would win no terminal."""
    facts = scene.facts
    price = spread(0.0)
    for first in range(0, facts.terminals, WIDTH):
        east, north = load(scene.x, first) - x, load(scene.y, first) - y
        cost = path_losses(facts.half_alpha, facts.squared_range, east, north)
        if facts.has_leaving:
            cost = cost + load(scene.leaving, first)
        value = load(ranking.value, first)
        saving = where(value < np.inf, cost - value, 0.0)
        price = lesser(price, where(lane_numbers() < facts.terminals - first, saving, 0.0))
    return least_lane(price)
