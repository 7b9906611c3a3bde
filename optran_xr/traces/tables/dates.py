"""Takes dates and times apart, in the ways that people and programs spell them."""

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from optran_xr.arrays import Flags, Floats, Integers
from optran_xr.traces.options import DAY, FOREVER, SECOND
from optran_xr.traces.tables.rows import flags

_MONTHS = """jan january januar|feb february februar|mar march mär märz mrz|apr april|may mai|\
jun june juni|jul july juli|aug august|sep sept september|oct october okt oktober|nov november|\
dec december dez dezember"""
_MONTH = {name: i for i, names in enumerate(_MONTHS.split("|"), 1) for name in names.split()}
# Only abbreviations that are unambiguous: CST and IST, for example, are not.
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "ut": 0, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
_ZONE_HOURS |= {"edt": -4, "mdt": -6, "pdt": -7, "jst": 9}
_WORD = r"\d{1,4}|[a-zä]{3,9}"
_DATE_TIME = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
    rf"(?P<a>{_WORD})(?:st|nd|rd|th)?(?P<mark>[-/. ]) ?(?P<b>{_WORD})(?:st|nd|rd|th)?[-/., ]+"
    r"(?P<c>\d{1,4})\.?"
    r"(?:(?:t|[ ,_:]+|,? at )(?P<hour>\d\d?)(?:[:.-](?P<minute>\d\d)(?:[:.-](?P<second>\d\d)"
    r"(?:[.,:](?P<fraction>\d{1,9})\d*)?)?)? ?(?:(?P<half>[ap])\.?m\.?)?)?"
    r" ?(?P<zone>[a-z]{1,5})? ?(?:(?P<sign>[-+])(?P<ahead>\d\d?):?(?P<ahead_minutes>\d\d)?)?"
    r"(?: utc| ?\[[\w/+-]+\]| \([\w ]+\))?$"
)
_RESPELLINGS = [
    (r"[\s\x{a0}\x{202f}]+", " "),
    (r"^(\d{4})(\d\d)(\d\d)[t _]?(\d\d)(\d\d)(\d\d)", r"\1-\2-\3 \4:\5:\6"),
    (r"^(\d{4})(\d\d)(\d\d)[t _]?(\d\d)(\d\d)($|[-+z])", r"\1-\2-\3 \4:\5\6"),
    (r"^(\d{4})(\d\d)(\d\d)($|[t _])", r"\1-\2-\3\4"),
    (r"^(\d{4})[年년] ?(\d\d?)[月월] ?(\d\d?)[日일] ?", r"\1-\2-\3 "),
    (r"^([a-z]{3} [a-z]{3} \d\d?) (\d\d:\d\d:\d\d.*) (\d{4})$", r"\1 \3 \2"),  # as `date` prints
    *[(r"(\d):(\d)(\D|$)", r"\1:0\2\3")] * 2,
]
ELAPSED = r"^(?:(?P<days>\d{1,5})(?::| days?,? ))??(?P<hours>\d{1,5}):(?P<minutes>[0-5]\d)" + (
    r"(?::(?P<seconds>[0-5]\d(?:[.,]\d+)?))?$"
)


