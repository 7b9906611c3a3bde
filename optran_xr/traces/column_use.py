"""The record of a station list's columns: which were used, as what, and in which unit."""

import json
from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple

import pandas as pd

ATTRIBUTE = "station_columns"  # of the stations and of a result, as JSON
NOT_USED, EMPTY = "not used", "empty"


class ColumnUse(NamedTuple):
    """What became of one column."""

    column: str
    used_as: str = NOT_USED
    unit: str = ""


def as_attrs(uses: Iterable[ColumnUse]) -> dict[str, str]:
    """The attribute that holds these uses, each once."""
    return {ATTRIBUTE: json.dumps(list(dict.fromkeys(uses)), ensure_ascii=False)}


def column_uses(attrs: Mapping[Hashable, object]) -> list[ColumnUse]:
    """The uses that the attributes of stations or of a result hold, if any."""
    try:
        return [ColumnUse(*use) for use in json.loads(str(attrs.get(ATTRIBUTE, "[]")))]
    except (ValueError, TypeError):  # the user's own attribute of that name
        return []


def column_table(attrs: Mapping[Hashable, object]) -> pd.DataFrame | None:
    """The same as a table to show, or None if the stations came from no list."""
    uses = column_uses(attrs)
    return pd.DataFrame(uses, columns=["column", "used as", "unit"]) if uses else None


def unused_columns(attrs: Mapping[Hashable, object]) -> list[str]:
    """The names of the columns that hold something, and were not used."""
    return [use.column for use in column_uses(attrs) if use.used_as == NOT_USED]
