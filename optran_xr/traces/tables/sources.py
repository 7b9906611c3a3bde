"""Opens any kind of table, and leaves out the rows that are not data."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from optran_xr.errors import InputError
from optran_xr.traces.files import File
from optran_xr.traces.formats.markup import root_name
from optran_xr.traces.options import ReadOptions
from optran_xr.traces.tables.delimited import read_delimited
from optran_xr.traces.tables.frames import LAYERED, read_frame, read_layers, read_parquet
from optran_xr.traces.tables.geojson import read_json
from optran_xr.traces.tables.rows import Rows, flags
from optran_xr.traces.tables.workbook import read_workbook
from optran_xr.traces.text import head_text

Table: TypeAlias = File | pd.DataFrame
FRAME_NAME = "the DataFrame"
_CONVERT = "Save it as CSV or parquet, or load it with pandas or GeoPandas and pass the frame."
_FOREIGN = {
    "a GeoPackage": rb"SQLite format 3\0.{52}GP",
    "a shapefile": rb"\0\0\x27\x0a",
    "KML": rb"[^,]{0,6}<.*?(?<=[<:])kml[\s>]|[^,]{0,6}<kml",
    "FlatGeobuf": rb"fgb\x03",
    "an SQLite database": rb"SQLite format 3\0",
    "an NMEA log": rb"(.*[\r\n ])?[$!](G[PNLAB][A-Z]{3}|[AB][IS]VD[MO]),",
    "an old or locked workbook": rb"\xd0\xcf\x11\xe0",
    "an OpenDocument file": rb"PK.{28}mimetype",
    "a dBase table": rb"\x03.[\x01-\x0c][\x01-\x1f]...\0",
    "a FIT activity": rb".{8}\.FIT",
    "an Arrow or Feather file": rb"ARROW1|FEA1",
    "a MATLAB file": rb"MATLAB \d",
    "a NumPy array": rb"\x93NUMPY",
    "a Python pickle": rb"\x80[\x02-\x05]",
    "an OpenStreetMap extract": rb".{6}OSMHeader",
    "a PDF": rb"%PDF-",
    "a 7z or RAR archive": rb"7z\xbc\xaf|Rar!\x1a",
}
_AXES = ("lon", "lat", "longitude", "latitude", "x", "y")
_AXIS_NAMES = pa.array([case(name) for name in _AXES for case in (str, str.upper, str.title)])
_TOTAL = re.compile(r"((grand )?totals?|sum|summe|gesamt|average|mean|count):?", re.IGNORECASE)


def foreign_format(file: File) -> str | None:
    """What a file is, if it is of a known format that no reader of ours is for."""
    return next(
        (name for name, mark in _FOREIGN.items() if re.match(mark, file.magic, re.DOTALL)), None
    )


def read_table(table: Table, options: ReadOptions) -> Iterator[Rows]:
    """The batches of a table that hold data, or a count of notes."""
    for rows in _batches(table, options):
        if options.names is not None and not rows.heading.separator:
            names = (options.names + [""] * len(rows.columns))[: len(rows.columns)]
            rows = replace(rows, heading=replace(rows.heading, names=names))
        if rows.heading.separator and len(rows):
            rows = without_notes(rows)
        if len(rows) or rows.left_out:
            yield rows


def _batches(table: Table, options: ReadOptions) -> Iterator[Rows]:
    if isinstance(table, pd.DataFrame):
        return read_frame(table, FRAME_NAME)
    if table.magic.startswith(b"PAR1"):
        return read_parquet(table)
    if kind := foreign_format(table):
        if kind in LAYERED:
            return read_layers(table, kind, options)
        raise InputError(f"{table.name} is {kind}, which is not read. {_CONVERT}")
    if table.magic.startswith(b"PK\x03\x04"):
        return read_workbook(table, options)
    head = head_text(table, options.encoding)
    if root := root_name(head):
        raise InputError(f"{table.name} is XML that starts with <{root}>, not a table. {_CONVERT}")
    if re.match(r'[\s\x1e]*(\{\s*["}]|\[\s*[\[{\]])', head):
        return read_json(table, options)
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", head[:2000])) > 20:
        raise InputError(f"{table.name} is a binary file of a kind that is not known. {_CONVERT}")
    return read_delimited(table, options)


def without_notes(rows: Rows) -> Rows:
    """Leave out empty rows, the headers of files that were joined, and a last row of totals."""
    names = rows.heading.names
    blank = np.ones(len(rows), bool)
    header = np.full(len(rows), rows.heading.has_header)
    for index in reversed(range(len(names))):
        if blank.any():
            column = rows.columns[index]
            blank &= flags(pc.or_(pc.utf8_is_space(column), pc.equal(column, "")))
        if header.any() and index >= min(1, len(names) - 2):  # the first may carry a BOM or "#"
            header &= flags(pc.equal(rows.columns[index], pa.scalar(names[index])))
    if axis := [i for i, name in enumerate(names) if name.lower() in _AXES]:
        header |= flags(pc.is_in(rows.columns[axis[0]], _AXIS_NAMES))  # spelt another way
    notes = header & ~blank
    if not blank.all():
        last = int(np.flatnonzero(~blank)[-1])
        cells = [column[last].as_py().strip() for column in rows.columns]
        label = next(index for index, cell in enumerate(cells) if cell)
        # A terminal may be called "Total" too, but then it has been seen before.
        if _TOTAL.fullmatch(cells[label]):
            notes[last] |= pc.sum(pc.equal(rows.text(label), cells[label])).as_py() == 1
    counts = Counter(dropped_notes=int(notes.sum()), skipped_blank=int(blank.sum()))
    return replace(rows.filter(~blank & ~notes), left_out=rows.left_out + counts)
