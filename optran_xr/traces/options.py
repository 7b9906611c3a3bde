"""The options of the readers, checked before any file is touched."""

import codecs
import datetime as dt
import re
import zoneinfo
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import TYPE_CHECKING, SupportsFloat, TypeAlias

import numpy as np
import pandas as pd

from optran_xr.errors import InputError

if TYPE_CHECKING:
    from pyproj import CRS

# Every time is a whole number of nanoseconds, so that a fix on a snapshot is exactly on it.
SECOND = 10**9
DAY = 86_400 * SECOND
# 146 years either side of 1970: the difference of any two times still fits in 64 bits.
FOREVER = 2**62 - 1
# A larger number of seconds is a date since 1970 (from 1979 on): no simulation runs for nine years.
FIRST_EPOCH = 3e8

Column = str | int | None
Columns = Mapping[str, Column | Sequence[Column]] | Sequence[str]
Duration = float | str | dt.timedelta | np.timedelta64
CrsLike: TypeAlias = "str | int | Mapping[str, object] | CRS | None"  # whatever pyproj takes
Chunks = int | str | None  # snapshots in a chunk (-1 for all), "auto", or None for in memory
StorageOptions = dict[str, object]  # for fsspec
Instant = float | str | dt.date | np.datetime64


@dataclass
class ReadOptions:
    """How to read. Durations are in nanoseconds; None leaves the choice to the data."""

    format: str | None = None
    step: int | None = None
    max_gap: int | None = None
    interval: int | None = None
    start: Instant | None = None
    end: Instant | None = None
    crs: CrsLike = None
    tz: dt.tzinfo | None = None
    columns: dict[str, str | int | None] = field(default_factory=dict)
    names: list[str] | None = None
    dayfirst: bool | None = None
    time_format: str | None = None
    frame_rate: float | None = None
    max_speed: float | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.dayfirst not in (None, True, False):
            raise InputError(f"dayfirst must be True or False, not {self.dayfirst!r}.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        if self.encoding is not None and not is_encoding(self.encoding):
            raise InputError(f"encoding={self.encoding!r} is unknown. Try 'utf-8' or 'cp1251'.")


def is_encoding(name: str) -> bool:
    """Whether Python can decode text of this name."""
    try:
        "".encode(codecs.lookup(name).name)
    except (LookupError, TypeError, ValueError):
        return False
    return True


def positive(value: object, name: str, unit: str) -> float | None:
    """An optional number above zero."""
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Real) or not float(value) > 0:
        raise InputError(f"{name} must be a number of {unit} above zero, not {value!r}.")
    return float(value)


def _seconds(value: object) -> float:
    """A number, a timedelta or text such as '5min', in seconds. NaN if it is none of them."""
    if isinstance(value, bool):
        return np.nan
    try:
        has_unit = isinstance(value, str) and re.fullmatch(r"\s*[\d.]+\s*[a-df-zA-DF-Z:].*", value)
        if has_unit or isinstance(value, dt.timedelta | np.timedelta64):
            spelt = re.sub(r"d$", "D", value) if isinstance(value, str) else value  # pandas' days
            return pd.Timedelta(spelt) / pd.Timedelta(seconds=1)
        return float(value) if isinstance(value, str | SupportsFloat) else np.nan
    except (ValueError, TypeError, OverflowError):
        return np.nan


def duration(value: object, name: str) -> int | None:
    """A duration in nanoseconds."""
    if value is None:
        return None
    seconds = _seconds(value)
    if not seconds >= 1e-9 or (name != "max_gap" and seconds * SECOND > FOREVER):
        raise InputError(
            f"{name}={value!r} is not a duration above zero. Give seconds, or text such as '5min'."
        )
    return round(min(seconds * SECOND, FOREVER))


def instant(value: object, name: str, dated: bool, tz: dt.tzinfo | None) -> int | None:
    """`start` or `end` in nanoseconds, on the same clock as the trace."""
    if value is None:
        return None
    seconds = _seconds(value)
    if abs(seconds) * SECOND < FOREVER and (not dated or seconds >= FIRST_EPOCH):
        return round(seconds * SECOND)
    if not dated:
        raise InputError(f"{name}={value!r}: this trace counts seconds, so give a number of them.")
    year_first = isinstance(value, str) and re.match(r"\s*\d{4}([-/]|\s*$)", value)
    try:
        if year_first or isinstance(value, dt.date | np.datetime64):
            stamp = pd.Timestamp(value)
            stamp = stamp if stamp.tzinfo else stamp.tz_localize(tz or dt.UTC)
            return int(np.clip(stamp.as_unit("ns").value, -FOREVER, FOREVER))
    except (ValueError, OverflowError) as error:
        raise InputError(f"{name}={value!r} is not a usable time: {error}") from None
    raise InputError(f"{name}={value!r}: this trace has dates, so give one as '2020-06-30 14:00'.")


def time_zone(value: object) -> dt.tzinfo | None:
    """A zone from its IANA name or a fixed offset such as '+02:00'."""
    if value is None or isinstance(value, dt.tzinfo):
        return value
    try:
        if offset := re.fullmatch(r"(?:UTC)?([+-])(\d\d?):?(\d\d)?", name := str(value)):
            ahead = dt.timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
            return dt.timezone(ahead if offset[1] == "+" else -ahead)
        return dt.UTC if name.upper() == "UTC" else zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, TypeError, OSError):
        raise InputError(
            f"tz={value!r} is not a time zone. Give a name such as 'Europe/Copenhagen', "
            "or an offset such as '+02:00'."
        ) from None


def show_time(time: int, dated: bool) -> str:
    """A time in nanoseconds as text for a message."""
    return str(pd.Timestamp(int(time))) if dated else f"{time / SECOND:.10g} s"
