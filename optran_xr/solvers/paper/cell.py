"""The geometry that a station does for itself: its cell among the stations it knows."""

from collections.abc import Iterable, Sequence
from math import hypot
from typing import NamedTuple

_BORDER = -1
_BISECTIONS = 24
# A station without a cell raises its weight past the least that gives it one, by this share of the
# squared distance to the nearest station.
_ENTRY_MARGIN = 0.05


class Advert(NamedTuple):
    """What a station advertises about itself. Other stations pass it on."""

    address: int
    x: float
    y: float
    weight: float

    def power_distance(self, x: float, y: float) -> float:
        return (x - self.x) ** 2 + (y - self.y) ** 2 - self.weight


class Corner(NamedTuple):
    """A corner of a convex cell, and the neighbour across the side that leads to the next one."""

    x: float
    y: float
    across: int = _BORDER


def cut_cell(own: Advert, others: Iterable[Advert], domain: Sequence[Corner]) -> list[Corner]:
    """The part of a convex domain where no other station has a smaller power distance.

    The list of corners is empty if there is no such part.
    """
    cell = list(domain)
    for other in others:
        east, north = 2 * (other.x - own.x), 2 * (other.y - own.y)
        offset = other.power_distance(0, 0) - own.power_distance(0, 0)
        leads = [offset - east * x - north * y for x, y, _ in cell]
        if min(leads) >= 0:
            continue
        kept = []
        for index, (corner, lead) in enumerate(zip(cell, leads, strict=True)):
            after, lead_after = cell[index + 1 - len(cell)], leads[index + 1 - len(cell)]
            if lead > 0:
                kept.append(corner)
            if (lead > 0) != (lead_after > 0):
                share = lead / (lead - lead_after)
                x = corner.x + share * (after.x - corner.x)
                y = corner.y + share * (after.y - corner.y)
                kept.append(Corner(x, y, other.address if lead > 0 else corner.across))
        if not (cell := kept):
            break
    return cell


def entry_weight(own: Advert, others: Sequence[Advert], domain: Sequence[Corner]) -> float:
    """A weight just above the least with which a station that has no cell would get one."""
    x, y, _ = domain[0]
    too_low = own.weight
    sufficient = (
        own.weight + own.power_distance(x, y) - min(other.power_distance(x, y) for other in others)
    )
    for _ in range(_BISECTIONS):
        middle = (too_low + sufficient) / 2
        if cut_cell(own._replace(weight=middle), others, domain):
            sufficient = middle
        else:
            too_low = middle
    distances = [hypot(other.x - own.x, other.y - own.y) for other in others]
    return sufficient + _ENTRY_MARGIN * min(filter(None, distances), default=0.0) ** 2


def next_hop(own: Advert, neighbours: Sequence[Advert], destination: Advert) -> Advert:
    """Greedy geographic routing: of a station and its neighbours, the nearest to `destination`."""
    return min([own, *neighbours], key=lambda at: hypot(at.x - destination.x, at.y - destination.y))


def area_and_edges(cell: Sequence[Corner]) -> tuple[float, dict[int, float]]:
    """A cell's area, and the length of its edge with each neighbour."""
    area, lengths = 0.0, {}
    for corner, after in zip(cell, [*cell[1:], *cell[:1]], strict=True):
        area += (corner.x - after.x) * (corner.y + after.y) / 2
        length = hypot(after.x - corner.x, after.y - corner.y)
        if corner.across != _BORDER and length > 0:
            lengths[corner.across] = length
    return abs(area), lengths
