"""How the stations of each case of a sweep are placed."""

from collections.abc import Collection, Mapping
from inspect import signature
from typing import Any

import xarray as xr

from optran_xr.errors import InputError, suggest
from optran_xr.planning.placement import place_stations

Keywords = Mapping[str, Any]

_KEYWORDS = [*signature(place_stations).parameters][3:]  # after trace, k and seed


def checked_placement(given: object, swept: Collection[str]) -> Keywords | None:
    """`sweep`'s argument `placement` as keywords of `place_stations`, or None for k-means."""
    if given is None or given is False:
        return {} if "max_speed" in swept else None
    if given is True:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(
            f"placement must be True, or a dict such as {{'candidates': sites}}, not {given!r:.60}."
        )
    for name in given.keys() - _KEYWORDS:
        raise InputError(
            f"placement has no {name!r}. It takes {', '.join(_KEYWORDS)}.{suggest(name, _KEYWORDS)}"
        )
    return given


def inherited_options(placement: Keywords | None) -> set[str]:
    """The options that placement takes from each case, so that sweeping them moves stations."""
    return set() if placement is None else set(_KEYWORDS) - placement.keys() | {"max_speed"}


def placement_keywords(placement: Keywords | None, call: Keywords, case: Keywords) -> Keywords:
    """The keywords of `place_stations` in one case, whose keywords for `assign` are `call`."""
    if placement is None:
        return {}
    keywords = {name: call[name] for name in _KEYWORDS if name in call}
    existing = placement.get("existing")
    keywords |= {**placement} | {name: case[name] for name in case.keys() & {"max_speed"}}
    if "capacity" in placement:
        if "headroom" not in placement and not isinstance(placement["capacity"], str):
            keywords.pop("headroom", None)
    elif call.get("capacity") is not None and isinstance(existing, xr.Dataset):
        # The call's capacity will replace their own, so it is the one to plan for.
        keywords["existing"] = existing.drop_vars("capacity", errors="ignore")
    return keywords
