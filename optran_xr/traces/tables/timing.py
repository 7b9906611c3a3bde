"""Finds the columns of the time and of the terminal's id."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from optran_xr.errors import InputError
from optran_xr.traces.tables.cell_names import cell_name, is_cell_id, is_level
from optran_xr.traces.tables.dates import clock_pattern, elapsed_seconds
from optran_xr.traces.tables.names import LOOSE, parse_name, rank
from optran_xr.traces.tables.roles import Roles
from optran_xr.traces.text import shown
from optran_xr.traces.units import SECONDS

_CODE = r"(?i)(id|code|no|nr|num|number|key)$"
# Other names for a phone, which only a log is sure to mean so.
_PHONES = r"(ue)?(imsi|supi|rnti|mmeues1ap|amfuengap|phone|handset|ms|modem|sim)(id|complete|name)?"
_LOG_SAMPLE = 5000
_WHOLE = ("stamp", "epoch")


class NoTimeError(InputError):
    """A table has positions but no times, so it may be a station list."""


def pick_time(roles: Roles) -> tuple[int, int | None]:
    """The column of the time, and that of the date if the time lacks one."""
    found, look = roles.found, roles.look
    if "frame" in found:
        return found["frame"], None
    times, dates = roles.candidates("time"), roles.candidates("date")
    if any(sureness == 0 for sureness, _ in dates + roles.candidates("frame")):
        # Beside those, a "travel_time" of plain numbers is not the time of the fix.
        times = [pair for pair in times if pair[0] < LOOSE or look(pair[1]) != "number"]
    if {"year", "month", "day"} <= {parse_name(name).key for name in roles.names} and not (
        {"time", "date"} & set(found)
        or any(look(i) not in ("number", "clock") for _, i in times + dates)
    ):
        raise roles.error("year, month and day are in separate columns. Join them into one date.")
    if "date" not in found:  # prefer a full timestamp to a time of day or a plain number
        times = [
            (
                sureness
                + (3 * (look(i) == "clock") if sureness < LOOSE else look(i) not in _WHOLE),
                i,
            )
            for sureness, i in times
        ]
    time = roles.pick("time", times)
    if time is None:
        stamps = [(0.0, index) for index in roles.free() if look(index) == "stamp"]
        for role, candidates in (("date", dates), ("frame", None), ("time", stamps)):
            if (time := roles.pick(role, candidates)) is not None:
                return time, None
        likely = [
            {"time": i} for kind in ("epoch", "clock") for i in roles.free() if look(i) == kind
        ]
        raise roles.missing("the time", likely, "time", NoTimeError)
    digits = look(time) == "number" and all(
        re.fullmatch(r"\d{0,6}([.,]\d+)?", c) for c in roles.cells(time)
    )
    if (
        "date" in found
        or look(time) == "clock"
        or (digits and "%H" in str(roles.options.time_format))
    ):
        if roles.pick("date") is None and "date" not in roles.chosen:
            for index in (index for index in roles.free() if look(index) == "date"):
                raise roles.error(
                    f"the times have no date, and {shown(roles.names[index])} holds dates. Pass "
                    f"{roles.offer({'date': index})}, or {roles.offer({'date': None})} if not."
                )
        return time, found.get("date")
    if digits and dates and dates[0][0] == 0 and "date" not in roles.chosen:
        clock = clock_pattern(roles.cells(time))
        if clock and len(roles.cells(dates[0][1])[0]) == 6:
            clock = f"%y%m%d {clock}' or time_format='%d%m%y {clock}"
        raise roles.error(
            f"{shown(roles.names[time])} holds plain numbers beside the dates in "
            f"{shown(roles.names[dates[0][1]])}. "
            + (f"Pass time_format='{clock}' for times of day" if clock else "Write it as hh:mm:ss")
            + f", or pass {roles.offer({'date': None})} if the numbers alone are the time."
        )
    return time, None


def pick_id(roles: Roles, time: int, date: int | None) -> int | None:
    """The column of the terminal's id. Its values repeat, but seldom at the same time."""
    candidates = roles.candidates("id")
    if roles.is_log or any(map(is_cell_id, roles.names)):
        candidates = [pair for pair in candidates if not _is_serving_node(roles, pair[1], time)]
    if roles.is_log:
        return roles.pick("id", _phones(roles, candidates))
    if len(candidates) > 1:  # a plain "id" that never repeats numbers the rows
        rest = [pair for pair in candidates if roles.names[pair[1]].strip().lower() != "id"]
        counters = [pair for pair in candidates if pair not in rest and roles.is_unique(pair[1])]
        if counters and rest and not roles.is_unique(rest[0][1]):
            candidates = rest
    index = roles.pick("id", candidates)
    if index is not None and "id" not in roles.chosen:
        apart = 1.5 * roles.distinct(index, time, date)
        if better := [
            i
            for _, i in candidates
            if roles.distinct(i, time, date) > apart and not roles.is_unique(i)
        ]:
            raise roles.ambiguous("id", [*better, index])
        if (
            roles.is_unique(index)
            and roles.distinct(time, date) > 1
            and roles.names[index].lower() == "id"
        ):
            coded = [i for i in _like_ids(roles) if re.search(_CODE, roles.names[i])]
            if better := [
                i for i in coded if roles.distinct(i, time, date) == roles.distinct(index)
            ]:
                raise roles.ambiguous("id", [*better, index])
    return index


