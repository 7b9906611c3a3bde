"""Finds fixes that a terminal cannot have reached. All fixes here are sorted, and in metres."""

from bisect import bisect
from itertools import pairwise

import numpy as np

from optran_xr.arrays import Flags, Floats
from optran_xr.traces.fixes import Fixes, follows, since_last
from optran_xr.traces.options import SECOND

_LONG_JUMP = 50e3
TOP_SPEED = 400.0  # faster than airliners


def _hops(fixes: Fixes) -> tuple[Floats, Floats]:
    """Metres and seconds from each fix's predecessor; no metres for a terminal's first fix."""
    metres = np.sqrt(since_last(fixes["x"]) ** 2 + since_last(fixes["y"]) ** 2)
    return metres * follows(fixes), np.abs(since_last(fixes["time"])) / SECOND


def find_glitches(fixes: Fixes, planned: bool) -> Fixes:
    """Fixes after a jump of over 50 km that is too fast or, if measured, reversed at once."""
    metres, seconds = _hops(fixes)
    jumps = np.flatnonzero(metres > _LONG_JUMP)
    if not len(jumps):
        return fixes[:0].copy()
    fast = metres[jumps] > TOP_SPEED * seconds[jumps]
    before, after = fixes.take(jumps - 1), fixes.take(jumps + 1, mode="clip")
    detour = np.hypot(after["x"] - before["x"], after["y"] - before["y"])
    undone = fixes["joined"][jumps] & after["joined"] & (20 * detour < metres[jumps])
    suspects = jumps[fast | (undone & (not planned))]
    # The jump back from a glitch ends at a good fix, and so does a jump from a bad first fix.
    suspects = suspects[np.diff(suspects, prepend=-2) > 1]
    starts_track = ~follows(fixes)[suspects - 1] & ~np.isin(suspects + 1, jumps)
    return fixes.take(suspects - starts_track)


def within_speed(fixes: Fixes, max_speed: float, max_gap: int) -> Flags:
    """Which fixes to keep so that no terminal exceeds `max_speed` between them."""
    metres, seconds = _hops(fixes)
    after_gap = ~follows(fixes) | (seconds > max_gap / SECOND)
    too_fast = metres > max_speed * seconds
    wanted = np.ones(len(fixes), bool)
    terminal = fixes["terminal"].copy()
    for suspect in np.unique(terminal[too_fast]):
        track = slice(*np.searchsorted(terminal, [suspect, suspect + 1]))
        cuts = np.flatnonzero(too_fast[track] | after_gap[track])
        wanted[track] = _consistent(fixes[track], cuts.tolist(), max_speed)
    return wanted


def _consistent(track: Fixes, cuts: list[int], max_speed: float) -> Flags:
    """Keep the stretches between cuts, longest first, as far as `max_speed` can reach them."""
    kept = np.zeros(len(track), bool)
    ends: list[int] = []
    x, y, time = track["x"], track["y"], track["time"]
    for start, stop in sorted(pairwise([*cuts, len(track)]), key=lambda pair: pair[0] - pair[1]):
        rows = np.arange(start, stop)
        place = bisect(ends, start)
        for neighbour in ends[max(place - 1, 0) : place + 1]:
            metres = np.hypot(x[rows] - x[neighbour], y[rows] - y[neighbour])
            rows = rows[metres <= max_speed * np.abs(time[rows] - time[neighbour]) / SECOND]
        if len(rows):
            kept[rows] = True
            ends[place:place] = [rows[0], rows[-1]]
    return kept
