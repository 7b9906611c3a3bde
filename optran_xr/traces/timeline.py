"""The times of the snapshots, and the defaults for `step` and `max_gap`."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from optran_xr.arrays import Integers
from optran_xr.errors import InputError
from optran_xr.traces.fixes import Fixes, Reading, follows, since_last
from optran_xr.traces.options import DAY, FOREVER, SECOND, instant, show_time

MAX_SNAPSHOTS = 10_000_000
MAX_CELLS = 10**12
MAX_DEFAULT_SNAPSHOTS = 1_000_000
_ROUND_SECONDS = [1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 300, 600, 900, 1200, 1800]
ROUND_STEPS = np.array(
    [factor * 10**power for power in range(9) for factor in (1, 2, 5)]
    + [seconds * SECOND for seconds in _ROUND_SECONDS]
    + [hours * 3600 * SECOND for hours in (1, 2, 3, 6, 12, 24, 168)]
)
_SAMPLE = 100_000


class Timeline(NamedTuple):
    """Evenly spaced snapshots."""

    first: int
    step: int
    length: int

    def labels(self, dated: bool) -> NDArray:
        """The `time` coordinate."""
        times = self.first + self.step * np.arange(self.length)
        return times.view("datetime64[ns]") if dated else times / SECOND

    def at_or_after(self, time: Integers) -> Integers:
        """The index of the first snapshot from each time on; `length` if there is none."""
        return np.minimum(np.maximum(-((self.first - time) // self.step), 0), self.length)


def lower_median(values: Integers) -> int:
    """A median that is one of the values."""
    return int(np.partition(values, (len(values) - 1) // 2)[(len(values) - 1) // 2])


class Rhythm:
    """Statistics of when terminals report, from which `step` and `max_gap` get their defaults."""

    def __init__(self, fixes: int) -> None:
        self._stride = fixes // _SAMPLE + 1
        self._intervals = [np.empty(0, np.int64)]
        self._medians = [np.empty(0, np.int64)]
        self._days: Counter[int] = Counter()
        self._extremes: list[np.void] = []

    def add(self, fixes: Fixes) -> None:
        """Take sorted fixes into account."""
        time, same = fixes["time"].copy(), follows(fixes)
        intervals, terminal = since_last(time)[same], fixes["terminal"][same]
        self._intervals.append(intervals[:: self._stride].copy())
        starts = np.flatnonzero(np.diff(terminal, prepend=-1))
        sizes = np.diff(starts, append=len(terminal))
        # Each terminal's median, of 15 of its intervals spread over its track.
        starts, sizes = starts[sizes >= 5, None], sizes[sizes >= 5, None]
        spread = intervals[starts + sizes * np.arange(1, 30, 2) // 30]
        self._medians.append(np.sort(spread, axis=1)[:, 7])
        day = time // DAY
        tally = np.bincount(day - day.min())
        self._days.update({int(d + day.min()): int(tally[d]) for d in np.flatnonzero(tally)})
        self._extremes.extend(fixes.take([time.argmin(), time.argmax()]))

    @property
    def has_intervals(self) -> bool:
        """Whether any terminal has reported twice."""
        return any(map(len, self._intervals))

    def span(self) -> tuple[int, int]:
        """The times of the first and the last fix."""
        times = [int(fix["time"]) for fix in self._extremes]
        return min(times), max(times)

    def step(self) -> int:
        """The usual interval between fixes: as it is if it is regular, else rounded."""
        intervals = np.concatenate(self._intervals)
        if not len(intervals):
            return 60 * SECOND
        usual = lower_median(intervals)
        if 2 * np.count_nonzero(intervals == usual) >= len(intervals):
            return usual
        return int(ROUND_STEPS[np.abs(np.log(ROUND_STEPS / usual)).argmin()])

    def max_gap(self, quantile: float = 0.5) -> int:
        """Five usual intervals, or three of those of the slow reporters, such as moored ships.

        The usual interval is this quantile of all.
        """
        intervals, medians = np.concatenate(self._intervals), np.concatenate(self._medians)
        usual = self.step()
        if len(intervals):
            usual = int(np.quantile(intervals, quantile, method="lower"))
        slow = int(np.quantile(medians, 0.98, method="higher")) if len(medians) else 0
        return min(max(5 * usual, 3 * slow), FOREVER)

    def refuse_outliers(self, start: int | None, end: int | None, reading: Reading) -> None:
        """Refuse a few fixes far in time from the rest, unless `start` or `end` cuts them off."""
        low = -FOREVER if start is None else start
        high = FOREVER if end is None else end
        days = np.array(sorted(day for day in self._days if low // DAY <= day <= high // DAY))
        if len(days) < 2:
            return
        counts = np.cumsum([self._days[day] for day in days])
        for gap in np.flatnonzero(np.diff(days) > 30):
            early = 2 * counts[gap] <= counts[-1]
            outliers = counts[gap] if early else counts[-1] - counts[gap]
            rest = days[gap + 1 :] if early else days[: gap + 1]
            apart = days[gap + 1] - days[gap]
            few = outliers <= max(2, counts[-1] // 20) and 2 * outliers < counts[-1]
            remote = apart > 3650 or (few and apart > 30 * (np.ptp(rest) + 1))
            if remote and (start if early else end) is None:
                fix = (min if early else max)(self._extremes, key=lambda fix: fix["time"])
                bound = int(rest[0] if early else rest[-1] + 1) * DAY
                value = repr(show_time(bound, True)[:10]) if reading.dated else bound // SECOND
                raise InputError(
                    f"{reading.where(fix)}: the time {show_time(fix['time'], reading.dated)} lies "
                    f"{apart:,} days or more from the rest of the trace. Correct it, or leave it "
                    f"out with {'start' if early else 'end'}={value}."
                )


def window_of(reading: Reading) -> tuple[int | None, int | None]:
    """The options `start` and `end`, on the clock of the trace."""
    options = reading.options
    start = instant(options.start, "start", reading.dated, options.tz)
    end = instant(options.end, "end", reading.dated, options.tz)
    if start is not None and end is not None and start > end:
        raise InputError(f"start={options.start!r} is after end={options.end!r}.")
    return start, end


def empty_window(reading: Reading, nothing: str, first: int, last: int) -> InputError:
    """The error for a `start` and an `end` outside the data, which runs from `first` to `last`."""
    return InputError(
        f"{reading.name} has {nothing} between start and end. It runs from "
        f"{show_time(first, reading.dated)} to {show_time(last, reading.dated)}."
    )


def usual_step(times: Integers) -> int:
    """The usual interval between the distinct ones of these times, or 1 s if there is only one."""
    steps = np.diff(np.unique(times)).astype(np.int64)
    return lower_median(steps) if len(steps) else SECOND


def lay_timeline(
    first: int, last: int, start: int | None, usual: int, terminals: int, reading: Reading
) -> Timeline:
    """Snapshots from `first` to `last`, in step with `start` if that is given."""
    step = reading.options.step or usual
    if reading.options.step is None and (last - first) // step >= MAX_DEFAULT_SNAPSHOTS:
        step = int(ROUND_STEPS[np.searchsorted(ROUND_STEPS, (last - first) / 1e6, "right")])
        reading.doubts.append(
            f"{reading.name} runs from {show_time(first, reading.dated)} to "
            f"{show_time(last, reading.dated)}, so snapshots are {step / SECOND:g} s apart rather "
            f"than {usual / SECOND:g} s. Choose with step=, start= and end=."
        )
    if start is not None and (in_step := first + (start - first) % step) <= last:
        first = in_step
    length = (last - first) // step + 1
    if length > MAX_SNAPSHOTS or length * terminals > MAX_CELLS:
        raise InputError(
            f"{reading.name}: steps of {step / SECOND:g} s from {show_time(first, reading.dated)} "
            f"to {show_time(last, reading.dated)} make {length:,} snapshots of {terminals:,} "
            f"terminals. The limits are {MAX_SNAPSHOTS:,} snapshots and {MAX_CELLS:.0e} "
            "positions. Pass a longer step=, or start= and end=."
        )
    return Timeline(first, step, length)