def _in_time_order(roles: Roles, time: int, *columns: int) -> pd.DataFrame:
    """Some columns of the first rows as text, under their indices, with the time as "time"."""
    frame = pd.DataFrame({i: roles.rows.text(i)[:_LOG_SAMPLE].to_pylist() for i in columns})
    text = pd.Series(roles.rows.text(time)[:_LOG_SAMPLE].to_pylist())
    numbers = pd.to_numeric(text.str.replace(",", "."), errors="coerce")
    frame["time"] = numbers if 2 * numbers.count() > len(text) else text
    return frame[(frame[list(columns)] != "").all(axis=1)].sort_values("time", kind="stable")


def _is_serving_node(roles: Roles, index: int, time: int) -> bool:
    """Whether a column such as "Node" is the eNB. Terminals would report side by side."""
    said = cell_name(roles.names[index])
    if said is None or said.quantity != "node":
        return False
    nodes = _in_time_order(roles, time, index)
    if len(nodes.drop_duplicates()) > 1.3 * nodes["time"].nunique():
        return False
    changes = (nodes[index] != nodes[index].shift()).sum() - 1
    is_gnettrack = {"Node", "CellID", "Level"} <= set(roles.names)
    return is_gnettrack or (roles.is_log and changes < 0.4 * len(nodes))


def _phones(roles: Roles, named: list[tuple[float, int]]) -> list[tuple[float, int]]:
    """The candidates for the terminal of a log, less row numbers and an IMSI's twin, the IMEI."""
    keys = {index: parse_name(roles.names[index]).key for index in roles.free()}
    # A vague name, such as "label", is left to `_refuse_several_phones`, which looks at the rows.
    named = [(doubt + keys[i].startswith("node") / 2, i) for doubt, i in named if doubt < 2]
    named += [(1.5 + (key == "rnti"), i) for i, key in keys.items() if re.fullmatch(_PHONES, key)]
    phones: list[tuple[float, int]] = []
    for sureness, index in sorted(named):
        numbers_rows = keys[index] == "id" and roles.is_unique(index)
        is_twin = any(
            roles.distinct(index) == roles.distinct(index, other) == roles.distinct(other)
            for _, other in phones
        )
        if not (roles.is_empty(index) or is_twin or (numbers_rows and len(roles.rows) > 1)):
            phones.append((sureness, index))
    return phones


