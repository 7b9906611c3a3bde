"""Drops positions that mean "unknown", sorts the rest, and merges repeats."""

import numpy as np

from optran_xr.arrays import Flags, Floats
from optran_xr.errors import InputError
from optran_xr.traces.fixes import Fixes, Reading, follows, keep, since_last

# Beyond these distances from every other position, (0, 0) stands for "no position".
_ZERO_IS_FAR_DEGREES = 0.5
_ZERO_IS_FAR_METRES = 100e3


class Extent:
    """The bounding box of all positions, which shows outliers and suggests the unit."""

    def __init__(self) -> None:
        self.count = self.off_globe = self.fit_if_swapped = self.past_180 = 0
        self.low, self.high = np.full(2, np.inf), np.full(2, -np.inf)
        self.nearest_to_zero = np.inf

    def add(self, x: Floats, y: Floats) -> None:
        """Take a batch into account."""
        known = ((x != 0) | (y != 0)) & (x != 181) & (y != 91)
        x, y = (x, y) if known.all() else (x[known], y[known])
        if not len(x):
            return
        across, up = np.abs(x), np.abs(y)
        self.count += len(x)
        self.off_globe += int(np.count_nonzero((across > 360) | (up > 90)))
        self.fit_if_swapped += int(np.count_nonzero((up > 90) & (up <= 180) & (across <= 90)))
        self.past_180 += int(np.count_nonzero((x > 180) & (x <= 360)))
        self.low = np.minimum(self.low, [x.min(), y.min()])
        self.high = np.maximum(self.high, [x.max(), y.max()])
        self.nearest_to_zero = min(self.nearest_to_zero, np.maximum(across, up).min())

    @property
    def width(self) -> float:
        """The longer side of the box round the positions."""
        return float((self.high - self.low).max())

    @property
    def fits_degrees(self) -> bool:
        """Whether every position could be a longitude and a latitude."""
        return self.count > 0 and not self.off_globe and max(-self.low[0], self.high[0]) <= 180

    @property
    def huddles_like_degrees(self) -> bool:
        """Whether the positions look like a city in degrees: under 2 wide, and far from (0, 0)."""
        return self.fits_degrees and 0 < self.width < min(2, self.nearest_to_zero / 10)

    def check_degrees(self, reading: Reading) -> None:
        """Refuse positions that were announced as longitude and latitude, and are not."""
        if 4 * self.fit_if_swapped > self.count:
            raise InputError(
                f"{reading.name}: the latitudes run from {self.low[1]:g} to {self.high[1]:g}, so "
                f"longitude and latitude are swapped: {reading.swapping()}."
            )
        if 2 * self.off_globe > self.count:
            # Degrees that are scaled, or written as ddmm.mm, seldom look like metres on a map.
            projected = "plane" in reading.remedies and 2e4 < np.abs(self.high).max() < 2e7
            raise InputError(
                f"{reading.name}: most longitudes and latitudes are not degrees (they reach "
                f"{self.high[0]:g} and {self.high[1]:g}). Convert them to decimal degrees"
                + (
                    f"; if they are projected, pass {reading.remedies['plane']} and their crs=."
                    if projected
                    else "."
                )
            )

    def usable(self, x: Floats, y: Floats, degrees: bool, reading: Reading) -> Flags:
        """Which positions are not marks for "unknown". The others are counted."""
        usable = np.ones(len(x), bool)
        if degrees:
            to_360 = self.low[0] > 150 or (self.low[0] >= 0 and 3 * self.past_180 > self.count)
            usable = (np.abs(y) <= 90) & (x >= -180) & (x <= (360 if to_360 else 180)) & (x != 181)
            reading.counts["dropped_out_of_range"] += len(x) - int(usable.sum())
        far = _ZERO_IS_FAR_DEGREES if degrees else max(_ZERO_IS_FAR_METRES, 2 * self.width)
        if self.count and self.nearest_to_zero > far:
            at_zero = (x == 0) & (y == 0)
            reading.counts["dropped_at_zero"] += int(at_zero.sum())
            usable &= ~at_zero
        return usable


def sort_fixes(fixes: Fixes) -> Fixes:
    """By terminal, then time; otherwise in the order they came."""
    terminal, time = fixes["terminal"], fixes["time"]
    if np.where(
        terminal[1:] == terminal[:-1], time[1:] >= time[:-1], terminal[1:] > terminal[:-1]
    ).all():
        return fixes
    return fixes.take(np.lexsort((time, terminal)))


def merge_repeats(fixes: Fixes, reading: Reading) -> Fixes:
    """Leave one of the sorted fixes per terminal and time.

    Of positions that conflict, the one nearest to the terminal's last conflict-free fix stays (its
    next one, if there is no last). So the order of the rows never matters.
    """
    again = follows(fixes) & (since_last(fixes["time"]) == 0)
    if not again.any():
        return fixes
    repeated = again | np.roll(again, -1)
    rows = np.flatnonzero(repeated)
    rivals, group = fixes.take(rows), np.cumsum(~again[rows])
    distance = np.zeros(len(rows))
    if len(settled := np.flatnonzero(~repeated)):
        after = np.searchsorted(settled, rows)
        for neighbour in (after, after - 1):
            anchor = fixes.take(settled.take(neighbour, mode="clip"))
            apart = np.hypot(anchor["x"] - rivals["x"], anchor["y"] - rivals["y"])
            distance = np.where(anchor["terminal"] == rivals["terminal"], apart, distance)
    order = np.lexsort(
        (rivals["height"], -rivals["demand"], rivals["y"], rivals["x"], distance, group)
    )
    rivals, loses = rivals.take(order), again[rows]
    differs = np.any([since_last(rivals[name]) != 0 for name in ("x", "y", "demand")], 0)
    conflicts = loses & differs
    if conflicts.any() and reading.motion != "measured":
        fix = rivals[conflicts.argmax()]
        raise InputError(
            f"{reading.where(fix)}: terminal {reading.label(fix)!r} is in two places at once. "
            "Open one simulation at a time, and give each terminal an id of its own."
        )
    reading.counts["merged_conflicts"] += int(conflicts.sum())
    reading.counts["merged_repeats"] += int((loses & ~differs).sum())
    wanted = np.ones(len(fixes), bool)
    wanted[rows[order][loses]] = False
    return keep(fixes, wanted)
