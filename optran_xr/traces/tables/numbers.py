"""Numbers as people write them: decimal commas, grouped thousands, degrees and minutes."""

import re
import unicodedata
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from optran_xr.arrays import Floats
from optran_xr.traces.tables.rows import Rows, flags
from optran_xr.traces.text import shown
from optran_xr.traces.units import converted

MISSING = pa.array(
    ["", "-", "--", "?", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "\\n"]
)
_GROUPED = r"[-+−]?[1-9]\d{0,2}(%s\d{3})+"
_ANGLE = re.compile(r"([-+]?)(\d+)(?: (\d\d?))?(?: (\d\d?))?(\.\d*)?")


def parse_angle(text: str) -> float:
    """A number, or degrees with minutes, seconds and a side in any usual spelling. Else NaN."""
    with suppress(ValueError):
        return np.nan if "_" in text else float(text)
    text = re.sub(r"(?<=\d)d ?(\d+)m(?: ?([\d.]+)s)?", r" \1 \2", text.replace("º", "°"))
    text = unicodedata.normalize("NFKC", text).upper().replace("−", "-").replace(",", ".")
    sides = re.findall("[NSEW]", text)
    text = re.sub(r"(?:[NSEW°'\"\u2019\u201d\u2032\u030a:\s]|(?<=\d)-(?=\w))+", " ", text).strip()
    if len(sides) > 1 or not (parts := _ANGLE.fullmatch(text)):
        return np.nan
    numbers = [float(part) for part in parts.group(2, 3, 4) if part]
    numbers[-1] += float(f"0{parts[5] or ''}")
    if max(numbers[1:], default=0) > 60:
        return np.nan
    size = sum(number / 60**place for place, number in enumerate(numbers))
    return -size if {parts[1], *sides} & set("-SW") else size


def is_numeric(column: pa.Array) -> bool:
    """Whether a column has a type of number."""
    kind = column.type
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)


def without_missing(text: pa.Array) -> pa.Array:
    """Text in which every spelling of "no value" is null."""
    return pc.if_else(pc.is_in(pc.utf8_lower(text), MISSING), None, text)


def _floats(column: pa.Array) -> Floats:
    return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)


class Numbers:
    """Reads the numbers of one file, all with the same decimal mark."""

    def __init__(self, decimal: str | None) -> None:
        self.decimal = decimal

    def learn(self, rows: Rows, columns: list[int], angles: bool) -> None:
        """Settle the decimal mark as soon as these columns show it. Angles have no thousands."""
        texts = [index for index in columns if pa.types.is_string(rows.columns[index].type)]
        if self.decimal is not None or not texts:
            return
        if any(_shows_decimal(rows.columns[index][:100], ".") for index in texts):
            self.decimal = "."
            return
        values = pa.concat_arrays([rows.columns[index] for index in texts])
        commas = flags(pc.match_substring(values, ","))
        if not commas.any():
            return
        if _shows_decimal(values, ",") or (
            angles and pc.any(pc.match_substring(rows.text(columns[0]), ",")).as_py()
        ):
            self.decimal = ","
        elif _shows_decimal(values, "."):
            self.decimal = "."
        elif rows.heading.separator == ";":
            self.decimal = ","
        else:
            first = int(commas.argmax())
            raise rows.error(
                first % len(rows),
                f"the comma in {shown(values[first].as_py())} may mark decimals or thousands. "
                "Pass decimal=',' or decimal='.'.",
            )

    def read(self, rows: Rows, index: int, *, angle: bool = False) -> Floats:
        """A column's numbers, NaN where there is none."""
        column = rows.columns[index]
        if is_numeric(column):
            return _floats(column)
        if self.decimal != "," and pa.types.is_string(column.type):
            try:
                return _floats(column)
            except pa.ArrowInvalid:
                pass
        text = without_missing(rows.text(index))
        try:
            if self.decimal != ",":
                return _floats(text)
            if angle or not pc.any(pc.match_substring(text, ".")).as_py():
                return _floats(pc.replace_substring(text, ",", "."))
        except pa.ArrowInvalid:
            pass
        encoded = text.fill_null("nan").dictionary_encode()
        indices = encoded.indices.to_numpy()
        numbers = []
        for code, value in enumerate(encoded.dictionary.to_pylist()):
            try:
                numbers.append(self._parse(value, angle))
            except ValueError:
                other, remedy = Numbers("." if self.decimal == "," else ","), ""
                with suppress(ValueError):
                    other._parse(value, angle)
                    remedy = f", or pass decimal={other.decimal!r} if all numbers have that mark"
                raise rows.error(
                    (indices == code).argmax(),
                    f"{shown(value)} in column {shown(rows.heading.names[index])} is not a number. "
                    f"Correct or empty the cell{remedy}.",
                ) from None
        return np.array(numbers)[indices]

    def with_units(self, rows: Rows, index: int) -> tuple[Floats, NDArray[np.str_]]:
        """A column's numbers, and the unit that each cell has, as in "20 W", or ""."""
        text = without_missing(rows.text(index)).fill_null("")
        amounts = pc.replace_substring_regex(text, r"(\d)\pZ?[a-zA-Z°]+$", r"\1")
        units = pc.replace_substring_regex(text, r"^.*\d\pZ?([a-zA-Z°]+)$|^.*", r"\1")
        rows = replace(rows, columns=[amounts] * len(rows.columns))
        self.learn(rows, [index], angles=False)
        encoded = pc.utf8_slice_codeunits(units, 0, 30).dictionary_encode()
        distinct = np.array(encoded.dictionary.to_pylist(), str)
        return self.read(rows, index).copy(), distinct[encoded.indices.to_numpy()]

    def measure(self, rows: Rows, index: int, quantity: str, unit: str) -> Floats:
        """A column in our unit of this quantity. A cell's own unit wins."""
        values, units = self.with_units(rows, index)
        for own in pd.unique(units).tolist():
            some = units == own
            where = rows.error(some.argmax(), shown(rows.heading.names[index]))
            values[some] = converted(values[some], own or unit, quantity, str(where))
        return values

    def _parse(self, text: str, angle: bool) -> float:
        if angle and (np.isfinite(size := parse_angle(text)) or text == "nan"):
            return size
        text = unicodedata.normalize("NFKC", text).replace("−", "-")
        decimal = self.decimal or "."
        whole, mark, fraction = text.partition(decimal)
        group = r"[ '\u2019%s]" % ("," if decimal == "." else ".")
        if not angle and re.fullmatch(_GROUPED % group, whole):
            whole = re.sub(group, "", whole)
        if "_" in text:
            raise ValueError(text)
        return float(whole + ("." if mark else "") + fraction)


def _shows_decimal(values: pa.Array, mark: str) -> bool:
    """Whether any value has the mark where it cannot be grouping thousands."""
    last = pc.match_substring_regex(values, rf"\d[{mark}]\d+([eE][-+]?\d+)?\D*$")
    grouping = pc.match_substring_regex(values, rf"^\s*{_GROUPED % f'[{mark}]'}\s*$")
    return bool(pc.any(pc.and_not(last, grouping)).as_py())