def _refuse_several_phones(roles: Roles, time: int) -> None:
    """Refuse a log without ids if some label of its rows tells terminals apart.

    Under such a label, one cell is reported twice at once, or the cell changes far less often.
    """
    names = roles.names
    cells = [i for i, name in enumerate(names) if is_cell_id(name) and not roles.is_empty(i)]
    cells.sort(key=lambda index: getattr(cell_name(names[index]), "side", "") == "neighbour")
    levels = [i for i, name in enumerate(names) if is_level(name) and not roles.is_empty(i)]
    for index in _like_ids(roles) if cells else ():
        is_label = roles.look(index) in ("words", "digits") or re.search(_CODE, names[index])
        if cell_name(names[index]) or not is_label:
            continue
        frame = _in_time_order(roles, time, index, cells[0], *levels[:1])
        cell, reports = frame[cells[0]], frame[["time", cells[0], index]].drop_duplicates()
        twice = len(reports) > 1.3 * len(reports[["time", cells[0]]].drop_duplicates())
        changes = (cell != cell.shift()).sum()
        changes_apart = (cell != cell.groupby(frame[index]).shift()).sum()
        if twice or changes > max(0.3 * len(frame), 2 * changes_apart):
            raise roles.missing("the terminal's id", [{"id": index}, {"id": None}], "id")


def _like_ids(roles: Roles) -> list[int]:
    """The columns without a role whose values repeat, as ids would."""
    return [
        index
        for index in roles.free()
        if 1 < len((text := roles.rows.text(index)).unique()) <= len(text) / 2
        and not any(re.fullmatch(r"-?\d*[.,]\d+", cell) for cell in roles.cells(index)[:9])
    ]


def refuse_several_terminals(roles: Roles, time: int, date: int | None, alone: bool) -> None:
    """Refuse to make one terminal of a table without ids that seems to hold several."""
    if roles.is_log:
        return None if "id" in roles.chosen else _refuse_several_phones(roles, time)
    rows = len(roles.cells(time))
    like_ids = _like_ids(roles)
    crowded = roles.distinct(time, date) < 0.7 * rows
    if "id" not in roles.chosen and (crowded or (alone and like_ids)):
        fitting = [
            i for i in like_ids or roles.free() if roles.distinct(i, time, date) >= 0.7 * rows
        ]
        fitting.sort(key=lambda i: (-roles.distinct(i, time, date), roles.look(i) == "number"))
        choices = [{"id": index} for index in (*fitting[:3], *[None] * (not crowded))]
        raise roles.missing("the terminal's id", choices, "id")


def refuse_better_time(roles: Roles, time: int, date: int | None) -> None:
    """Refuse a column that is named like the time if a column of timestamps contradicts it."""
    look, terminal = roles.look(time), roles.found.get("id")
    sure = look in _WHOLE and rank(roles.names[time], "time") not in (None, LOOSE)
    if sure or {"time", "date", "frame"} & set(roles.chosen) or "frame" in roles.found:
        return
    for index in roles.free():
        named = rank(roles.names[index], "time") is not None
        if roles.look(index) not in (_WHOLE if named else _WHOLE[:1]):
            continue
        better = roles.distinct(terminal, index) > 1.3 * roles.distinct(terminal, time, date)
        if date is None and look in ("number", "clock") and not better:
            drift = pd.Series(_seconds(roles, index) - _seconds(roles, time)) % 86_400
            varies = 2 * roles.distinct(index) > max(roles.distinct(time), 2)
            better = (
                varies and drift.max() - drift.min() > 2 and (drift - 43_200).abs().min() < 43_198
            )
        if better:
            raise roles.ambiguous("time", [index, time])


def _seconds(roles: Roles, index: int) -> np.ndarray:
    """A column's first times, roughly."""
    cells, look = roles.cells(index), roles.look(index)
    if look == "stamp":
        stamps = pd.to_datetime(pd.Series(cells), errors="coerce", utc=True, format="mixed")
        return (stamps - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy()
    if look == "clock":
        return elapsed_seconds(pa.array(cells))
    unit = roles.options.time_format or parse_name(roles.names[index]).unit
    if look == "epoch":
        return roles.numbers(index) / 1e3 ** np.floor(
            np.log10(roles.numbers(index).clip(1) / 1e8) / 3
        )
    return roles.numbers(index) * SECONDS.get(unit, 1)
