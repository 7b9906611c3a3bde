"""Shared by ns-2, ns-3 and BonnMotion, which give each path exactly, by its corners."""

import numpy as np

from optran_xr.traces.fixes import Fixes, Reading
from optran_xr.traces.options import FOREVER, SECOND

Corner = tuple[float, float, float, int]  # seconds, x, y, line


def path_fixes(reading: Reading, terminal: int, corners: list[Corner] | np.ndarray) -> Fixes:
    """A path from its corners, in order of time. The terminal stays at the last one.

    Of corners at one time, the terminal arrives at the first and leaves from the last: it jumps.
    """
    seconds, x, y, line = np.asarray(corners, float).T
    time = reading.nanoseconds(seconds, line.astype(int))
    arrives, leaves = np.diff(time, prepend=time[0]) > 1, np.diff(time, append=FOREVER) > 0
    reading.cover(int(time[0]), int(time[-1]))
    rows = np.append(np.flatnonzero(arrives | leaves), -1)
    time = np.append((time - ~leaves)[rows[:-1]], FOREVER - 1)
    return reading.fixes(terminal, time, x[rows], y[rows], line[rows])


def settle_timeline(reading: Reading, *, round_up: bool) -> None:
    """Snapshots are a second apart, unless the run lasts under two seconds."""
    reading.motion = "planned"
    first, last = reading.span or (0, 0)
    period = SECOND
    while 0 < last - first < 2 * period and period > 1000:
        period //= 10
    if round_up:  # so that the last snapshot shows where everybody ends
        last += (first - last + 1000) % period - 1000
    reading.period, reading.span = period, (first, min(max(first, last), FOREVER - 1))


def node_prefixes(stems: list[str]) -> list[str]:
    """Node numbers start again in each file, so among several they carry the file's name."""
    return [f"{stem}/" for stem in stems] if len(stems) > 1 else [""]
