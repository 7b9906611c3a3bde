"""Formats that are tables with a fixed order of columns: GeoLife, Cabspotting and The ONE."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import PurePosixPath

from optran_xr.errors import InputError
from optran_xr.traces.files import File
from optran_xr.traces.fixes import Fixes, Reading
from optran_xr.traces.formats import table
from optran_xr.traces.options import SECOND, ReadOptions
from optran_xr.traces.tables.delimited import read_body, skip_lines
from optran_xr.traces.tables.layout import SPACES
from optran_xr.traces.tables.rows import Heading, Rows
from optran_xr.traces.tables.sources import Table, without_notes
from optran_xr.traces.text import NUMBER, blocks, data_lines, numbered_lines

# Personal GPS loggers stop recording while they stand still, so their gaps are long.
LOGGER_MAX_GAP = 300 * SECOND
_CAB = re.compile(r"-?\d{1,2}\.\d+\s+-?\d{1,3}\.\d+\s+[01]\s+\d{9,10}")
_ONE_HEADER = re.compile(rf"{NUMBER}(\s+{NUMBER}){{5}}((\s+{NUMBER}){{2}})?")
_ONE_ROW = re.compile(rf"{NUMBER}(\s+\S+){{1,2}}\s+{NUMBER}\s+{NUMBER}")


def _rows(
    file: Table, options: ReadOptions, names: list[str], separator: str, skip: int
) -> Iterator[Rows]:
    assert isinstance(file, File)
    stream = blocks(file, options.encoding)
    heading = Heading(file.name, names, separator=separator)
    for rows in read_body(heading, skip_lines(next(stream), skip), stream):
        yield without_notes(rows)


def is_geolife(head: str) -> bool:
    """Whether a file starts as GeoLife's do."""
    return head.lstrip().lower().startswith("geolife trajectory")


def read_geolife(files: list[File], reading: Reading) -> Iterator[Fixes]:
    """Each user is the folder above `Trajectory`; a file from anywhere else is its own terminal."""
    reading.least_max_gap = LOGGER_MAX_GAP
    labels = []
    for file in files:
        folder = PurePosixPath(file.full_name).parent
        in_place = folder.name.lower() == "trajectory" and folder.parent.name
        labels.append(folder.parent.name if in_place else file.stem)
    names = "lat lon zero feet serial date time"
    return table.read(files, reading, lambda f, o: _rows(f, o, names.split(), ",", 6), labels)


def is_cabspotting(head: str) -> bool:
    """Whether the lines are `lat lon occupied epoch`."""
    lines = data_lines(head)
    first = lines[:-1][:20] or lines
    return (
        bool(first)
        and 2 * sum(bool(_CAB.fullmatch(line)) for line in first) > len(first)
        and (_CAB.fullmatch(first[0]) is not None)
    )


def read_cabspotting(files: list[File], reading: Reading) -> Iterator[Fixes]:
    """One file `new_<id>.txt` for each cab."""
    labels = [file.stem.removeprefix("new_") for file in files]
    names = "lat lon occupied epoch"
    return table.read(files, reading, lambda f, o: _rows(f, o, names.split(), SPACES, 0), labels)


def is_one(head: str) -> bool:
    """Whether a line of bounds is followed by `time id x y`."""
    lines = data_lines(head)
    return len(lines) > 1 and bool(_ONE_HEADER.fullmatch(lines[0]) and _ONE_ROW.fullmatch(lines[1]))


def read_one(files: list[File], reading: Reading) -> Iterator[Fixes]:
    """The ONE's external movements. Times and positions stay as written, whatever the bounds."""

    def rows(file: Table, options: ReadOptions) -> Iterator[Rows]:
        assert isinstance(file, File)
        lines = numbered_lines(file, options.encoding)
        (number, header), (line, first) = next(lines, (1, "")), next(lines, (1, ""))
        if not _ONE_HEADER.fullmatch(header):
            raise InputError(
                f"{file.name}, line {number}: The ONE's files start with "
                "'minT maxT minX maxX minY maxY'. Add that line, or pass another format=."
            )
        if len(first.split()) == 5 and not options.names:
            raise InputError(
                f"{file.name}, line {line}: the rows have one field more than 'time id x y'. Pass "
                "columns=['time', 'id', '', 'x', 'y'], or columns=['time', 'id', 'x', 'y'] if it "
                "is the last."
            )
        names = options.names or ["time", "id", "x", "y"]
        names = names + [""] * (len(first.split()) - len(names))
        return _rows(file, options, names, SPACES, number)

    options, reading.says_metres = reading.options, True
    reading.options = replace(options, time_format=options.time_format or "s")
    return table.read(files, reading, rows)
