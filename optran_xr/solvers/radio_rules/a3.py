"""Handover on event A3 of 3GPP TS 36.331: a neighbour becomes better than the serving cell."""

from collections.abc import Mapping
from math import inf
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from optran_xr.arrays import Floats, Integers
from optran_xr.errors import InputError
from optran_xr.labels import aligned, places
from optran_xr.solvers.problem import UNSERVED
from optran_xr.solvers.radio_rules.strongest import strongest

if TYPE_CHECKING:
    from optran_xr.solvers.heuristics import Snapshot

# Seconds since 1970 are only this exact, and a clock that adds up steps is no better.
_SAME_TIME = 1e-6


def rule(
    snapshot: "Snapshot",
    *,
    hysteresis: float = 3.0,
    time_to_trigger: float = 0.256,
    offsets: Any = None,
) -> Integers:
    """Leave a cell when another has been better by `hysteresis` dB for `time_to_trigger` seconds.

    Cells are compared by received power plus their offset in dB. Each neighbour has its own timer,
    which starts at the first snapshot in which it is better. Where snapshots are further apart
    than `time_to_trigger`, the timer is taken to have run out between them: to wait for the next
    would make the rule far slower than it is. A terminal that is new, or has lost its link, takes
    the best cell at once.

    `offsets` is an array or a DataArray over station, or a mapping from some labels to numbers.
    """
    bias = check(snapshot.station_labels, hysteresis, time_to_trigger, offsets)[:, None]
    now, count = snapshot.seconds, len(snapshot.ids)
    step = now - snapshot.memory.get("seconds", now)
    wait = 0 if step > time_to_trigger + _SAME_TIME else time_to_trigger - _SAME_TIME
    # For each terminal: its cell, and then a neighbour and its start for each timer that runs.
    timers = snapshot.memory.get("by_terminal", np.full((count, 1), np.nan))
    chosen, running = np.full(count, UNSERVED, np.int32), []
    for terminals, power in snapshot.channel.powers():
        level, serving, columns = power + bias, snapshot.previous[terminals], range(len(terminals))
        own = np.where(serving >= 0, level[serving, columns], -inf)
        column, cell = np.nonzero((level > np.where(own > -inf, own + hysteresis, inf)).T)
        since = _started(timers[terminals[column]], serving[column], cell, now)
        due = now - since >= wait
        eligible = np.tile(own == -inf, (len(level), 1))
        eligible[cell[due], column[due]] = True
        moves = np.asarray(eligible.any(axis=0))
        target = serving.copy()
        target[moves] = strongest(np.where(eligible[:, moves], level[:, moves], -inf))
        chosen[terminals] = target
        running.append(np.stack([terminals[column], cell, since])[:, ~moves[column]])
    snapshot.memory.update(seconds=now, by_terminal=_as_rows(chosen, *np.hstack(running)))
    return chosen


def check(
    station_labels: Any, hysteresis: Any = 0.0, time_to_trigger: Any = 0.0, offsets: Any = None
) -> Floats:
    """Refuse settings that cannot be used, and return each station's offset."""
    for name, value in (("hysteresis", hysteresis), ("time_to_trigger", time_to_trigger)):
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < inf:
            unit = "dB" if name == "hysteresis" else "seconds"
            raise InputError(f"{name} must be a number of {unit}, at least 0, not {value!r}.")
    bias = np.zeros(len(station_labels))
    named: Any = slice(None)
    if offsets is None:
        return bias
    labels = pd.Index(station_labels)
    if isinstance(offsets, Mapping):
        try:
            named = places(labels, pd.Index(list(offsets)), "offsets", "station")
        except InputError as error:
            known = set(map(str, labels))
            unknown = next((key for key in offsets if str(key) not in known), None)
            raise InputError(f"offsets names {unknown!r}, which is not a station.") from error
        values = list(offsets.values())
    else:
        values = aligned(offsets, "offsets", station=labels)
    try:
        bias[named] = values
    except (TypeError, ValueError):
        bias[:] = np.nan
    if not np.isfinite(bias).all():
        raise InputError(f"offsets must be finite numbers of dB, not {offsets!r:.80}.")
    return bias


def _started(timers: Floats, serving: Integers, cell: Any, now: float) -> Floats:
    """When each of these cells became better than the serving one."""
    same = (timers[:, 1::2] == cell[:, None]) & (timers[:, 0] == serving)[:, None]
    return np.min(timers[:, 2::2], axis=1, where=same, initial=now)


def _as_rows(chosen: Integers, terminal: Floats, cell: Floats, since: Floats) -> Floats:
    """The timers, which are in the order of their terminals, as one row for each terminal."""
    row = terminal.astype(np.intp)
    slot = np.arange(len(row)) - np.searchsorted(row, row)
    rows = np.full((len(chosen), 3 + 2 * slot.max(initial=-1)), np.nan)
    rows[:, 0], rows[row, 1 + 2 * slot], rows[row, 2 + 2 * slot] = chosen, cell, since
    return rows
