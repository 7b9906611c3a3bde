"""A batch of a table's rows, whatever kind of file it came from."""

import unicodedata
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from optran_xr.arrays import Flags, Integers
from optran_xr.errors import InputError
from optran_xr.traces.options import CrsLike


@dataclass
class Heading:
    """What a table says about itself. Columns without a header are named "0", "1" and so on."""

    source: str
    names: list[str]
    unit: str = "line"
    has_header: bool = True
    separator: str = ""
    preamble: str = ""
    crs: CrsLike = None


@dataclass
class Rows:
    """Columns of equal length, and the line or row of the file that each entry is on."""

    heading: Heading
    columns: list[pa.Array]
    lines: Integers
    left_out: Counter[str] = field(default_factory=Counter)  # counts of blank lines and comments

    def __len__(self) -> int:
        return len(self.lines)

    def where(self, row: int | np.integer) -> str:
        """The file and the line of a row."""
        return f"{self.heading.source}, {self.heading.unit} {self.lines[row]}"

    def error(self, row: int | np.integer, message: str) -> InputError:
        """An error about one row."""
        return InputError(f"{self.where(row)}: {message}")

    def filter(self, wanted: Flags) -> "Rows":
        """Only the wanted rows."""
        if wanted.all():
            return self
        columns = [column.filter(pa.array(wanted)) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[wanted])

    def distinct(self, column: pa.Array) -> tuple["Rows", Integers]:
        """A column's different values, each on its first line, and which of them each row has."""
        encoded = column.dictionary_encode(null_encoding="encode")
        which = encoded.indices.to_numpy()
        first_rows = np.searchsorted(
            np.maximum.accumulate(which), np.arange(len(encoded.dictionary), dtype=which.dtype)
        )
        return Rows(self.heading, [encoded.dictionary], self.lines[first_rows]), which

    def text(self, index: int) -> pa.Array:
        """A column as trimmed text, with "" for what is missing."""
        column = self.columns[index]
        try:
            if pa.types.is_floating(column.type):
                # pandas makes floats of whole numbers as soon as one is missing.
                column = pc.if_else(pc.is_nan(column), None, column)
                if pc.all(
                    pc.and_(pc.equal(pc.floor(column), column), pc.is_finite(column))
                ).as_py():
                    column = column.cast(pa.int64())
            column = column.cast(pa.string())
        except pa.ArrowException:
            column = pa.array([v if v is None else str(v) for v in column.to_pylist()], pa.string())
        return pc.utf8_trim_whitespace(column.fill_null("") if column.null_count else column)

    def labels(self, index: int) -> pa.Array:
        """A column of ids as typed, without the apostrophe that escapes a spreadsheet formula."""
        text = self.text(index)
        if not pc.all(
            pc.ascii_is_printable(text), min_count=0
        ).as_py():  # make ids that look the same equal
            text = pc.replace_substring_regex(text, r"[\x00\x{200b}\x{feff}]", "")
            text = pc.replace_substring_regex(text, r"[\x{a0}\x{202f}]", " ")
            encoded = pc.utf8_trim_whitespace(text).dictionary_encode()
            composed = [unicodedata.normalize("NFC", v) for v in encoded.dictionary.to_pylist()]
            text = pa.array(composed, pa.string()).take(encoded.indices)
        if pc.any(pc.starts_with(text, "'")).as_py():
            return pc.replace_substring_regex(text, r"^'('*[-=+@])", r"\1")
        return text


def flags(array: pa.Array) -> Flags:
    """An Arrow array of truth values as NumPy's."""
    return (array.fill_null(False) if array.null_count else array).to_numpy(zero_copy_only=False)


def from_cells(heading: Heading, cells: list[list[str]], lines: list[int]) -> Rows:
    """Rows from lists of text, all as long as the header."""
    columns = list(zip(*cells, strict=True)) or [() for _ in heading.names]
    arrays = [pa.array(column, pa.string()) for column in columns]
    return Rows(heading, arrays, np.array(lines, np.int64))
