"""From a capacity as it is given, a rule or numbers, to each station's limit in each snapshot."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from optran_xr.arrays import Flags, Floats
from optran_xr.errors import InputError
from optran_xr.methods import Method
from optran_xr.options import CAPACITY_RULES, Options
from optran_xr.solvers.checking import Labels, as_floats, spread

_ALLOWED = "a number, one per station, 'equal' or 'peak'"


@dataclass(frozen=True)
class Peak:
    """The rule "peak" for part of a run: at least the share that the rest of it needs."""

    share: float


# Numbers over ([time,] station), one number for all, or a rule.
Capacity = ArrayLike | str | Peak


def rule_of(capacity: Capacity | None) -> str:
    """ "equal", "peak" or "given"."""
    if isinstance(capacity, str) and capacity not in CAPACITY_RULES:
        raise InputError(f"capacity must be {_ALLOWED}, not {capacity!r}.")
    return (
        capacity if isinstance(capacity, str) else "peak" if isinstance(capacity, Peak) else "given"
    )


def rule_for(method: Method, given: Capacity | None) -> str:
    """What a result records of a method's capacity: its rule, or "none" if it has no limit."""
    if given is None:
        return "equal" if method.limited_by_default else "none"
    return rule_of(given)


def refuse_idle_headroom(options: Options, *capacities: Capacity | None) -> None:
    if options.headroom and all(rule_of(capacity) == "given" for capacity in capacities):
        raise InputError(
            "headroom applies to capacity='equal' or 'peak' only. Pass one of those, or leave out "
            "headroom."
        )


def limits_of(
    capacity: Capacity,
    placed: Flags,
    demand: Floats | None,
    total_demand: Floats,
    options: Options,
    labels: Labels,
    coarse: bool,
) -> Floats:
    """The limits over (time, station), 0 where a station is off. `coarse` input was float32."""
    refuse_idle_headroom(options, capacity)
    rule = rule_of(capacity)
    if rule == "given":
        limits = _given(capacity, placed, labels)  # type: ignore[arg-type]
    else:
        share = _equal_share(total_demand, placed, demand, options)
        if rule == "peak":
            share[:] = share.max(initial=getattr(capacity, "share", 0.0))
        limits = np.where(placed, share[:, None], 0.0)
    if demand is None:
        return np.floor(limits * (1 + 1e-12))
    _forgive_rounding(limits, total_demand, 1e-6 if coarse and options.split else 1e-12)
    return limits


def _equal_share(total: Floats, placed: Flags, demand: Floats | None, options: Options) -> Floats:
    count = placed.sum(axis=1)
    share = np.where(count > 0, total, 0.0) * (1 + options.headroom) / np.maximum(count, 1)
    # 100 × 1.1 is a hair over 110 in floating point, and must not become 111.
    rounded_up = np.ceil(share * (1 - 1e-14))
    if demand is None:
        return rounded_up
    whole = np.isin(demand, (0, 1)) if options.split else demand == np.floor(demand)
    return np.where(whole.all(axis=1), rounded_up, share)


def _given(capacity: ArrayLike, placed: Flags, labels: Labels) -> Floats:
    given = as_floats(capacity, "capacity")
    if given.ndim == 0 and np.isnan(given):
        raise InputError(f"capacity is NaN. Give {_ALLOWED}.")
    limits = spread(given, placed.shape, "capacity")
    if (limits < 0).any():
        raise InputError(
            f"capacity: {labels.first(limits < 0, limits, 'station')}. "
            "A capacity cannot be negative; 0 turns a station off."
        )
    return np.where(placed & ~np.isnan(limits), limits, 0.0)


def _forgive_rounding(limits: Floats, total_demand: Floats, rounding: float) -> None:
    """Stretch capacities that miss the total demand by no more than rounding."""
    held = limits.sum(axis=1)
    just_short = (held < total_demand) & (held >= total_demand * (1 - rounding))
    limits[just_short] *= (total_demand[just_short] / held[just_short])[:, None]
