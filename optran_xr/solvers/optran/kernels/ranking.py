"""The pass over all terminals, which finds each one's best station under the current weights."""

from typing import NamedTuple

import numpy as np

from optran_xr.compiling.blocks import Arena, FloatBlock, IndexBlock, cut
from optran_xr.compiling.jit import expanded, inlined, kernel, signed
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
from optran_xr.solvers.optran.kernels.scene import NO_STATION, OPTIONS, TABLE, Scene, set_all
from optran_xr.solvers.optran.kernels.tables import (
    column_of,
    dense_costs,
    link_columns,
    link_costs,
    links_of,
)
from optran_xr.solvers.optran.kernels.tiles import sort_into_tiles

FEWEST_FOR_BAND = 128  # terminals per station
_TILE = 96
_EVERY_LANE = (1 << WIDTH) - 1


class Ranking(NamedTuple):
    best: IndexBlock
    value: FloatBlock  # cost − weight at the best station; inf if none is in range
    runner_up: FloatBlock  # the next lowest; with tiles, among the stations that could come first
    loss: FloatBlock  # at the best station; unset where it is as quickly worked out again
    shortlist: IndexBlock
    by_column: FloatBlock


@expanded
def new_ranking(arena: Arena, terminals: int, stations: int) -> Ranking:
    return Ranking(
        cut(arena, terminals + WIDTH, np.uint32),
        cut(arena, terminals + WIDTH, np.float64),
        cut(arena, terminals + WIDTH, np.float64),
        cut(arena, terminals + WIDTH, np.float64),
        cut(arena, stations + WIDTH, np.uint32),
        cut(arena, stations + WIDTH, np.float64),
    )


@kernel
def tile(scene: Scene) -> None:
    """Sort the terminals' positions and origins into tiles, where that pays."""
    facts = scene.facts
    facts.tiles = 0
    if TABLE:
        return
    # Among few stations, trying them all is quicker, and finds the runner-up that the band needs.
    wants_band = (
        scene.settings.half_alpha == 1 and facts.terminals >= FEWEST_FOR_BAND * facts.stations
    )
    if facts.stations >= (40 if wants_band else 10):
        facts.tiles = sort_into_tiles(
            scene.x, scene.y, scene.origin, facts.terminals, _TILE, scene.tile_start
        )


@inlined
def loss_at_best(scene: Scene, ranking: Ranking, terminal: int) -> float:
    return ranking.loss[terminal] if OPTIONS else loss_at(scene, terminal, ranking.best[terminal])


@kernel
def rank(scene: Scene, ranking: Ranking) -> None:
    """Rank the real stations for every terminal."""
    if TABLE:
        _rank_table(scene, ranking)
    else:
        _rank_tiles(scene, ranking)
    if scene.facts.has_leaving:
        _weigh_leaving(scene, ranking)


@inlined
def _rank_table(scene: Scene, ranking: Ranking) -> None:
    weights, costs = ranking.by_column, link_costs(scene)
    set_all(weights, scene.settings.columns + WIDTH, -np.inf)
    for station in range(1, scene.facts.stations + 1):
        weights[scene.station_origin[station]] = scene.weights[station]
    for terminal in range(scene.facts.terminals):
        first, stop = links_of(scene, terminal)
        if scene.settings.link_columns:
            link, lowest, runner_up = _rank_sparse_row(
                costs, link_columns(scene), weights, first, stop
            )
        else:
            link, lowest, runner_up = _rank_dense_row(costs, weights, first, stop)
        ranking.value[terminal], ranking.runner_up[terminal] = lowest, runner_up
        ranking.best[terminal] = NO_STATION
        if lowest < np.inf:
            ranking.best[terminal] = scene.station_number[column_of(scene, link, first)]
            ranking.loss[terminal] = costs[link]


@inlined
def _rank_sparse_row(
    costs: FloatBlock, columns: IndexBlock, weights: FloatBlock, first: int, stop: int
) -> tuple[int, float, float]:
    """The best link, its value, and the runner-up's."""
    best, lowest, runner_up = first, np.inf, np.inf
    for link in range(first, stop):
        value = costs[link] - weights[columns[link]]
        best += (link - best) * (value < lowest)
        runner_up = lesser(runner_up, greater(value, lowest))
        lowest = lesser(value, lowest)
    return best, lowest, runner_up


@inlined
def _rank_dense_row(
    costs: FloatBlock, weights: FloatBlock, first: int, stop: int
) -> tuple[int, float, float]:
    best, lowest, runner_up = spread(0.0), spread(np.inf), spread(np.inf)
    columns = lane_numbers()
    for link in range(first, stop, WIDTH):
        value = dense_costs(costs, link, stop) - load(weights, link - first)
        best, columns = where(value < lowest, columns, best), columns + WIDTH
        runner_up = lesser(runner_up, greater(value, lowest))
        lowest = lesser(value, lowest)
    least = least_lane(lowest)
    column = least_lane(where(lowest == least, best, np.inf))
    others = where(where(lowest == least, best, -1.0) == column, runner_up, lowest)
    return first + int(column), least, least_lane(others)


