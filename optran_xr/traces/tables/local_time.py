"""Converts local times to UTC, also on the days when summer time begins or ends."""

import datetime as dt
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from optran_xr.arrays import Flags, Integers
from optran_xr.errors import InputError
from optran_xr.traces.fixes import Fixes, Reading, follows, keep
from optran_xr.traces.options import DAY, show_time
from optran_xr.traces.spool import concatenate


def _utc(wall: Integers, zone: dt.tzinfo, first_pass: bool) -> Integers:
    stamps = pd.DatetimeIndex(wall.astype("datetime64[ns]"))
    summer = np.full(len(wall), first_pass)
    return stamps.tz_localize(zone, ambiguous=summer, nonexistent="NaT").asi8


class LocalTime:
    """Converts one file's fixes. Those in a repeated hour wait until its row order is known."""

    def __init__(self, zone: dt.tzinfo, reading: Reading) -> None:
        self.zone, self.reading = zone, reading
        self.waiting: list[Fixes] = []
        self.file_steps: Counter[int] = Counter()
        self.track_steps: Counter[int] = Counter()

    def convert(self, fixes: Fixes, naive: Flags) -> Fixes:
        """The fixes whose time is clear, in UTC."""
        early, late = (_utc(fixes["time"], self.zone, first) for first in (True, False))
        if (skipped := naive & (early == pd.NaT.value)).any():
            fix = fixes[skipped.argmax()]
            raise InputError(
                f"{self.reading.where(fix)}: {show_time(fix['time'], True)} did not exist in "
                f"{self.zone}, where the clocks went forward. Check tz=; for a clock that ignores "
                "summer time, give its offset, as in tz='+01:00'."
            )
        twice = naive & (early != late)
        self.waiting.append(fixes.compress(twice))
        fixes["time"] = np.where(naive & ~twice, early, fixes["time"])
        fixes = keep(fixes, ~twice)
        tracks = fixes.take(np.argsort(fixes["terminal"], kind="stable"))
        for steps, tally in (
            (np.diff(fixes["time"]), self.file_steps),
            (np.diff(tracks["time"])[follows(tracks)[1:]], self.track_steps),
        ):
            tally.update({1: int((steps > 0).sum()), -1: int((steps < 0).sum())})
        return fixes

    def finish(self) -> Iterator[Fixes]:
        """The fixes of repeated hours: those after the clock steps back are the second pass."""
        if not self.waiting:
            return
        waiting = concatenate(self.waiting, self.waiting[0].dtype)
        if self.track_steps[-1] > self.track_steps[1]:
            waiting = waiting[::-1]
        night = (waiting["time"] + DAY // 2) // DAY
        for fixes in (waiting.compress(night == each) for each in np.unique(night)):
            second = self._second_pass(fixes)
            passes = [_utc(fixes["time"], self.zone, first) for first in (True, False)]
            fixes["time"] = np.where(second, np.maximum(*passes), np.minimum(*passes))
            yield fixes

    def _second_pass(self, fixes: Fixes) -> Flags:
        time, terminal = fixes["time"], fixes["terminal"]
        back = np.diff(time, prepend=time[0]) < 0
        if back.sum() == 1 and not (self.file_steps[1] and self.file_steps[-1]):
            second = np.cumsum(back) > 0
            if np.isin(terminal[second], terminal[~second]).any():
                return second
        second = np.zeros(len(fixes), bool)
        order = np.argsort(terminal, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(terminal[order])) + 1):
            steps = np.diff(time[rows])
            back = steps < 0 if (steps < 0).any() or len(rows) > 2 else steps == 0
            if back.sum() != 1 or (self.track_steps[1] and self.track_steps[-1]):
                fix = fixes[rows[0]]
                raise InputError(
                    f"{self.reading.where(fix)}: {show_time(fix['time'], True)} came twice in "
                    f"{self.zone}, and the order of the rows does not tell which is meant. Write "
                    "the times with their offsets, or give one offset, as in tz='+01:00'."
                )
            second[rows[1:]] = np.cumsum(back) > 0
        return second
