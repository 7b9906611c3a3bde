"""Handover on event A3 of 3GPP TS 36.331: a neighbour becomes better than the serving cell."""

from collections.abc import Mapping
from math import inf
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from optran_xr.arrays import Floats, Integers
from optran_xr.errors import InputError
from optran_xr.labels import aligned, places
from optran_xr.solvers.chain_arrays import BY_TERMINAL, State
from optran_xr.solvers.problem import ABSENT, Problem

Offsets = ArrayLike | Mapping[object, float] | None

# Seconds since 1970 are only this exact, and a clock that adds up steps is no better.
_SAME_TIME = 1e-6
_FILTER_PERIOD = 0.2  # the seconds between samples that a filter coefficient assumes
_UNITS = {"hysteresis": " of dB", "time_to_trigger": " of seconds", "filter_coefficient": ""}


def rule(
    problem: Problem,
    state: State,
    *,
    hysteresis: float = 3.0,
    time_to_trigger: float = 0.256,
    offsets: Offsets = None,
    filter_coefficient: float = 0.0,
) -> tuple[Integers, dict[str, object]]:
    """Leave a cell when another has been better by `hysteresis` dB for `time_to_trigger` seconds.

    Cells are compared by RSRP plus their offset in dB. Each neighbour has its own timer, which
    starts at the first snapshot in which it is better. Where snapshots are further apart than
    `time_to_trigger`, the timer is taken to have run out between them: to wait for the next would
    make the rule far slower than it is. A terminal that is new, or has lost its link, takes the
    best cell at once.

    `offsets` is an array or a DataArray over station, or a mapping from some labels to numbers.

    `filter_coefficient` is the k of the layer-3 filter (TS 36.331, 5.5.3.2). A new sample weighs
    1/2^(k/4) after 200 ms, and at other steps so much that the filter keeps its time constant. The
    filter of a cell starts anew when that cell has not been heard.
    """
    from optran_xr.solvers.radio_rules.a3_kernel import follow_events  # loads numba

    assert problem.channel is not None
    (snapshots, terminals), stations = problem.x.shape, problem.capacity.shape[1]
    names = problem.labels.station
    bias = check(
        range(stations) if names is None else names,
        hysteresis=hysteresis,
        time_to_trigger=time_to_trigger,
        offsets=offsets,
        filter_coefficient=filter_coefficient,
    )
    memory = state.memory or {}
    now = problem.labels.seconds(slice(snapshots))
    step = now - np.append(memory.get("seconds", now[0]), now[:-1])
    wait = np.where(step > time_to_trigger + _SAME_TIME, 0.0, time_to_trigger - _SAME_TIME)
    retained = (1 - 0.5 ** (filter_coefficient / 4)) ** (step.clip(0) / _FILTER_PERIOD)
    filters = stations if filter_coefficient else 0

    # Row 0 is the assignment before the first snapshot.
    chosen = np.full((snapshots + 1, terminals), ABSENT, np.int32)
    if state.assignment is not None:
        chosen[0] = state.assignment
    kept = np.array(memory.get(BY_TERMINAL, np.full((terminals, 1 + filters), np.nan)))
    for rows, rsrp in problem.channel.levels():
        settings = (bias, float(hysteresis), filters, now, wait, retained)
        kept = follow_events(rows, rsrp, *settings, chosen, kept)
    kept[chosen[-1] == ABSENT] = np.nan
    return chosen[1:], {"seconds": now[-1], BY_TERMINAL: kept}


def check(station_labels: ArrayLike, offsets: Offsets = None, **numbers: object) -> Floats:
    """Refuse settings that cannot be used, and return each station's offset."""
    for name, value in numbers.items():
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < inf:
            raise InputError(f"{name} must be a number{_UNITS[name]}, at least 0, not {value!r}.")
    bias = np.zeros(len(station_labels))  # type: ignore[arg-type]
    if offsets is None:
        return bias
    labels = pd.Index(station_labels)
    named: slice | Integers = slice(None)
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
