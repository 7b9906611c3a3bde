"""The compiled loop of the rule `a3`."""

import numpy as np
from numba import types

from optran_xr.arrays import Floats, Integers
from optran_xr.compiling.jit import entry_point
from optran_xr.solvers.problem import ABSENT, UNSERVED

_LINE, _TABLE = types.float64[::1], types.float64[:, ::1]
_SIGNATURE = _TABLE(
    types.int64[::1],
    types.Array(types.float64, 2, "C", readonly=True),
    *(_LINE, types.float64, types.int64, _LINE, _LINE, _LINE),
    types.int32[:, ::1],
    _TABLE,
)


@entry_point(_SIGNATURE)
def follow_events(
    rows: Integers,
    rsrp: Floats,
    offset: Floats,
    hysteresis: float,
    filters: int,
    seconds: Floats,
    wait: Floats,
    retained: Floats,
    chosen: Integers,
    kept: Floats,
) -> Floats:
    """Fill in `chosen[1 + snapshot, terminal]` for the rows snapshot × terminals + terminal.

    `rsrp` is over (station, row). `seconds`, the `wait` of a timer and the share that the filter
    has `retained` are by snapshot. A terminal's row of `kept` holds its cell, its `filters`
    filtered levels, and a neighbour and its start for each timer that runs; NaN is none. Returns
    `kept`, which is made wider when more timers run than it has room for.
    """
    stations, terminals, first_timer = len(offset), chosen.shape[1], 1 + filters
    level, started = np.empty(stations), np.full(stations, np.nan)
    highest = np.full(len(rows), -np.inf)
    for cell in range(stations):
        for column in range(len(rows)):
            highest[column] = max(highest[column], rsrp[cell, column] + offset[cell])
    for column in range(len(rows)):
        snapshot, terminal = divmod(rows[column], terminals)
        serving, now = chosen[snapshot, terminal], seconds[snapshot]
        # Most terminals have no better neighbour, and so need no look at each cell.
        own = rsrp[serving, column] + offset[serving] if serving >= 0 else -np.inf
        if not filters and own > -np.inf and highest[column] <= own + hysteresis:
            kept[terminal, first_timer:] = np.nan
            chosen[snapshot + 1, terminal], kept[terminal, 0] = serving, serving
            continue
        for cell in range(stations):
            level[cell] = rsrp[cell, column] + offset[cell]
        for cell in range(filters):
            earlier = kept[terminal, 1 + cell]
            if serving != ABSENT and np.isfinite(earlier + level[cell]):
                level[cell] += retained[snapshot] * (earlier - level[cell])
            kept[terminal, 1 + cell] = level[cell]

        # The timers count only if the terminal is still with the cell that they were started for.
        for place in range(first_timer, kept.shape[1], 2):
            if np.isnan(kept[terminal, place]):
                break
            if kept[terminal, 0] == serving:
                started[int(kept[terminal, place])] = kept[terminal, place + 1]
        kept[terminal, first_timer:] = np.nan

        has_link = serving >= 0 and level[serving] > -np.inf
        bar = level[serving] + hysteresis if has_link else -np.inf
        target, best, place = serving if has_link else UNSERVED, -np.inf, first_timer
        for cell in range(stations):
            if level[cell] > bar:
                since = now if np.isnan(started[cell]) else started[cell]
                if has_link and now - since < wait[snapshot]:
                    if place == kept.shape[1]:
                        kept = np.hstack((kept, np.full((terminals, 4), np.nan)))
                    kept[terminal, place], kept[terminal, place + 1] = cell, since
                    place += 2
                elif level[cell] > best:
                    target, best = cell, level[cell]
            started[cell] = np.nan
        if target != serving:
            kept[terminal, first_timer:] = np.nan
        chosen[snapshot + 1, terminal], kept[terminal, 0] = target, target
    return kept
