"""One station's own cell, cut from the domain by the stations that it has heard of."""

from collections.abc import Iterable, Sequence
from math import hypot
from typing import NamedTuple

_BORDER = -1
_BISECTIONS = 24
# A cell comes back in with this share of the squared distance to the nearest station.
_FOOTHOLD = 0.05


class Card(NamedTuple):
    """What one station says of itself, and others pass on."""

    address: int
    x: float
    y: float
    weight: float

    def power(self, x: float, y: float) -> float:
        return (x - self.x) ** 2 + (y - self.y) ** 2 - self.weight


class Corner(NamedTuple):
    """A corner of a convex cell, and who is across the side from here to the next corner."""

    x: float
    y: float
    across: int = _BORDER


def cut_cell(own: Card, others: Iterable[Card], domain: Sequence[Corner]) -> list[Corner]:
    """The part of a convex domain where no other station has less power. It may be empty."""
    cell = list(domain)
    for other in others:
        east, north = 2 * (other.x - own.x), 2 * (other.y - own.y)
        offset = other.power(0, 0) - own.power(0, 0)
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


def entry_weight(own: Card, others: Sequence[Card], domain: Sequence[Corner]) -> float:
    """A weight a little above the least that gives an empty cell some of the domain."""
    x, y, _ = domain[0]
    empty = own.weight
    holding = own.weight + own.power(x, y) - min(other.power(x, y) for other in others)
    for _ in range(_BISECTIONS):
        middle = (empty + holding) / 2
        if cut_cell(own._replace(weight=middle), others, domain):
            holding = middle
        else:
            empty = middle
    distances = [hypot(other.x - own.x, other.y - own.y) for other in others]
    return holding + _FOOTHOLD * min(filter(None, distances), default=0.0) ** 2


def next_hop(own: Card, neighbours: Sequence[Card], stranger: Card) -> Card:
    """Which of a station and its neighbours is nearest to a stranger."""
    return min([own, *neighbours], key=lambda at: hypot(at.x - stranger.x, at.y - stranger.y))


def area_and_edges(cell: Sequence[Corner]) -> tuple[float, dict[int, float]]:
    """A cell's area, and the length of its edge with each neighbour."""
    area, lengths = 0.0, {}
    for corner, after in zip(cell, [*cell[1:], *cell[:1]], strict=True):
        area += (corner.x - after.x) * (corner.y + after.y) / 2
        length = hypot(after.x - corner.x, after.y - corner.y)
        if corner.across != _BORDER and length > 0:
            lengths[corner.across] = length
    return abs(area), lengths
