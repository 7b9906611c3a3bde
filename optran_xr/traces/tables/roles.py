"""Decides which column has which role, from `columns=`, the header and the values."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from optran_xr.arrays import Floats
from optran_xr.errors import InputError, suggest
from optran_xr.traces.options import Columns, ReadOptions
from optran_xr.traces.tables.cell_names import cell_name, is_log
from optran_xr.traces.tables.names import SETTINGS, angle_scale, parse_name, rank
from optran_xr.traces.tables.numbers import parse_angle, without_missing
from optran_xr.traces.tables.rows import Rows
from optran_xr.traces.text import NUMBER, shown

PAIRS = ("point", "latlon", "lonlat")
_PARTS = [f"{axis}_{part}" for axis in ("lon", "lat") for part in ("minutes", "seconds", "sign")]
POSITION_ROLES = ("lon", "lat", *_PARTS, "x", "y", *PAIRS)
TRACE_ROLES = ("id", "time", "date", "frame", *POSITION_ROLES, "demand", "height")
LOG_ROLES = (*TRACE_ROLES, "cell", "rsrp", "carrier", "serving")
# A wide log has several columns for each of these. They get the roles "cell 0", "cell 1" and so on.
_LISTED = ("cell", "rsrp", "carrier")
STATION_ROLES = ("id", *POSITION_ROLES, "capacity", *SETTINGS)
_SYNONYMS = {"terminal": "id", "station": "id", "geometry": "point"}
_SYNONYMS |= {"longitude": "lon", "latitude": "lat"}
_SAMPLE = 200
DATE = r"\d[-/.]\d\d?[-/.]\d|\d[- ][A-Za-z]{3}"
# What a cell looks like. The first pattern that matches its start decides.
_LOOKS = {
    "place": r"(?i)b['\"]|[\0\1]|0[01][\da-f]{40}"
    r"|(srid=\d+;)?(multi)?(point|linestring|polygon) ?[zm]* ?(\(|empty)"
    rf"|[\[(\s]+({NUMBER}[, ]|\])|-?\d+\.\d+ *[,; ] *-?\d+\.\d+([, ]+[-\d.]+)?$",
    "clock": r"((1899-12-3[01]|1900-01-01)T)?\d\d?:\d\d",
    "stamp": rf"(?=.*(\d{{4}}|{DATE})).{{6,}}\d:\d|(19|20)\d{{6}}T\d{{4}}",
    "date": r"\d{1,4}([-/.])\d\d?\1\d{2,4}$",
    "epoch": r"\d{9,19}([.,]\d*)?$",
    "number": r"[-+−]?[\d.,]*\d[\d.,' ]*([eE][-+]?\d+)?$",
    "digits": r".*\d",
    "words": "",
}


def look_of(cell: str) -> str:
    """What kind of value a cell holds."""
    return next(look for look, pattern in _LOOKS.items() if re.match(pattern, cell[:80]))


def parse_columns(columns: Columns | None, roles: tuple[str, ...]) -> dict[str, Any]:
    """The `columns` argument as the options `columns` (role to column) and `names` (all)."""
    hint = ""
    if columns is None:
        return {"columns": {}}
    if isinstance(columns, list | tuple) and all(isinstance(name, str) for name in columns):
        return {"columns": {}, "names": list(columns)}
    if isinstance(columns, Mapping):
        synonyms = _SYNONYMS | ({"station": "cell"} if "cell" in roles else {})
        chosen = {synonyms.get(role, role): column for role, column in columns.items()}
        if isinstance(pair := chosen.get("time"), list | tuple) and len(pair) == 2:
            chosen["date"], chosen["time"] = pair
        unknown = [role for role in chosen if role not in roles]
        for role in _LISTED if "rsrp" in roles else ():
            if isinstance(several := chosen.get(role), list | tuple) and several:
                del chosen[role]
                chosen |= {f"{role} {place}": column for place, column in enumerate(several)}
        if unknown:
            hint = suggest(unknown[0], roles)
        elif all(column is None or isinstance(column, str | int) for column in chosen.values()):
            return {"columns": chosen}
    raise InputError(
        f"columns={columns!r:.200} is not understood.{hint} Map roles ({', '.join(roles)}) to "
        "names or positions, as in {'id': 'bus', 'lon': 2}, or list the name of every column."
    )


def find_column(names: list[str], wanted: str | int) -> list[int]:
    """The columns that an entry of `columns=` may mean: by position, name or similar name."""
    if isinstance(wanted, int):
        return [wanted % len(names)] if -len(names) <= wanted < len(names) else []
    exact = [index for index, name in enumerate(names) if name.strip() == wanted.strip()]
    key = parse_name(wanted).key
    return exact or [index for index, name in enumerate(names) if key == parse_name(name).key]


def _is_of_cell(name: str) -> bool:
    """Whether a column surely describes a cell. A bare "node" may be a terminal."""
    said = cell_name(name)
    if said is None or re.search("(?i)current", name):
        return False
    return (
        bool(said.side)
        or said.quantity in ("cell", "identity", "pci")
        or (said.quantity == "node" and not name.strip().lower().startswith("node"))
    )


def _grouped(choice: Mapping[str, object]) -> dict[str, object]:
    """The roles "cell 0", "cell 1" and so on as one role "cell" with a list."""
    lists: dict[str, list[object]] = {}
    for role, column in choice.items():
        if " " in role:
            lists.setdefault(role.partition(" ")[0], []).append(column)
    return {role: column for role, column in choice.items() if " " not in role} | lists


class Roles:
    """The columns of one table, by role. A name proposes a role, and the values must fit it."""

    def __init__(self, rows: Rows, options: ReadOptions, timed: bool = True) -> None:
        self.rows, self.names = rows, rows.heading.names
        self.options, self.chosen, self.timed = options, options.columns, timed
        self.is_log = timed and is_log(self.names)
        self.found: dict[str, int] = {}
        self._cells: dict[int, list[str]] = {}
        for role, wanted in self.chosen.items():
            if wanted is not None:
                matches = find_column(self.names, wanted)
                if len(matches) != 1:
                    raise self.error(
                        f"columns= names {wanted!r} as {role}, but {len(matches) or 'no'} columns "
                        f"are called that.{suggest(wanted, self.names)} {self.listing()}"
                    )
                self.found[role] = matches[0]

    def cells(self, index: int) -> list[str]:
        """A column's first cells, with "" for what is missing."""
        if index not in self._cells:
            top = replace(self.rows, columns=[self.rows.columns[index][:_SAMPLE]])
            self._cells[index] = without_missing(top.text(0)).fill_null("").to_pylist()
        return self._cells[index]

    def look(self, index: int) -> str:
        """What most of a column's first values look like; "" if it has none."""
        looks = Counter(map(look_of, [cell for cell in self.cells(index) if cell][:15]))
        return max(looks, key=looks.__getitem__, default="")

    def numbers(self, index: int) -> Floats:
        """A column's first numbers or angles, NaN where a cell is neither."""
        return np.array([parse_angle(cell) for cell in self.cells(index)])

    def distinct(self, *columns: int | None) -> int:
        """How many different rows these columns make, among the first."""
        return len(set(zip(*(self.cells(i) for i in columns if i is not None), strict=True)))

    def is_empty(self, index: int) -> bool:
        """Whether the first batch has nothing in this column."""
        return (
            not any(self.cells(index))
            and not pc.any(pc.not_equal(self.rows.text(index), "")).as_py()
        )

    def is_unique(self, index: int) -> bool:
        """Whether no value repeats in the first batch."""
        return len(self.rows.text(index).unique()) == len(self.rows)

    def free(self) -> list[int]:
        """The columns that have no role yet."""
        return [index for index in range(len(self.names)) if index not in self.found.values()]

    def fits(self, role: str, index: int) -> bool:
        """Whether a column's values could have this role."""
        if role in ("id", "station") or not (look := self.look(index)):
            return True
        if role in ("lon", "lat"):
            sizes = np.abs(self.numbers(index) * angle_scale(self.names[index]))
            return 2 * int((sizes <= 360).sum()) >= sum(map(bool, self.cells(index)))
        if role == "capacity":
            coded = all(re.fullmatch(r"\d{5}|", cell) for cell in self.cells(index))
            coded |= self.names[index] == "CAP" and not "".join(self.names).isupper()
            postcode = coded and parse_name(self.names[index]).key == "cap"  # as in Italy
            return look in ("number", "epoch") and not postcode
        return (look == "place") if role == "point" else look not in ("place", "words")

    def candidates(self, role: str) -> list[tuple[float, int]]:
        """(rank, column) for each free column that may have the role, the most likely first.

        If no column's values fit, one with exactly the role's name is still returned, so that
        reading it gives an error with the line of the bad value.
        """
        ranks = [(rank(self.names[index], role), index) for index in self.free()]
        if self.is_log:  # the "cell latitude" is not the terminal's, nor is the "serving node id"
            ranks = [pair for pair in ranks if not _is_of_cell(self.names[pair[1]])]
        named = sorted(
            (float(sureness), index) for sureness, index in ranks if sureness is not None
        )
        return [pair for pair in named if self.fits(role, pair[1])] or [
            p for p in named if not p[0]
        ]

    def filled(self, role: str) -> list[tuple[float, int]]:
        """The candidates for an optional role, without empty columns."""
        return [pair for pair in self.candidates(role) if not self.is_empty(pair[1])]

    def pick(self, role: str, candidates: list[tuple[float, int]] | None = None) -> int | None:
        """Give the role to its most likely column. A tie is an error."""
        if role in self.chosen:
            return self.found.get(role)
        candidates = self.candidates(role) if candidates is None else sorted(candidates)
        if len(candidates) > 1:
            candidates = [pair for pair in candidates if not self.is_empty(pair[1])] or candidates
        best = [index for sureness, index in candidates if sureness == candidates[0][0]]
        if len(best) > 1:
            raise self.ambiguous(role, sorted(best, key=lambda index: -self.distinct(index)))
        if best:
            self.found[role] = best[0]
        return self.found.get(role)

    def describe(self) -> str:
        """The choice in words, as the attribute `columns` has it."""
        names = {role: self.names[index].strip() for role, index in self.found.items()}
        order = list(dict.fromkeys([*TRACE_ROLES, *STATION_ROLES, *names]))
        words = []
        for role, name in _grouped({role: names[role] for role in order if role in names}).items():
            if isinstance(name, list):
                name = (
                    " and ".join(name) if len(name) < 3 else f"{name[0]} and {len(name) - 1} more"
                )
            words.append(f"{role}={name}")
        return ", ".join(words)

    def error(self, message: str) -> InputError:
        """An error about the table as a whole."""
        return InputError(f"{self.rows.heading.source}: {message}")

    def listing(self) -> str:
        """A sentence that shows the user what there is to choose from."""
        if self.rows.heading.has_header:
            return f"The columns are {', '.join(map(shown, self.names[:40]))}."
        first = [shown(self.cells(index)[0]) for index in range(min(len(self.names), 40))]
        return f"There is no header; the first row is {', '.join(first)}."

    def offer(self, *choices: Mapping[str, int | None]) -> str:
        """For an error: the `columns=` that makes each choice, and keeps the user's own."""
        listed = {_SYNONYMS.get(name, name): i for i, name in enumerate(self.options.names or [])}
        kept: dict[str, int | None] = {
            r: i for r, i in listed.items() if r in TRACE_ROLES + STATION_ROLES
        }
        kept |= {role: self.found.get(role) for role in self.chosen}
        options: list[object] = []
        for choice in choices[:4]:
            moved = {"lon", "x", *PAIRS} & set(choice)  # a new position replaces the old one
            old = [role for role in POSITION_ROLES if moved and role not in _PARTS]
            whole = {role: index for role, index in kept.items() if role not in old} | {**choice}
            if self.rows.heading.has_header or kept:
                options.append(_grouped({role: self._reference(i) for role, i in whole.items()}))
            else:
                names = {index: role for role, index in whole.items()}
                options.append([names.get(i, "") for i in range(max(i or 0 for i in names) + 1)])
        return " or ".join(f"columns={option!r}" for option in options)

    def _reference(self, index: int | None) -> str | int | None:
        if index is None or self.options.names or not self.rows.heading.has_header:
            return index
        return name if find_column(self.names, name := self.names[index]) == [index] else index

    def ambiguous(self, role: str, rivals: Sequence[int]) -> InputError:
        """The error for columns that could each have a role, the best first."""
        names = " and ".join(shown(self.names[index]) for index in rivals)
        choices = self.offer(*({role: index} for index in rivals))
        return self.error(f"the columns {names} could each be the {role}. Choose with {choices}.")

    def missing(
        self,
        what: str,
        choices: Iterable[Mapping[str, int | None]],
        roles: str,
        kind: type[InputError] = InputError,
    ) -> InputError:
        """The error for a role that no column is named for. `choices` have fitting values."""
        choices, bare = list(choices), not self.rows.heading.has_header and not self.chosen
        remedy = f"If it has {'them' if ' ' in roles else 'one'}, name {roles} in columns="
        if bare:
            choices = [whole for choice in choices if (whole := self._with_id_and_time(choice))]
            remedy = "List their names in columns=, such as id, time, lon, lat, x, y, point, latlon"
        if choices:
            remedy = f"Pass {self.offer(*choices)}"
            if bare and {"id": 0, "time": 1, "lon": 2, "lat": 3} in choices:
                remedy += "; longitude first is also format='tdrive'"
        source = self.rows.heading.source
        return kind(f"{source}: no column for {what} was recognised. {self.listing()} {remedy}.")

    def _with_id_and_time(self, position: Mapping[str, int | None]) -> dict[str, int | None] | None:
        """The other roles of a table without a header, if its values tell them."""
        looks = {self.look(i): i for i in reversed(self.free()) if i not in position.values()}
        time = next((looks[look] for look in ("stamp", "clock", "epoch") if look in looks), None)
        if self.timed and time is None:
            return None
        whole = {**position} | ({"time": time} if self.timed and time is not None else {})
        if "time" in whole and "date" in looks and "stamp" not in looks:
            whole["date"] = looks["date"]
        return whole if 0 in whole.values() else {"id": 0, **whole}

    def positions_by_value(self) -> list[dict[str, int]]:
        """The columns that look like a position, in each order that their values allow."""
        free = sorted(
            {*self.free(), *(self.found.get(role, 0) for role in ("lon", "lat", "x", "y"))}
        )
        if places := [index for index in free if self.look(index) == "place"]:
            first = next(filter(None, self.cells(places[0])))
            a, b = np.abs([*map(float, re.findall(NUMBER, first[:99])), 0, 0][:2])
            fits = {"point": b <= 90} if first[0].isalpha() else {}
            fits |= {"latlon": a <= 90, "lonlat": b <= 90 and not fits}
            return [{role: places[0]} for role in fits if fits[role]] or [{"point": places[0]}]
        firsts = {index: " ".join(self.cells(index)[:9]) for index in free}
        fine = [i for i in free if re.search(r"\d[.,]\d\d|\d\W*[NSEW]", firsts[i])]
        sizes = {i: pd.Series(np.abs(self.numbers(i))).median() for i in fine}
        choices = []

        def northern(index: int) -> bool:
            by_name = re.search("(?i)lat|breit|szer|y$|nor", self.names[index])
            return bool(by_name or re.search("[NS]", firsts[index]))

        for a, b in pairwise(index for index in fine if sizes[index] >= 0):
            orders = sorted([(a, b), (b, a)], key=lambda order: northern(order[0]))
            angles = [{"lon": i, "lat": j} for i, j in orders if sizes[i] <= 180 and sizes[j] <= 90]
            choices += angles[: 2 - (northern(a) != northern(b))] or [
                dict(zip("xy", orders[0], strict=True))
            ]
        return sorted(choices, key=lambda choice: "lon" not in choice)
