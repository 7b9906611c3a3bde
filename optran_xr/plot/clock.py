"""The times of a run as they are shown: in seconds, in UTC, or in a zone that was asked for."""

from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from optran_xr.errors import InputError
from optran_xr.traces.options import time_zone

Zone = str | tzinfo | None
Times = NDArray[Any]  # dates, or seconds


@dataclass(frozen=True)
class TimeFormat:
    """A run keeps the offset of its first snapshot, so that no hour repeats on an axis."""

    dated: bool
    offset: timedelta = timedelta(0)

    @classmethod
    def of(cls, times: Times, tz: Zone = None) -> "TimeFormat":
        dated, zone = times.dtype.kind == "M", time_zone(tz)
        if zone is None:
            return cls(dated)
        if not dated:
            raise InputError("tz needs dates, and this result counts seconds. Leave it out.")
        return cls(dated, pd.Timestamp(times[0], tz="UTC").tz_convert(zone).utcoffset())

    @property
    def unit(self) -> str:
        """Such as "s", "UTC" or "UTC-05:00"."""
        return str(timezone(self.offset)) if self.dated else "s"

    @property
    def axis(self) -> str:
        return f"Time ({self.unit})"

    def shown(self, times: Times) -> NDArray[Any]:
        """Where these times stand on an axis."""
        return times + np.timedelta64(self.offset) if self.offset else times

    def labels(self, times: Times) -> list[str]:
        """Times as people read them, no finer than they need."""
        if not self.dated:
            return [f"{time:.10g} s" for time in times]
        whole = (times == times.astype("datetime64[s]")).all()
        texts = np.datetime_as_string(self.shown(times), "s" if whole else "ms")
        return [f"{text.replace('T', ' ')} {self.unit}" for text in texts]

    def span(self, times: Times) -> str:
        """From the first of these times to the last, in words."""
        first, last = self.labels(times[[0, -1]])
        if first == last:
            return f"at {first}"
        if self.dated and first[:10] == last[:10]:
            first, last = first.removesuffix(f" {self.unit}"), last[11:]
        return f"from {first} to {last}"

    def nearest(self, times: Times, time: Any) -> int:
        """The position of the snapshot nearest to a time, which is on this clock unless it says."""
        try:
            if not self.dated:
                return int(np.abs(times - float(time)).argmin())
            if isinstance(time, int | float):
                raise TypeError
            stamp = pd.Timestamp(time)
        except (TypeError, ValueError):
            raise InputError(
                f"time must be like the result's, such as {self.labels(times[:1])[0]}, not "
                f"{time!r}. For a snapshot by its number, pass result.time.values[number]."
            ) from None
        in_utc = stamp.tzinfo is not None or isinstance(time, np.datetime64)
        among = times if in_utc else self.shown(times)
        return int(np.abs(among - stamp.to_datetime64()).argmin())
