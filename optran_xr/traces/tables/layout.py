"""Finds the table in a file: its separator, its header and its first row of data."""

import csv
import re
from collections import Counter
from itertools import islice
from typing import NamedTuple

from optran_xr.errors import InputError
from optran_xr.traces.options import ReadOptions
from optran_xr.traces.tables.cell_names import is_log
from optran_xr.traces.tables.names import UNITS, has_position, roles_in
from optran_xr.traces.tables.roles import find_column, look_of
from optran_xr.traces.units import QUANTITIES, is_unit

SPACES = " "
SEPARATORS = ("\t", ";", "|", ",", SPACES)
TOP_LINES = 200
# OpenCelliD's exports by country have no header.
_OPENCELLID = re.findall(
    r"\w+", "radio mcc net area cell unit lon lat range samples changeable created updated signal"
)
_RADIOS = ("GSM", "UMTS", "LTE", "NR", "CDMA")
_VALUE = re.compile(
    r"\s*([-+−]?[.,]?\d[\d.,:/+\-\sTZeE]*|(POINT|LINESTRING)[ ZM]*\(.*|[(\[]+-?\d.*)"
)
# Between spaces, a quoted text, a date with its time, and a name with its unit are each one field.
_FIELD = re.compile(
    r'"((?:[^"]|"")*)"(?!\S)|(\d{1,4}[-/.]\d\d?[-/.]\d{1,4} \d\d?:\d\d\S*(?: [AP]M\b)?'
    r"|\S+(?: [(\[][^\s()\[\]]*[)\]](?!\S))?)"
)


class Layout(NamedTuple):
    """Where the table is. `first_row` counts lines from 0; `quality` compares separators."""

    names: list[str]
    first_row: int
    has_header: bool
    quality: tuple[float, ...]

    def left_out(self, rows: list[list[str]]) -> Counter[str]:
        """The counts of the lines above the data, but for the header."""
        above = Counter(count_of(cells) for cells in rows[: self.first_row])
        return above - Counter(dropped_notes=self.has_header)

    @property
    def is_recognised(self) -> bool:
        """Whether the header has the names that reading needs."""
        return self.quality[0] > 0


def split_spaces(line: str) -> list[str]:
    """The fields of a line that has spaces or tabs between them."""
    return [plain or quoted.replace('""', '"') for quoted, plain in _FIELD.findall(line)]


def split(line: str, separator: str) -> list[str]:
    """The fields of one line."""
    if separator == SPACES:
        return split_spaces(line)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def is_comment(cells: list[str]) -> bool:
    """Whether a row starts as a comment does."""
    return bool(cells) and cells[0].lstrip().startswith(("#", "%", "//"))


def count_of(cells: list[str]) -> str:
    """The name of the count for a line that is not a row of data."""
    return "dropped_notes" if any(map(str.strip, cells)) else "skipped_blank"


def has_values(cells: list[str]) -> bool:
    """Whether any cell is a number, a time or a point."""
    return any(_VALUE.fullmatch(cell) for cell in cells)


def header_score(names: list[str], options: ReadOptions) -> int:
    """The number of roles that these names fill, or 0 if they give no position and no level."""
    roles = roles_in([name for name in names if not _VALUE.fullmatch(name)])
    for role, wanted in options.columns.items():
        if isinstance(wanted, str) and find_column(names, wanted):
            roles.add(role)
    if is_log(names) or {"rsrp", "rsrp 0"} & roles:
        return len(roles) + 2
    return len(roles) if has_position(roles) else 0


def _uncommented(cells: list[str], spaced: bool) -> list[str]:
    if not is_comment(cells):
        return cells
    first = re.sub(r"^[#%/\s]+", "", cells[0])
    return [first, *cells[1:]] if first or not spaced else cells[1:]