class DateParts(NamedTuple):
    """Dates whose day and month may still have to be told apart."""

    year: Integers
    first: Integers  # the day if the day comes first, else the month
    second: Integers
    open_order: Flags  # where the order of day and month is unknown; elsewhere `first` is the day
    dotted: Flags
    clock: Integers
    offset: Integers
    has_offset: Flags
    odd_zone: Flags
    valid: Flags

    def times(self, dayfirst: bool) -> tuple[Integers, Flags]:
        """Nanoseconds since 1970, and where that is a real date."""
        swap = self.open_order & (not dayfirst)
        day, month = np.where(swap, [self.second, self.first], [self.first, self.second])
        months = ((self.year - 1970) * 12 + month - 1).astype("datetime64[M]")
        days = months.astype("datetime64[D]").view(np.int64) + day - 1
        valid = self.valid & (month >= 1) & (month <= 12) & (np.abs(days) < FOREVER // DAY - 2)
        valid &= days.view("datetime64[D]").astype("datetime64[M]") == months
        return np.where(valid, days, 0) * DAY + self.clock - self.offset, valid


def _groups(text: pa.Array, pattern: str) -> tuple[dict[str, pa.Array], Flags]:
    found = pc.extract_regex(text, pattern)
    parts = {field.name: part for field, part in zip(found.type, found.flatten(), strict=True)}
    if found.null_count:
        parts = {name: part.fill_null("") for name, part in parts.items()}
    return parts, flags(found.is_valid())


def _integers(text: pa.Array) -> Integers:
    """The numbers among these words; 0 for the others."""
    numbers, digits = np.zeros(len(text), np.int64), pc.ascii_is_decimal(text)
    numbers[flags(digits)] = text.filter(digits).cast(pa.int64()).to_numpy()
    return numbers


def _lookup(text: pa.Array, table: dict[str, int]) -> tuple[Integers, Flags]:
    index = pc.index_in(text, pa.array(list(table)))
    return np.array(list(table.values()))[index.fill_null(0).to_numpy()], flags(index.is_valid())


def year_first(text: pa.Array, dayfirst: bool) -> pa.Array:
    """23/06/2017 as 2017-06-23, which Arrow reads far faster than `split_dates` does."""
    order = r"\3-\2-\1" if dayfirst else r"\3-\1-\2"
    return pc.replace_substring_regex(text, r"^(\d\d)[-/.](\d\d)[-/.](\d{4})", order)


def split_dates(text: pa.Array) -> DateParts:
    """The parts of each date."""
    text = pc.utf8_lower(text)
    if not pc.all(pc.match_substring_regex(text, _DATE_TIME)).as_py():
        for pattern, replacement in _RESPELLINGS:
            text = pc.replace_substring_regex(text, pattern, replacement)
    # 12:30-05:00 has an offset, where 12-30-05 has seconds.
    text = pc.replace_substring_regex(text, r"([t ,_]\d\d?[:.]\d\d)(-\d)", r"\1:00\2")
    text = pc.replace_substring_regex(text, r"(\d[t ]\d\d?)(-\d\d:\d\d)$", r"\1:00:00\2")
    group, valid = _groups(text, _DATE_TIME)

    def has(name: str, value: str = "") -> Flags:
        return (
            flags(pc.starts_with(group[name], value))
            if value
            else pc.binary_length(group[name]).to_numpy() > 0
        )

    a, b, c = (_integers(group[name]) for name in "abc")
    (month_a, named_a), (month_b, named_b) = (_lookup(group[name], _MONTH) for name in "ab")
    b = np.where(named_b, month_b, b)
    year_first = (a > 999) & ~named_a
    short_year = ~year_first & (pc.utf8_length(group["c"]).to_numpy() == 2)
    year = np.where(year_first, a, c + short_year * np.where(c < 69, 2000, 1900))
    open_order = ~(year_first | named_a | named_b)
    valid = valid & ~(open_order & short_year & has("mark", "-"))  # 17-06-23 may start with either

    hour, minute, second = (_integers(group[name]) for name in ("hour", "minute", "second"))
    valid &= (minute < 60) & (second <= 60) & (hour * 3600 + minute * 60 + second <= 86_400)
    valid &= ~has("half") | (hour <= 12)
    hour = np.where(has("half"), hour % 12 + 12 * has("half", "p"), hour)
    clock = ((hour * 60 + minute) * 60 + second) * SECOND
    clock += _integers(pc.utf8_rpad(group["fraction"], 9, "0"))

    zone_hours, known_zone = _lookup(group["zone"], _ZONE_HOURS)
    minutes = _integers(group["ahead"]) * 60 + _integers(group["ahead_minutes"])
    valid &= minutes <= 18 * 60
    minutes = np.where(has("sign", "-"), -minutes, minutes)
    minutes = np.where(has("sign"), minutes, zone_hours * known_zone * 60)
    has_offset = known_zone | has("sign")
    return DateParts(
        year=year,
        first=np.select([year_first, named_a], [c, b], a),
        second=np.where(named_a, month_a, b),
        open_order=open_order & valid,
        dotted=has("mark", "."),
        clock=clock,
        offset=minutes * 60 * SECOND,
        has_offset=has_offset,
        odd_zone=has("zone") & ~has_offset,
        valid=valid,
    )


def clock_pattern(cells: list[str]) -> str | None:
    """The pattern of times of day without colons, if all these cells could be such."""
    if all(
        re.fullmatch(
            r"([01]\d|2[0-3])([0-5]\d){2}(\.\d+)?", c.zfill(6 + len(c.lstrip("0123456789")))
        )
        for c in cells
        if c
    ):
        return "%H%M%S.%f" if any("." in cell for cell in cells) else "%H%M%S"
    return None


def elapsed_seconds(text: pa.Array) -> Floats:
    """Seconds from "12:30", "00:00:01.5" or "1:00:00:01" (with days). NaN for anything else."""
    group, valid = _groups(text, ELAPSED)
    days, hours, minutes = (_integers(group[name]) for name in ("days", "hours", "minutes"))
    seconds = pc.utf8_lpad(pc.replace_substring(group["seconds"], ",", "."), 1, "0")
    total = ((days * 24 + hours) * 60 + minutes) * 60 + seconds.cast(pa.float64()).to_numpy()
    return np.where(valid, total, np.nan)
