"""The loops over links. Rows are (time, terminal), and each row's links ascend by station.

`before` leads from a link to the same terminal's link with the same station one snapshot earlier.
Where there is none it leads to one spare place past the last link, so that no loop has to branch.
"""

import numpy as np

from optran_xr.arrays import Flags, Floats, Integers
from optran_xr.compiling.jit import entry_point

# No factor of a path's likelihood is under exp(−100), so that products of a few never underflow.
_LARGEST_EXPONENT = 100.0


@entry_point(None)
def mark_near_best(
    starts: Integers, station: Integers, cost: Floats, prices: Floats, reach: float, near: Flags
) -> None:
    """Mark the links whose cost + price is within `reach` of the least in their row."""
    terminals = (len(starts) - 1) // len(prices)
    for row in range(len(starts) - 1):
        price, first, stop = prices[row // terminals], starts[row], starts[row + 1]
        least = np.inf
        for link in range(np.uint64(first), np.uint64(stop)):
            least = min(least, cost[link] + price[np.uint32(station[link])])
        for link in range(np.uint64(first), np.uint64(stop)):
            near[link] = cost[link] + price[np.uint32(station[link])] <= least + reach


@entry_point(None)
def find_chosen(starts: Integers, station: Integers, chosen: Integers, links: Integers) -> None:
    """The link from each row to its `chosen` station, or −1."""
    for row in range(len(chosen)):
        links[row] = -1
        for link in range(starts[row], starts[row + 1]):
            if station[link] == chosen[row]:
                links[row] = link
                break


@entry_point(None)
def copy_marked(
    starts: Integers,
    station: Integers,
    cost: Floats,
    marked: Flags,
    new_starts: Integers,
    new_station: Integers,
    new_cost: Floats,
) -> None:
    """The marked links as a table of their own. Its arrays need one place to spare."""
    count = np.uint64(0)
    for row in range(len(starts) - 1):
        new_starts[row] = count
        for link in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            new_station[count], new_cost[count] = station[link], cost[link]
            count += np.uint64(marked[link])
    new_starts[-1] = count


@entry_point(None)
def join_snapshots(
    starts: Integers, station: Integers, terminals: int, link_to: Integers, before: Integers
) -> None:
    """Fill `before`. `link_to` has a place for each station, and holds the spare link in each."""
    spare = len(station)
    before[: starts[terminals]] = spare
    for row in range(terminals, len(starts) - 1):
        first, stop = np.uint64(starts[row - terminals]), np.uint64(starts[row - terminals + 1])
        for link in range(first, stop):
            link_to[np.uint32(station[link])] = link
        for link in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            before[link] = link_to[np.uint32(station[link])]
        for link in range(first, stop):
            link_to[np.uint32(station[link])] = spare


@entry_point(None)
def pass_forward(
    starts: Integers,
    station: Integers,
    cost: Floats,
    before: Integers,
    prices: Floats,
    handover_cost: float,
    behind: Floats,
    added: Floats,
) -> None:
    """The shortest paths up to each snapshot.

    `behind` is how much more the shortest path that ends in a link costs than its terminal's
    shortest of all. `added` is what each snapshot adds to the sum of those shortest paths.
    """
    terminals = (len(starts) - 1) // len(prices)
    behind[-1] = np.inf
    for snapshot in range(len(prices)):
        price, total = prices[snapshot], 0.0
        for row in range(snapshot * terminals, (snapshot + 1) * terminals):
            first, stop = np.uint64(starts[row]), np.uint64(starts[row + 1])
            was_served = snapshot > 0 and starts[row - terminals] < starts[row - terminals + 1]
            change, least = handover_cost if was_served else 0.0, np.inf
            for link in range(first, stop):
                arrival = min(behind[before[link]], change)
                behind[link] = cost[link] + price[np.uint32(station[link])] + arrival
                least = min(least, behind[link])
            for link in range(first, stop):
                behind[link] -= least
            total += least if first < stop else 0.0
        added[snapshot] = total


@entry_point(None)
def pass_backward(
    starts: Integers,
    station: Integers,
    cost: Floats,
    before: Integers,
    prices: Floats,
    handover_cost: float,
    behind: Floats,
    ahead: Floats,
    detour: Floats,
) -> None:
    """The shortest paths from each snapshot on.

    `ahead` is the cost to go after a link, less a constant for its row. `detour` is how much more
    the shortest path through a link costs than its terminal's shortest of all.
    """
    terminals = (len(starts) - 1) // len(prices)
    ahead[:] = handover_cost
    for snapshot in range(len(prices) - 1, -1, -1):
        price = prices[snapshot]
        for row in range(snapshot * terminals, (snapshot + 1) * terminals):
            first, stop = np.uint64(starts[row]), np.uint64(starts[row + 1])
            least_onward = least_through = np.inf
            for link in range(first, stop):
                onward = cost[link] + price[np.uint32(station[link])] + ahead[link]
                least_onward = min(least_onward, onward)
                least_through = min(least_through, behind[link] + ahead[link])
            for link in range(first, stop):
                onward = cost[link] + price[np.uint32(station[link])] + ahead[link]
                ahead[before[link]] = min(onward - least_onward, handover_cost)
                detour[link] = behind[link] + ahead[link] - least_through


@entry_point(None)
def build_trellis(
    starts: Integers,
    station: Integers,
    before: Integers,
    behind: Floats,
    handover_cost: float,
    temperature: float,
    settled: Floats,
    place: Integers,
    ends: Integers,
    nodes: Integers,
    factors: Floats,
) -> None:
    """Write the arrays of a `Trellis`, whose docstring says what they hold.

    A row with one link, after a row with at most one, leaves nothing to choose. It is counted in
    `settled` and gets no node. `place` receives the node of each link that a later one may stay
    on, and must hold 0, the spare node, for all others. `factors` receives logarithms.
    """
    snapshots, stations = settled.shape
    terminals = (len(starts) - 1) // snapshots
    node, choice = 1, 0
    for snapshot in range(snapshots):
        for row in range(snapshot * terminals, (snapshot + 1) * terminals):
            first, stop = starts[row], starts[row + 1]
            earlier = starts[row - terminals + 1] - starts[row - terminals] if snapshot else 0
            if stop - first <= 1 and (earlier <= 1 or first == stop):
                if first < stop:
                    settled[snapshot, station[first]] += 1
                continue
            earlier_choice = nodes[2, place[starts[row - terminals]]] if earlier > 1 else 0
            choice += 1
            for link in range(first, stop):
                own = min(behind[link] / temperature, _LARGEST_EXPONENT)
                staying = behind[before[link]]
                arrival = min(staying, handover_cost)
                stay, enter = -np.inf, 0.0
                if earlier > 1:
                    enter = -min((handover_cost - arrival) / temperature, _LARGEST_EXPONENT)
                    if staying < np.inf:
                        stay = -min((staying - arrival) / temperature, _LARGEST_EXPONENT)
                        stay += min(staying / temperature, _LARGEST_EXPONENT)
                nodes[0, node] = snapshot * stations + station[link]
                nodes[1, node] = place[before[link]]
                nodes[2, node], nodes[3, node] = choice, earlier_choice
                factors[0, node], factors[1, node] = stay - own, enter - own
                place[link] = node if stop - first > 1 else 0
                node += 1
        ends[snapshot + 1] = node


@entry_point(None)
def expect_loads(
    ends: Integers,
    nodes: Integers,
    factors: Floats,
    discount: Floats,
    work: Floats,
    sums: Floats,
    leaving: Floats,
    load: Floats,
) -> None:
    """The forward-backward algorithm on a trellis: add each node's probability to its `load`.

    `discount` is exp(−change in price / temperature) for each (snapshot, station). The product of
    `sums` is the likelihood of all paths. `work[2]` is left holding the nodes' probabilities.
    """
    cell, before, choice, earlier_choice = nodes[0], nodes[1], nodes[2], nodes[3]
    stay, enter = factors[0], factors[1]
    share, stayed, probability = work[0], work[1], work[2]
    share[0], sums[:], leaving[:] = 0.0, 0.0, 1.0
    for snapshot in range(len(ends) - 1):
        first, stop = np.uint64(ends[snapshot]), np.uint64(ends[snapshot + 1])
        for node in range(first, stop):
            staying = stay[node] * share[before[node]]
            arriving = staying + enter[node]
            stayed[node], probability[node] = staying / arriving, 0.0
            share[node] = arriving * discount[cell[node]]
            sums[choice[node]] += share[node]
        for node in range(first, stop):
            share[node] /= sums[choice[node]]
    for snapshot in range(len(ends) - 2, -1, -1):
        for node in range(np.uint64(ends[snapshot]), np.uint64(ends[snapshot + 1])):
            here = probability[node] + leaving[choice[node]] * share[node]
            probability[node] = here
            load[cell[node]] += here
            probability[before[node]] = here * stayed[node]
            leaving[earlier_choice[node]] -= here * stayed[node]
    sums[0] = 1.0


@entry_point(None)
def take_slots(
    slots: Floats,
    totals: Floats,
    station: Integers,
    capacity: Integers,
    prices: Floats,
    blur: float,
    load: Floats,
) -> float:
    """The loads that stations choose at these prices, and the sum of what they gain by them.

    A slot is taken gradually, as the price passes within `blur` of its cost, so that the gain is
    smooth. No price is under the first slot's cost, so slots of that cost need no blur.
    """
    gain = 0.0
    for cell in range(len(prices)):
        row, price = station[cell] % len(slots), prices[cell]
        costs = slots[row, : capacity[cell]]
        surely_taken = max(price - blur, slots[row, 0])
        taken = np.searchsorted(costs, surely_taken, side="right")
        gain += taken * price - totals[row, taken]
        load[cell] = taken
        for slot in range(taken, len(costs)):
            past = price + blur - costs[slot]
            if past <= 0:
                break
            gain += past * past / (4 * blur)
            load[cell] += past / (2 * blur)
    return gain