def find_layout(
    rows: list[list[str]], options: ReadOptions, *, spaced: bool = False
) -> Layout | None:
    """The layout of a table whose first rows are these. None if they are all empty."""
    filled = [i for i, cells in enumerate(rows) if any(cell.strip() for cell in cells)]
    if not filled:
        return None
    plain = [i for i in filled if not is_comment(rows[i])] or filled
    data = [i for i in plain if has_values(rows[i])] or plain
    width, votes = Counter(len(rows[i]) for i in reversed(data)).most_common(1)[0]
    steady = votes / len(data) if width > 1 else 0
    numeric = (i for i in data if sum(bool(_VALUE.fullmatch(cell)) for cell in rows[i]) > 1)
    full = list(islice(numeric, 21))
    # Notes above the header may hold numbers too, so the search goes on for 20 rows of numbers.
    above = [i for i in filled if not full or i <= full[-1]]
    typical = [rows[i] for i in data if len(rows[i]) == width][votes // 2]
    best: Layout | None = None
    for row in above:
        names, commented = _uncommented(rows[row], spaced), is_comment(rows[row])
        fits = len(names) == width
        unfit = (spaced and any('"' in name for name in names)) or (
            commented and not width - 2 <= len(names) <= width
        )
        is_data = options.names and _alike(names, typical)
        if not is_data and (fits or not unfit) and (score := header_score(names, options)):
            quality = (1, fits, score, not commented, steady)
            if best is None or quality > best.quality:
                best = Layout(names, row + 1, True, quality)
    if best is None:
        first = next((i for i in data if len(rows[i]) == width), data[0])
        first = next((i for i in full if i < first and len(rows[i]) > 2), first)
        widths = (width, width - (not rows[first][-1].strip()))  # rows may end in a separator
        titles = [i for i in plain if i < first and len(rows[i]) in widths and all(rows[i][1:2])]
        if titles or not has_values(rows[first]):
            row = titles[-1] if titles else first
            best = Layout(rows[row], row + 1, True, (0, steady))
        elif width == len(_OPENCELLID) and rows[first][0] in _RADIOS:
            best = Layout(_OPENCELLID, first, False, (1, True, 2, True, steady))
        else:
            best = Layout([str(i) for i in range(width)], first, False, (0, steady))
    elif (early := [i for i in full if i < best.first_row - 1 and _alike(rows[i], typical)]) and (
        len(early) > 2 or rows[best.first_row - 2]
    ):
        # Sorting or joining files moves a header down. It is left out as if it were repeated.
        return best._replace(first_row=early[0], has_header=False)
    return _adjusted(best, rows, width)


def _alike(cells: list[str], row: list[str]) -> bool:
    """Whether these cells have the kinds of value that a row of data has, in most places."""
    looks = [(look_of(a.strip()), look_of(b.strip())) for a, b in zip(cells, row, strict=False)]
    held = [own == look for own, look in looks if look not in ("words", "digits")]
    return len(cells) == len(row) and 3 * sum(held) > 2 * len(held)


def _is_any_unit(cell: str) -> bool:
    return cell.lower() in UNITS or any(is_unit(cell, quantity) for quantity in QUANTITIES)


def _adjusted(layout: Layout, rows: list[list[str]], width: int) -> Layout:
    """Take in a row of units below the header, and a first column that the header leaves out."""
    names, first_row = layout.names, layout.first_row
    below = rows[first_row] if layout.has_header and first_row < len(rows) else []
    units = [re.sub(r"^[#\s(\[]+|[\s)\]]+$", "", cell) for cell in below]
    if len(units) == len(names) and not has_values(units) and any(map(_is_any_unit, units)):
        names = [f"{n} [{unit}]" if unit else n for n, unit in zip(names, units, strict=True)]
        first_row += 1
    body = [cells for cells in rows[first_row:] if cells]
    if width == len(names) + 1 and len(body) > 1 and all(cells[-1].strip() for cells in body):
        counted = [cells[0].strip() for cells in body]
        if any(counted == [str(i + start) for i in range(len(body))] for start in (0, 1)):
            names = ["", *names]  # R and pandas write row numbers so
    return layout._replace(names=names, first_row=first_row)


def with_user_names(layout: Layout, options: ReadOptions, source: str) -> list[str]:
    """The names of the columns: the user's list if there is one, else the file's."""
    if options.names is None:
        return layout.names
    unnamed = len(layout.names) - len(options.names)
    if unnamed < 0:
        raise InputError(
            f"{source} has {len(layout.names)} columns, but columns= lists {len(options.names)}."
        )
    return options.names + [""] * unnamed


def find_text_layout(lines: list[str], options: ReadOptions) -> tuple[str, Layout] | None:
    """The separator and the layout of a text file that starts with these lines."""
    separators: tuple[str, ...] = SEPARATORS
    if lines and (told := re.fullmatch(r'"?sep=([^"\s]|\t)"?\W*', lines[0], re.IGNORECASE)):
        separators, lines = (told[1],), ["", *lines[1:]]
    found = []
    for separator in separators:
        if separator == separators[-1] or any(separator in line for line in lines):
            rows = [split(line, separator) for line in lines]
            if layout := find_layout(rows, options, spaced=separator == SPACES):
                found.append((separator, layout))
                if layout.is_recognised and layout.quality[1] and layout.quality[-1] == 1:
                    break
    return max(found, key=lambda pair: pair[1].quality, default=None)