@inlined
def _rank_tiles(scene: Scene, ranking: Ranking) -> None:
    """A station is skipped only where a bound shows that it neither wins nor ties in the tile."""
    facts = scene.facts
    if facts.tiles == 0:
        for place in range(facts.stations):
            ranking.shortlist[place] = place + 1
    for number in range(max(facts.tiles, 1)):
        start, stop, listed = 0, facts.terminals, facts.stations
        if facts.tiles:
            start, stop = signed(scene.tile_start[number]), signed(scene.tile_start[number + 1])
            listed = _shortlist(
                scene, bounding_box(scene.x, scene.y, start, stop), ranking.shortlist
            )
        _rank_span(scene, ranking, start, stop, listed)


@kernel
def rank_again(scene: Scene, ranking: Ranking, station_of: IndexBlock, drift: float) -> None:
    """`rank` for a scene without options or tiles, whose weights have since moved apart by `drift`.

    A terminal that is still at its best station, which led by more than that, cannot have been
    overtaken or tied. It is skipped, and its `value` and `runner_up` are those of before.
    """
    for first in range(0, scene.facts.terminals, WIDTH):
        lead = load(ranking.runner_up, first) * (1 - 4 * TIE) - load(ranking.value, first)
        stayed = load(station_of, first) == load(ranking.best, first)
        if bits(drift * (1 + 4 * TIE) < lead) & bits(stayed) != _EVERY_LANE:
            _rank_span(scene, ranking, first, first + WIDTH, scene.facts.stations)


@inlined
def _rank_span(scene: Scene, ranking: Ranking, start: int, stop: int, listed: int) -> None:
    settings, squared_range = scene.settings, scene.settings.squared_range
    for first in range(start, stop, WIDTH):
        x, y = load(scene.x, first), load(scene.y, first)
        best, lowest, runner_up = spread(NO_STATION), spread(np.inf), spread(np.inf)
        least_loss = spread(0.0)
        for place in range(listed):
            station = ranking.shortlist[place]
            east, north = x - scene.station_x[station], y - scene.station_y[station]
            loss = path_losses(settings, squared_range, east, north)
            value = loss - scene.weights[station]
            least_loss = where(value < lowest, loss, least_loss)
            best = where(value < lowest, station, best)
            runner_up = lesser(runner_up, greater(value, lowest))
            lowest = lesser(value, lowest)
        store(ranking.best, first, best)
        store(ranking.value, first, lowest)
        store(ranking.runner_up, first, runner_up)
        if OPTIONS:
            store(ranking.loss, first, least_loss)


@inlined
def _shortlist(scene: Scene, box: Box, shortlist: IndexBlock) -> int:
    """List the stations that the favourite does not beat all over the box."""
    favourite = _favourite(scene, box)
    corners = corner_losses(scene, box, favourite)
    limit = np.finfo(np.float64).max
    if favourite != NO_STATION:
        limit = 4 * TIE * (max(corners) + abs(scene.weights[favourite])) - scene.weights[favourite]
    listed = 0
    for first in range(1, scene.facts.stations + 1, WIDTH):
        x, y = load(scene.station_x, first), load(scene.station_y, first)
        bound = extra_loss_bounds(scene, box, corners, x, y) - load(scene.weights, first)
        contenders = bits(bound <= limit)
        while contenders:
            shortlist[listed] = first + lowest_bit(contenders)
            listed, contenders = listed + 1, contenders & (contenders - 1)
    return listed


@inlined
def _favourite(scene: Scene, box: Box) -> int:
    """The best station at the centre of the box, of those that have all of it in range."""
    facts, settings = scene.facts, scene.settings
    centre_x, centre_y = 0.5 * (box.west + box.east), 0.5 * (box.south + box.north)
    lowest, best = spread(np.inf), spread(NO_STATION)
    for first in range(1, facts.stations + 1, WIDTH):
        x, y = load(scene.station_x, first), load(scene.station_y, first)
        value = path_losses(settings, np.inf, centre_x - x, centre_y - y)
        value = value - load(scene.weights, first)
        if OPTIONS and settings.squared_range < np.inf:
            across, up = greater(box.east - x, x - box.west), greater(box.north - y, y - box.south)
            value = where(across * across + up * up <= settings.squared_range, value, np.inf)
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
            loss = loss_at(scene, terminal, previous)
            _offer(ranking, terminal, previous, loss, loss - scene.weights[previous])


@kernel
def offer_dropping(scene: Scene, ranking: Ranking) -> None:
    """Add being unserved to the choices of every terminal that reaches a station."""
    for terminal in range(scene.facts.terminals):
        if ranking.value[terminal] < np.inf:
            value = leaving_for(scene, terminal, NO_STATION) - scene.weights[NO_STATION]
            _offer(ranking, terminal, NO_STATION, 0.0, value)


@inlined
def _offer(ranking: Ranking, terminal: int, station: int, loss: float, value: float) -> None:
    lowest = ranking.value[terminal]
    ranking.runner_up[terminal] = min(ranking.runner_up[terminal], max(value, lowest))
    if value < lowest:
        ranking.best[terminal], ranking.value[terminal] = station, value
        ranking.loss[terminal] = loss
