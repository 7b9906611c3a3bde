"""Excel workbooks. Formulas are never evaluated: a cell gives the value that was saved with it."""

import datetime as dt
import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import TYPE_CHECKING

from optran_xr.errors import InputError
from optran_xr.traces.files import File
from optran_xr.traces.fixes import BATCH
from optran_xr.traces.options import ReadOptions
from optran_xr.traces.tables.delimited import gather
from optran_xr.traces.tables.layout import TOP_LINES, Layout, find_layout, with_user_names
from optran_xr.traces.tables.rows import Heading, Rows

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.worksheet.worksheet import Worksheet


def read_workbook(file: File, options: ReadOptions) -> Iterator[Rows]:
    """The rows of the one sheet that holds the data."""
    try:
        import openpyxl
    except ImportError:
        raise InputError(
            f"{file.name} is a workbook. Run `pip install 'optran_xr[excel]'`, or save it as CSV."
        ) from None
    with file.seekable() as stream:
        try:
            with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter
                book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            yield from _read_sheet(file, book, options)
        except InputError:
            raise
        except Exception as error:  # openpyxl passes on whatever a damaged part makes it hit
            raise InputError(
                f"{file.name} cannot be read as an Excel workbook ({error!r:.200}). "
                "Save it again as .xlsx or CSV."
            ) from None


def _text(value: object) -> str:
    if isinstance(value, dt.datetime | dt.time):
        return value.isoformat()
    if isinstance(value, dt.timedelta):
        return repr(value.total_seconds())
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value)


def _cells(sheet: "Worksheet") -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs record a wrong size, which would cut the table short
    return ([_text(value) for value in row] for row in sheet.iter_rows(values_only=True))


def _layout(sheet: "Worksheet", options: ReadOptions) -> Layout | None:
    top = list(islice(_cells(sheet), TOP_LINES))
    width = max(map(len, top), default=0)
    return find_layout([row + [""] * (width - len(row)) for row in top], options)


def _read_sheet(file: File, book: "Workbook", options: ReadOptions) -> Iterator[Rows]:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if options.sheet is not None:
        if options.sheet not in sheets:
            raise InputError(f"{file.name} has no sheet={options.sheet!r}, only {list(sheets)}.")
        sheets = {options.sheet: sheets[options.sheet]}
    layouts = {title: lay for title, sheet in sheets.items() if (lay := _layout(sheet, options))}
    titles = [title for title, layout in layouts.items() if layout.is_recognised] or list(layouts)
    if len(titles) > 1:
        raise InputError(f"{file.name}: the sheets {titles} all hold data. Choose with sheet=.")
    for title in titles:
        layout, source = layouts[title], f"{file.name}, sheet {title!r}"
        names = with_user_names(layout, options, source)
        heading = Heading(
            source,
            names,
            "row",
            layout.has_header or layout.is_recognised or options.names is not None,
            "\t",
        )
        padded = (
            list(islice(chain(row, [""] * len(names)), len(names))) for row in _cells(sheets[title])
        )
        records = enumerate(padded, 1)
        above = [cells for _, cells in islice(records, layout.first_row)]
        yield replace(gather(heading, [], []), left_out=layout.left_out(above))
        while batch := list(islice(records, BATCH)):
            yield gather(heading, batch, [])
