"""Cleaned fixes, terminal by terminal, from which any run of snapshots can be computed alone."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from optran_xr.arrays import Floats, Integers
from optran_xr.traces.fixes import Fixes, Reading, follows, keep
from optran_xr.traces.spool import PART_SIZE, Shelf
from optran_xr.traces.timeline import Timeline

# A terminal's rows in the fixes, and the times of the first and the last of them.
TRACK = np.dtype([("start", "i8"), ("stop", "i8"), ("first", "i8"), ("last", "i8")])


class Window(NamedTuple):
    """Consecutive snapshots, of only those terminals that may be present in them."""

    start: int
    terminals: Integers
    values: Floats  # x, y, perhaps demand and height, each over (snapshot, terminal)


def _coverage(fixes: Fixes, timeline: Timeline) -> tuple[Integers, Integers]:
    """The snapshots [begin, end) that are interpolated from each fix towards the next one."""
    elapsed = fixes["time"] - timeline.first
    after = elapsed // timeline.step + 1
    begin = after - (elapsed == (after - 1) * timeline.step)
    after[:-1] = np.where(fixes["joined"][1:], begin[1:], after[:-1])
    return begin.clip(0, timeline.length), after.clip(0, timeline.length)


def thin(fixes: Fixes, timeline: Timeline, max_gap: int, reading: Reading) -> Fixes:
    """Drop fixes that no snapshot needs, but leave at least one of every terminal.

    A measured terminal that is present only between two snapshots is moved to the nearer one. It
    stays absent if it has a track of several fixes and the step is longer than `max_gap`.
    """
    begin, end = _coverage(fixes, timeline)
    needed, starts = end > begin, ~follows(fixes)
    first_rows = np.flatnonzero(starts)
    sizes = np.diff(first_rows, append=len(fixes))
    missed = ~np.logical_or.reduceat(needed, first_rows)
    wanted = needed | (np.roll(needed, 1) & fixes["joined"])
    movable = missed & (reading.motion == "measured")
    if timeline.step > max_gap:
        movable &= ~np.logical_or.reduceat(fixes["joined"], first_rows)
    if len(rows := np.flatnonzero(movable.repeat(sizes))):
        time = fixes["time"][rows]
        nearest = timeline.at_or_after(time - timeline.step // 2).clip(max=timeline.length - 1)
        snapshot = timeline.first + timeline.step * nearest
        opens = ~fixes["joined"][rows]
        best = np.lexsort((np.abs(snapshot - time), np.cumsum(opens)))[opens]
        fixes["time"][rows[best]] = snapshot[best]
        wanted[rows[best]] = True
    wanted[first_rows[missed & ~movable]] = True
    reading.counts["moved_to_snapshot"] += int(movable.sum())
    reading.counts["between_snapshots"] += int((missed & ~movable).sum())
    if 2 * np.count_nonzero(wanted) > len(fixes) and not len(rows):
        return fixes  # too little to gain for a copy
    fixes["joined"] &= np.roll(needed, 1)
    return keep(fixes, wanted)


def ranges(starts: Integers, stops: Integers) -> tuple[Integers, Integers]:
    """Every number in each range [start, stop), and the index of its range."""
    sizes = stops - starts
    owner = np.repeat(np.arange(len(sizes)), sizes)
    return np.arange(len(owner)) + (stops - np.cumsum(sizes))[owner], owner


def first_after(times: Integers, low: Integers, high: Integers, time: int) -> Integers:
    """A binary search in every range [low, high) at once."""
    low, high = low.copy(), high.copy()
    while len(open_ := np.flatnonzero(low < high)):
        middle = (low[open_] + high[open_]) // 2
        later = times[middle] > time
        high[open_[later]] = middle[later]
        low[open_[~later]] = middle[~later] + 1
    return low


@dataclass(frozen=True)
class Tracks:
    """The fixes of each terminal, with an index of the type TRACK."""

    shelf: Shelf
    timeline: Timeline
    variables: tuple[str, ...]

    def most_at_once(self) -> int:
        """An upper bound on the number of terminals in one snapshot."""
        index = self.shelf.arrays()[1]
        gone = np.searchsorted(np.sort(index["last"]), np.sort(index["first"]))
        return int((np.arange(1, len(index) + 1) - gone).max())

    def window(self, start: int, stop: int) -> Window:
        """Snapshots [start, stop). Positions are interpolated; demand holds until the next fix."""
        stored, index = self.shelf.arrays()
        step = self.timeline.step
        timeline = Timeline(self.timeline.first + start * step, step, stop - start)
        last = timeline.first + (timeline.length - 1) * step
        terminals = np.flatnonzero((index["first"] <= last) & (index["last"] >= timeline.first))
        low, high = index["start"][terminals], index["stop"][terminals]
        low, high = (
            np.maximum(first_after(stored["time"], low, high, timeline.first) - 1, low),
            np.minimum(first_after(stored["time"], low, high, last) + 1, high),
        )
        values = np.full((len(self.variables), timeline.length, len(terminals)), np.nan)
        width = max(1, PART_SIZE // timeline.length)
        for first in range(0, len(terminals), width):
            some = slice(first, first + width)
            rows, column = ranges(low[some], high[some])
            self._interpolate(np.asarray(stored).take(rows), first + column, timeline, values)
        return Window(start, terminals, values)

    def _interpolate(
        self, fixes: Fixes, column: Integers, timeline: Timeline, values: Floats
    ) -> None:
        fixes["joined"] &= follows(fixes)
        snapshot, fix = ranges(*_coverage(fixes, timeline))
        following = np.minimum(fix + 1, len(fixes) - 1)
        time = fixes["time"].copy()
        # A fix before a gap covers only a snapshot at its own time, so the fraction is 0.
        leg = np.maximum(time[following] - time[fix], 1)
        fraction = (timeline.first + timeline.step * snapshot - time[fix]) / leg
        cell = snapshot * values.shape[2] + column[fix]
        for layer, name in zip(values, self.variables, strict=True):
            known = fixes[name].copy()
            value = known[fix]
            if name != "demand":
                change = known[following] - value
                value += fraction * (np.nan_to_num(change) if name == "height" else change)
            layer.reshape(-1)[cell] = value

    def layer(self, variable: str, start: int, stop: int) -> Floats:
        """Snapshots [start, stop) of one variable, over (snapshot, terminal)."""
        return replace(self, variables=(variable,)).dense(start, stop)[0]

    def dense(self, start: int, stop: int) -> Floats:
        """Snapshots [start, stop) of all terminals, over (variable, snapshot, terminal)."""
        window, terminals = self.window(start, stop), len(self.shelf.arrays()[1])
        if len(window.terminals) == terminals:
            return window.values
        values = np.full((len(self.variables), stop - start, terminals), np.nan)
        values[:, :, window.terminals] = window.values
        return values
