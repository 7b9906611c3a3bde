"""A table's times as nanoseconds. What they mean is decided once, for all files together."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from optran_xr.arrays import Flags, Floats, Integers
from optran_xr.errors import InputError
from optran_xr.traces.fixes import NO_TIME, Reading
from optran_xr.traces.options import FIRST_EPOCH, FOREVER, SECOND
from optran_xr.traces.tables.dates import (
    ELAPSED,
    DateParts,
    clock_pattern,
    elapsed_seconds,
    split_dates,
    year_first,
)
from optran_xr.traces.tables.names import parse_name
from optran_xr.traces.tables.numbers import Numbers, is_numeric, without_missing
from optran_xr.traces.tables.rows import Rows, flags
from optran_xr.traces.text import shown
from optran_xr.traces.units import SECONDS

_NUMBER = r"^[-+−]?(\d{1,3}([ ,.\x{a0}\x{202f}]\d{3})+|\d*)([.,]\d*)?([eE][-+]?\d+)?$"
_COMPACT = r"^(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d[0-5]\d([0-5]\d)?)%s$"
_OFFSET = re.compile(r":\d\d(?:[.,]\d+)? ?([-+]\d\d):?(\d\d)?$")
_WITHOUT_COLONS = ("%H%M%S", "%H%M%S.%f")
_SPREADSHEET_1970 = 25_569


class Times(NamedTuple):
    """Nanoseconds (NO_TIME for an empty cell), and which of them are local, without a zone."""

    values: Integers
    naive: Flags | bool


def _first_values(text: pa.Array) -> pa.Array:
    first = without_missing(text[:200]).drop_null()
    return first if len(first) else without_missing(text).drop_null()[:200]


def mostly(text: pa.Array, pattern: str) -> bool:
    """Whether most of the first values match."""
    first = _first_values(text)
    return 2 * int(flags(pc.match_substring_regex(first, pattern)).sum()) > len(first)


def time_text(rows: Rows, time: int, date: int | None, form: str | None = None) -> pa.Array:
    """The time column as text, after the date if that has a column of its own."""
    text = without_missing(rows.text(time))
    if form in _WITHOUT_COLONS:  # whose leading zeros a number has lost
        text = pc.replace_substring_regex(
            pc.binary_join_element_wise("00000", text, ""),
            r"^0*(\d\d)(\d\d)(\d\d)(\.|$)",
            r"\1:\2:\3\4",
        )
    if date is None:
        return text
    day = pc.replace_substring_regex(rows.text(date), r"[T ]00:00(:00(\.0+)?)?$", "")
    text = pc.replace_substring_regex(text, r"^(1899-12-3[01]|1900-01-01)T", "")
    return pc.binary_join_element_wise(without_missing(day), text, " ")


class Clock:
    """Reads times. `look_ahead` goes through the dates of all files, to tell day from month."""

    def __init__(self, reading: Reading, look_ahead: Callable[[], Iterator[pa.Array]]) -> None:
        self.reading, self.options = reading, reading.options
        self.look_ahead = look_ahead
        self.dayfirst = self.options.dayfirst
        if self.options.time_format not in (None, "excel", *SECONDS) and "%" not in str(
            self.options.time_format
        ):
            raise InputError(
                f"time_format={self.options.time_format!r} is neither a pattern such as "
                "'%d/%m/%Y %H:%M' nor one of s, ms, us, ns, min, h, days and excel."
            )
        self.dated: bool | None = None
        self.kind: str | None = None
        self.unit: float | str | None = None

    def start_file(self) -> None:
        """Forget how the file before wrote its times."""
        self.unit = self.kind = None

    def read(self, rows: Rows, time: int, date: int | None, numbers: Numbers) -> Times:
        """The times of a batch."""
        column = rows.columns[time]
        if date is None and (pa.types.is_timestamp(column.type) or pa.types.is_date(column.type)):
            self.reading.time_zone = self.reading.time_zone or getattr(column.type, "tz", "") or ""
            return self._typed(rows, column, dated=True)
        if date is None and pa.types.is_duration(column.type):
            return self._typed(rows, column, dated=False)
        if column.null_count == len(rows):
            return Times(np.full(len(rows), NO_TIME), False)
        self.kind = self.kind or ("dates" if date is not None else self._kind(rows, time))
        if self.kind == "numbers":
            numbers.learn(rows, [time], angles=False)
            counts = numbers.read(rows, time)
            if pa.types.is_float32(column.type):  # 0.1 was meant, not 0.100000001
                counts = counts.astype(np.float32).astype(str).astype(float)
            return self._counted(rows, counts, time)
        if self.kind == "elapsed":
            text = time_text(rows, time, None)
            seconds = elapsed_seconds(text)
            if (wrong := np.isnan(seconds) & flags(text.is_valid())).any():
                raise self._unreadable(rows, wrong.argmax(), text)
            hours = np.unique(seconds[seconds >= 0] // 3600)
            if len(hours) > 1 and (hours[0], hours[-1]) == (0, 23) and np.diff(hours).max() > 6:
                self.reading.doubts.append(
                    f"{rows.heading.source}: the times have no date and seem to pass midnight, but "
                    "were read as one day. Add a column of dates."
                )
            return self.from_seconds(rows, seconds, dated=False)
        form = self.options.time_format
        if date is not None or form or not pa.types.is_string(column.type):
            column = time_text(rows, time, date, form)
        if form in _WITHOUT_COLONS:
            form = None if date is not None else form.replace("%H%M", "%H:%M:")
        # Many terminals report at each time, so each distinct text is read once.
        distinct, which = rows.distinct(column)
        values, naive = self._from_text(distinct, time_text(distinct, 0, None), form)
        return Times(values[which], naive if isinstance(naive, bool) else naive[which])

    def _kind(self, rows: Rows, time: int) -> str | None:
        """Whether a column holds "numbers", "elapsed" times or "dates"; None while it is empty."""
        sample, form = _first_values(rows.text(time)), self.options.time_format
        if not len(sample):
            return None
        if form:
            return "dates" if "%" in form else "elapsed" if mostly(sample, ELAPSED) else "numbers"
        day_alone = "?" if "date" in parse_name(rows.heading.names[time]).key else ""
        if is_numeric(rows.columns[time]) or mostly(sample, _NUMBER):
            return "dates" if mostly(sample, _COMPACT % day_alone) else "numbers"
        return "elapsed" if mostly(sample, ELAPSED) else "dates"

    def from_seconds(self, rows: Rows, seconds: Floats, dated: bool) -> Times:
        """Times from seconds, since 1970 if `dated`."""
        if (invalid := np.abs(seconds) >= FOREVER / SECOND).any():
            raise rows.error(
                invalid.argmax(),
                f"{seconds[invalid.argmax()]:g} s is not a usable time. Correct it, or give the "
                "unit with time_format='ms', 'us' or 'ns'.",
            )
        known = ~np.isnan(seconds)
        if known.any():
            self._agree(rows, dated)
        grain = 1000 if dated else 1  # a float holds a date only to the microsecond
        ticks = np.rint(np.nan_to_num(seconds) * (SECOND // grain)).astype(np.int64)
        return Times(np.where(known, ticks * grain, NO_TIME), False)

    def _agree(self, rows: Rows, dated: bool) -> None:
        if self.dated not in (None, dated):
            raise rows.error(0, "dates are mixed with counts of seconds. Use one kind of time.")
        self.dated = self.reading.dated = dated

    def _typed(self, rows: Rows, column: pa.Array, dated: bool) -> Times:
        self._agree(rows, dated)
        column = column.cast(pa.timestamp("s")) if pa.types.is_date(column.type) else column
        ticks = column.cast(pa.int64()).fill_null(0).to_numpy()
        scale = round(SECONDS[column.type.unit] * SECOND)
        if (invalid := np.abs(ticks.astype(float)) >= FOREVER / scale).any():
            raise rows.error(invalid.argmax(), "the time is not between 1824 and 2115. Correct it.")
        values = np.where(flags(column.is_valid()), ticks * scale, NO_TIME)
        return Times(values, dated and column.type.tz is None)

    def _counted(self, rows: Rows, counts: Floats, index: int) -> Times:
        if np.isnan(counts).all():
            return self.from_seconds(rows, counts, dated=False)
        usual = float(np.quantile(counts[~np.isnan(counts)], 0.5, method="higher"))
        if self.unit is None:
            self.unit = self._unit(rows, counts[np.isfinite(counts)], usual, index)
        if isinstance(self.unit, str):
            seconds = np.round((np.clip(counts, -1e9, 1e9) - _SPREADSHEET_1970) * 86_400, 3)
            return self.from_seconds(rows, seconds, dated=True)._replace(naive=True)
        dated = usual * self.unit >= FIRST_EPOCH if self.dated is None else self.dated
        return self.from_seconds(rows, np.clip(counts, -1e30, 1e30) * self.unit, dated)

    def _unit(self, rows: Rows, counts: NDArray, usual: float, index: int) -> float | str:
        """Seconds per count, or "excel" for a spreadsheet's days."""
        name, form = parse_name(rows.heading.names[index]), self.options.time_format
        if form == "excel":
            return form
        if (unit := form or name.unit) in SECONDS:
            return SECONDS[unit]
        cells = _first_values(rows.text(index)).to_pylist()
        short = all(len(cell) == 4 for cell in cells) and min(cells)[0] == "0"
        if pattern := clock_pattern([f"{cell}00" for cell in cells] if short else cells):
            # Read as seconds, times of day such as 101559 would skip 40 at each minute.
            plain = np.unique(np.array(cells, float))
            steps = np.diff(plain), np.diff(plain - plain // 100 * 40 - plain // 10_000 * 2400)
            evener = len(plain) > 2 and plain[0] >= 10_000 and np.ptp(steps[1]) < np.ptp(steps[0])
            padded = short or all(re.match(r"\d{6}", cell) for cell in cells)
            if evener or (padded and np.any(steps[0] != steps[1])):
                raise rows.error(
                    0,
                    f"{shown(cells[0])} may be a time of day or a count of seconds. Pass "
                    f"time_format={'%H%M' if short else pattern!r} or time_format='s'.",
                )
        if 25_000 < usual < 75_000:
            if "date" in name.key:
                return "excel"
            in_milliseconds = np.abs(counts * 1e3 - np.rint(counts * 1e3)) < 1e-4
            in_days = np.abs(counts * 86_400 - np.rint(counts * 86_400)) < 0.05
            if np.ptp(counts) < 400 and not in_milliseconds.all():
                if in_days.all() and len(np.unique(counts)) > 5:
                    return "excel"
                raise rows.error(
                    0,
                    f"the time {usual} may be seconds or a spreadsheet's days. "
                    "Pass time_format='s' or time_format='excel'.",
                )
        if name.unit not in ("", "utc", "gmt", "local") and usual < FIRST_EPOCH:
            raise rows.error(
                0,
                f"{shown(name.unit)} is not a known unit of time. Pass time_format='s' for "
                "seconds, or give ms, us, ns, min, h or days.",
            )
        return next((unit for unit in (1e-9, 1e-6, 1e-3) if usual * unit >= FIRST_EPOCH), 1.0)

    def _from_text(self, rows: Rows, text: pa.Array, form: str | None) -> Times:
        if text.null_count == len(rows):
            return Times(np.full(len(rows), NO_TIME), False)
        first = text.drop_null()[0].as_py()
        if not self.reading.time_zone and (offset := _OFFSET.search(first)):
            self.reading.time_zone = f"{offset[1]}:{offset[2] or '00'}"
        iso = text if self.dayfirst is None else year_first(text, self.dayfirst)
        for zone in () if form else (None, "UTC"):
            try:
                iso[:20].cast(pa.timestamp("ns", zone))  # failing on a whole batch is slow
                return self._typed(rows, iso.cast(pa.timestamp("ns", zone)), dated=True)
            except pa.ArrowInvalid:
                pass
        self._agree(rows, dated=True)
        known = flags(text.is_valid())
        if form and "%" in form:
            values, valid = self._formatted(rows, text, form)
            naive = np.full(len(text), not re.search("%[zZ]", form))
        else:
            parts = split_dates(text)
            if self.dayfirst is None and parts.open_order.any():
                self.dayfirst = self._day_order(rows, parts, text)
            values, valid = parts.times(self.dayfirst is not False)
            valid &= ~parts.odd_zone | (self.options.tz is not None)
            naive = ~parts.has_offset
        if (wrong := ~valid & known).any():
            raise self._unreadable(rows, wrong.argmax(), text)
        return Times(np.where(known, values, NO_TIME), naive)

    def _formatted(self, rows: Rows, text: pa.Array, form: str) -> tuple[NDArray, NDArray]:
        try:
            stamps = pd.to_datetime(text.to_pylist(), format=form, utc=True, errors="coerce")
        except (ValueError, re.error) as error:
            raise rows.error(0, f"time_format={form!r} cannot be used: {error}") from None
        valid = np.asarray((stamps.year > 1824) & (stamps.year < 2116))
        return stamps.where(valid).as_unit("ns").asi8, valid

    def _day_order(self, rows: Rows, parts: DateParts, text: pa.Array) -> bool:
        def verdict(parts: DateParts) -> bool | None:
            day_first = np.count_nonzero(parts.open_order & (parts.first > 12))
            month_first = np.count_nonzero(parts.open_order & (parts.second > 12))
            return bool(day_first >= month_first) if day_first or month_first else None

        if (dayfirst := verdict(parts)) is not None:
            return dayfirst
        for dates in self.look_ahead():
            if (dayfirst := verdict(split_dates(dates.drop_null().unique()))) is not None:
                return dayfirst
        if parts.dotted[parts.open_order].all():
            return True  # nobody writes month.day.year
        row = parts.open_order.argmax()
        raise rows.error(
            row,
            f"{shown(text[row].as_py())} may have the day or the month first, and no day in the "
            "file exceeds 12. Pass dayfirst=True or dayfirst=False.",
        )

    def _unreadable(self, rows: Rows, row: np.intp, text: pa.Array) -> Exception:
        cell, order = text[row].as_py(), {None: "", True: ", day first", False: ", month first"}
        parts, remedy = (
            split_dates(pa.array([cell])),
            "Correct it, or give its pattern as time_format=",
        )
        if parts.odd_zone[0] and parts.valid[0]:
            remedy = "Its zone's abbreviation is ambiguous: give the zone's name as tz="
        elif self.options.dayfirst is not None and parts.times(not self.dayfirst)[1][0]:
            remedy = f"Correct it, or pass dayfirst={not self.dayfirst}"
        elif short := re.fullmatch(r"\d\d-\d\d-\d\d([ T])\d\d?:\d\d(:\d\d)?", cell):
            clock = f"{short[1]}%H:%M{':%S' if short[2] else ''}"
            remedy = f"Pass time_format='%y-%m-%d{clock}' or time_format='%d-%m-%y{clock}'"
        elif not re.search(r"\d", cell) or self.reading.columns == "":
            remedy = "Correct or empty it"
        return rows.error(
            row,
            f"{shown(cell)} cannot be read as a time (from 1824 to 2115{order[self.dayfirst]}). "
            f"{remedy}.",
        )
