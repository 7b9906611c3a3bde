"""The values in a log's columns: ids of cells, levels and flags, with their marks for "none"."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from optran_xr.arrays import Flags, Floats, Integers
from optran_xr.traces.tables.numbers import without_missing
from optran_xr.traces.tables.rows import Rows, flags
from optran_xr.traces.text import shown

# No receiver reports an RSRP outside these dBm, so such a number stands for "not heard".
WEAKEST, STRONGEST = -200.0, -10.0
# What modems and Android write for an unknown id: -1, or the largest number of 16 to 64 bits.
_NO_ID = pa.array(["-1", *(str(2**bits - 1) for bits in (16, 28, 31, 32, 36, 63))])
_NO_LEVEL = (0, -1, 99, 127, 255, 999, 9999, 32767, 65535)
SERVING_WORDS = r"(?i)(serving|primary|pcell|registered)([ _]?(serving|cell|connection))*$"
_YES = pa.array(["1", "true", "t", "yes", "y", "x", "s"])
_NO = r"(?i)(0|false|f|no|n|none|unknown|scell|listed|detected|(neigh|second|not|non|int).*|)$"
_OLDER_TECHNOLOGY = r"(?i)^(cell ?info)?([23](\.\d+)?g|gsm|gprs|edge|umts|w?cdma|td-?scdma|hs[dup])"


def cell_ids(rows: Rows, index: int) -> pa.Array:
    """A column of ids or channel numbers as text, with "" where there is none."""
    column = rows.columns[index]
    distinct, which = rows.distinct(rows.text(index) if pa.types.is_nested(column.type) else column)
    text = without_missing(distinct.labels(0)).fill_null("")
    text = pc.replace_substring_regex(text, r"^(-?\d+)[.,]0+$", r"\1")  # pandas writes 7 as 7.0
    grouped = pc.match_substring_regex(text, r"^\d{1,3}([ ,]\d{3})+$")
    text = pc.if_else(grouped, pc.replace_substring_regex(text, "[ ,]", ""), text)
    return pc.if_else(pc.is_in(text, _NO_ID), "", text).take(which)


def holds_lists(rows: Rows, index: int) -> bool:
    """Whether a column of levels has several in one field, as in "-95;-101"."""
    return bool(flags(pc.match_substring_regex(rows.text(index), r"^\[|\d[;,| ]+-\d")).any())


def unlisted(text: pa.Array) -> pa.Array:
    """Fields such as "7;9" and "[7, 9]" as lists of text."""
    bare = pc.utf8_trim(pc.replace_substring_regex(text, r"[][\"']", ""), ";,| ")
    return pc.split_pattern_regex(bare, r" *[;,|] *| +")


def one_per_row(rows: Rows, columns: list[int]) -> tuple[Rows, Integers]:
    """A row for each entry of the lists in these columns, and the row that each came from."""
    lists = {index: unlisted(rows.text(index)) for index in columns}
    lengths = np.array([pc.list_value_length(each).to_numpy() for each in lists.values()])
    if (wrong := (lengths != lengths[0]).any(axis=0)).any():
        names = " and ".join(shown(rows.heading.names[index]) for index in columns)
        raise rows.error(wrong.argmax(), f"the lists in {names} differ in length. Correct them.")
    owner = np.repeat(np.arange(len(rows)), lengths[0])
    fields = [
        lists[index].flatten() if index in lists else column.take(owner)
        for index, column in enumerate(rows.columns)
    ]
    return replace(rows, columns=fields, lines=rows.lines[owner]), owner


def serves(rows: Rows, index: int) -> Flags:
    """Which rows a column of flags marks as the serving cell's."""
    text = pc.utf8_lower(cell_ids(rows, index))
    return flags(pc.is_in(text, _YES)) | flags(pc.match_substring_regex(text, f"^{SERVING_WORDS}"))


def is_flag(rows: Rows, index: int) -> bool:
    """Whether every value of a column says "serving" or "not serving"."""
    others = cell_ids(rows, index).filter(pa.array(~serves(rows, index))).unique()
    return all(re.match(_NO, value) for value in others.to_pylist())


def is_older_technology(rows: Rows, index: int) -> Flags:
    """Which rows a column marks as GSM or UMTS, whose levels are not RSRP."""
    return flags(pc.match_substring_regex(rows.text(index), _OLDER_TECHNOLOGY))


def is_heard(levels: Floats) -> Flags:
    """Which numbers can be an RSRP in dBm."""
    return (levels > WEAKEST) & (levels < STRONGEST)


def is_other_unit(levels: Floats) -> Flags:
    """Which numbers are neither an RSRP in dBm nor a usual mark for "not heard"."""
    return (levels >= STRONGEST) & (levels < 1e5) & ~np.isin(levels, _NO_LEVEL)
