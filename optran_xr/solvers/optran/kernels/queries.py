"""Questions about one terminal or one station, which a pass does not answer."""

import numpy as np

from optran_xr.compiling.blocks import FloatBlock, IndexBlock
from optran_xr.compiling.jit import kernel
from optran_xr.compiling.lanes import (
    WIDTH,
    bits,
    lane_numbers,
    least_lane,
    lesser,
    load,
    lowest_bit,
    spread,
    where,
)
from optran_xr.solvers.optran.kernels.costs import (
    leaving_for,
    listed_slot_cost,
    loss_at,
    path_losses,
)
from optran_xr.solvers.optran.kernels.ranking import Ranking
from optran_xr.solvers.optran.kernels.scene import NO_STATION, TABLE, Scene, set_all
from optran_xr.solvers.optran.kernels.tables import column_of, link_costs, links_of

SAMPLES = 64


@kernel
def list_within(scene: Scene, terminal: int, limit: float, found: IndexBlock) -> tuple[int, float]:
    """List the stations at which loss − weight is at most `limit`, in the order of their numbers.

    Return how many they are, and the least of any station.
    """
    count, least = 0, np.inf
    if TABLE:
        first, stop = links_of(scene, terminal)
        for link in range(first, stop):
            station = scene.station_number[column_of(scene, link, first)]
            if station != NO_STATION:
                value = link_costs(scene)[link] - scene.weights[station]
                found[count] = station
                count, least = count + (value <= limit), lesser(value, least)
        return count, least
    settings, lowest = scene.settings, spread(np.inf)
    x, y = scene.x[terminal], scene.y[terminal]
    for first in range(1, scene.facts.stations + 1, WIDTH):
        east, north = x - load(scene.station_x, first), y - load(scene.station_y, first)
        losses = path_losses(settings, settings.squared_range, east, north)
        values = losses - load(scene.weights, first)
        within, lowest = bits(values <= limit), lesser(values, lowest)
        while within:
            found[count] = first + lowest_bit(within)
            count, within = count + 1, within & (within - 1)
    return count, least_lane(lowest)


@kernel
def list_ties(scene: Scene, terminal: int, limit: float, found: IndexBlock) -> int:
    """`list_within` for the whole cost − weight, with being unserved among the choices."""
    leaving = leaving_for(scene, terminal, NO_STATION)
    count, _ = list_within(scene, terminal, limit - leaving, found)
    if leaving:
        previous = scene.previous[terminal]
        if limit - leaving < loss_at(scene, terminal, previous) - scene.weights[previous] <= limit:
            found[count], count = previous, count + 1
    if scene.facts.dropping and leaving - scene.weights[NO_STATION] <= limit:
        found[count], count = NO_STATION, count + 1
    return count


@kernel
def price_columns(scene: Scene, ranking: Ranking) -> None:
    """What `price_of_closed` needs of a table, for all its stations in one pass."""
    prices = ranking.by_column
    set_all(prices, scene.settings.columns, np.inf)
    for terminal in range(scene.facts.terminals):
        if ranking.value[terminal] < np.inf:
            first, stop = links_of(scene, terminal)
            offset = leaving_for(scene, terminal, NO_STATION) - ranking.value[terminal]
            for link in range(first, stop):
                column = column_of(scene, link, first)
                prices[column] = lesser(link_costs(scene)[link] + offset, prices[column])


@kernel
def price_of_closed(scene: Scene, ranking: Ranking, origin: int, x: float, y: float) -> float:
    """The largest weight at which a station that is off would win no terminal."""
    facts, settings = scene.facts, scene.settings
    highest = 0.0 - listed_slot_cost(settings, origin, 0)
    if TABLE:
        return min(ranking.by_column[origin], highest)
    price = spread(highest)
    for first in range(0, facts.terminals, WIDTH):
        east, north = load(scene.x, first) - x, load(scene.y, first) - y
        cost = path_losses(settings, settings.squared_range, east, north)
        if facts.has_leaving:
            cost = cost + load(scene.leaving, first)
        value = load(ranking.value, first)
        saving = where(value < np.inf, cost - value, highest)
        price = lesser(price, where(lane_numbers() < facts.terminals - first, saving, highest))
    return least_lane(price)


@kernel
def quantile(samples: FloatBlock, share: float) -> float:
    """The least of the first SAMPLES values that has more than this share of them below it."""
    answer = np.inf
    for sample in range(SAMPLES):
        below = 0
        for other in range(SAMPLES):
            below += samples[other] < samples[sample]
        if below > share * SAMPLES:
            answer = min(answer, samples[sample])
    return answer
