"""Decides which column plays which role, from the user's word, the names and the values."""

from collections.abc import Mapping
from typing import Any

import pyarrow.compute as pc

from optran_xr.errors import InputError
from optran_xr.traces.options import Columns
from optran_xr.traces.tables.names import LOOSE, SETTINGS, parse_name, rank
from optran_xr.traces.tables.rows import Rows
from optran_xr.traces.text import shown

POSITION_ROLES = ("lon", "lat", "x", "y", "point")
TRACE_ROLES = ("id", "time", "date", "frame", *POSITION_ROLES, "demand", "height")
STATION_ROLES = ("id", *POSITION_ROLES, "capacity", *SETTINGS)
_SYNONYMS = {
    "terminal": "id",
    "station": "id",
    "longitude": "lon",
    "latitude": "lat",
    "geometry": "point",
}


class NoTimeError(InputError):
    """A table has positions but no times, so it may be a station list."""


def parse_columns(columns: Columns | None, roles: tuple[str, ...]) -> dict[str, Any]:
    """The `columns` argument as the options `columns` (role to column) and `names` (all)."""
    if columns is None:
        return {"columns": {}}
    if isinstance(columns, list | tuple) and all(isinstance(name, str) for name in columns):
        return {"columns": {}, "names": list(columns)}
    if isinstance(columns, Mapping):
        chosen = {_SYNONYMS.get(role, role): column for role, column in columns.items()}
        if isinstance(pair := chosen.get("time"), list | tuple) and len(pair) == 2:
            chosen["date"], chosen["time"] = pair
        if set(chosen) <= set(roles) and all(
            column is None or isinstance(column, str | int) for column in chosen.values()
        ):
            return {"columns": chosen}
    raise InputError(
        f"columns={columns!r:.200} is not understood. Map roles ({', '.join(roles)}) to names or "
        "positions, as in {'id': 'bus', 'lon': 2}, or list the name of every column."
    )


def find_column(names: list[str], wanted: str | int) -> list[int]:
    """The columns that the user's word may mean: by position, by name, or by a like name."""
    if isinstance(wanted, int):
        return [wanted % len(names)] if -len(names) <= wanted < len(names) else []
    exact = [index for index, name in enumerate(names) if name.strip() == wanted.strip()]
    key = parse_name(wanted).key
    return exact or [index for index, name in enumerate(names) if key == parse_name(name).key]


class Roles:
    """The columns of one table, by role."""

    def __init__(self, rows: Rows, chosen: Mapping[str, str | int | None]) -> None:
        self.rows, self.names = rows, rows.heading.names
        self.chosen = chosen
        self.found: dict[str, int] = {}
        for role, wanted in chosen.items():
            if wanted is not None:
                matches = find_column(self.names, wanted)
                if len(matches) != 1:
                    raise self.error(
                        f"columns= names {wanted!r} as {role}, but {len(matches) or 'no'} "
                        f"columns are called that. {self.listing()}"
                    )
                self.found[role] = matches[0]

    def error(self, message: str) -> InputError:
        """An error about the table as a whole."""
        return InputError(f"{self.rows.heading.source}: {message}")

    def listing(self) -> str:
        """A sentence that shows the user what there is to choose from."""
        if self.rows.heading.has_header:
            return f"The columns are {', '.join(map(shown, self.names[:40]))}."
        first = [shown(self.rows.text(i)[0].as_py()) for i in range(min(len(self.names), 40))]
        return f"There is no header; the first row is {', '.join(first)}."

    def missing(self, what: str, example: str) -> InputError:
        """The error for a role that no column has."""
        remedy = f"Name it with columns={example}"
        if not self.rows.heading.has_header:
            remedy = "List their names, as in columns=['id', 'time', 'lon', 'lat'], or pass format="
        return self.error(f"no column for {what} was recognised. {self.listing()} {remedy}.")

    def candidates(self, role: str) -> list[tuple[int, int]]:
        """(rank, column) for each free column that may have the role, the surest first."""
        ranks = [(rank(name, role), index) for index, name in enumerate(self.names)]
        return sorted((r, i) for r, i in ranks if r is not None and i not in self.found.values())

    def filled(self, role: str) -> list[tuple[int, int]]:
        """The candidates for an optional role, of which an empty column is none."""
        return [pair for pair in self.candidates(role) if not self.is_empty(pair[1])]

    def is_empty(self, index: int) -> bool:
        """Whether the first rows have nothing in this column."""
        return not pc.any(pc.not_equal(self.rows.text(index), "")).as_py()

    def is_unique(self, index: int) -> bool:
        """Whether no value repeats in the first rows."""
        return len(self.rows.text(index).unique()) == len(self.rows)

    def pick(self, role: str, candidates: list[tuple[Any, int]] | None = None) -> int | None:
        """Give the role to its surest column. Two that are equally sure are an error."""
        if role in self.chosen:
            return self.found.get(role)
        candidates = self.candidates(role) if candidates is None else candidates
        if len(candidates) > 1:
            candidates = [pair for pair in candidates if not self.is_empty(pair[1])] or candidates
        best = [index for sureness, index in candidates if sureness == candidates[0][0]]
        if len(best) > 1:
            rivals = " and ".join(shown(self.names[index]) for index in best)
            raise self.error(
                f"the columns {rivals} could each be the {role}. "
                f"Choose with columns={{{role!r}: {self.names[best[0]]!r}}}."
            )
        if best:
            self.found[role] = best[0]
        return self.found.get(role)

    def pick_position(self) -> None:
        """Longitude and latitude if there are any, else x and y, else a column of points."""
        kinds = [("lon", "lat"), ("x", "y"), ("point",)]
        if self.rows.heading.crs is not None:
            kinds.insert(0, kinds.pop())

        def doubt(kind: tuple[str, ...]) -> int:
            if any(role in self.found for role in kind):
                return 0
            best = [self.candidates(role)[:1] for role in kind if role not in self.chosen]
            if len(best) < len(kind) or not all(best):
                return 4
            if self.is_empty(best[0][0][1]):
                return 3
            return 2 if any(pair[0][0] == LOOSE for pair in best) else 1

        kind = min(kinds, key=doubt)
        if doubt(kind) == 4 or any(self.pick(role) is None for role in kind):
            half = [role for role in POSITION_ROLES if role in self.found or self.candidates(role)]
            partner = (
                {"lon": "lat", "lat": "lon", "x": "y", "y": "x"}.get(half[0]) if half else None
            )
            if partner:
                raise self.missing(partner, f"{{{partner!r}: ...}}")
            raise self.missing("the position", "{'lon': ..., 'lat': ...} or {'x': ..., 'y': ...}")
        if extra := [role for role in POSITION_ROLES if role in self.found and role not in kind]:
            raise self.error(f"columns= names both {kind[0]} and {extra[0]}. Keep one position.")

    def describe(self) -> str:
        """The choice in words, as the attribute `columns` has it."""
        order = [role for role in dict.fromkeys(TRACE_ROLES + STATION_ROLES) if role in self.found]
        return ", ".join(f"{role}={self.names[self.found[role]].strip()}" for role in order)
