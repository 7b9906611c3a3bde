"""The one path from any reader's fixes to tracks: clean, project, cut to the window, index.

Each stage goes once over the spool, a part at a time, so memory does not grow with the file.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from pyproj import CRS

from optran_xr.errors import InputError
from optran_xr.traces.cleaning import Extent, merge_repeats, sort_fixes
from optran_xr.traces.fixes import FIX, Fixes, Reading, follows, keep, since_last
from optran_xr.traces.gate import LON_LAT
from optran_xr.traces.glitches import TOP_SPEED, find_glitches, within_speed
from optran_xr.traces.options import FOREVER, SECOND
from optran_xr.traces.projection import Plane, choose_plane, degrees_doubt, source_crs
from optran_xr.traces.spool import Shelf, Spool, concatenate
from optran_xr.traces.timeline import Rhythm, Timeline, empty_window, lay_timeline, window_of
from optran_xr.traces.tracks import TRACK, Tracks, thin

# A slower mean speed suggests that x and y are degrees: in degrees per second it is twice an
# airliner's speed, and in metres per second it is slower than any terminal.
_SLOWEST_SPEED = 0.005


@dataclass
class Resampled:
    """A trace that is ready to be computed."""

    tracks: Tracks
    labels: list[str]
    attrs: dict[str, str | float]


def natural(label: str) -> tuple[list[str | int], str]:
    """A sort key that puts "bus2" before "bus10"."""
    if label.isdecimal() and label.isascii() and len(label) <= 30:
        return ["", int(label), ""], label
    parts = re.split(r"([0-9]{1,30})", label)
    return [int(part) if odd % 2 else part for odd, part in enumerate(parts)], label


def resample(batches: Iterable[Fixes], reading: Reading, *, lazy: bool) -> Resampled:
    """Fixes in any order as tracks, on a plane and a timeline that are chosen for them."""
    with Spool() as spool:
        extent = Extent()
        for fixes in batches:
            extent.add(fixes["x"].copy(), fixes["y"].copy())
            spool.add(fixes)
        count = spool.size
        stages = _Stages(reading, extent, Rhythm(count))
        stages.clean(spool)
        plane = stages.choose_plane()
        max_gap = stages.choose_max_gap()
        timeline = stages.project(spool, plane, max_gap)
        tracks, labels = stages.index(spool, timeline, max_gap, lazy)
    reading.doubt_spelling(labels)
    attrs: dict[str, str | float] = {**plane.attrs, "step": timeline.step / SECOND, "fixes": count}
    if max_gap < FOREVER:
        attrs["max_gap"] = max_gap / SECOND
    return Resampled(tracks, labels, attrs)


class _Stages:
    """The stages of `resample`, in order, and what each learns for the next."""

    def __init__(self, reading: Reading, extent: Extent, rhythm: Rhythm) -> None:
        self.reading, self.extent, self.rhythm = reading, extent, rhythm
        self.source: CRS | None = None
        self.sample: list[Fixes] = []
        self.path_length = self.path_seconds = 0.0

    def clean(self, spool: Spool) -> None:
        reading = self.reading
        self.source = source_crs(reading)
        degrees = self.source is not None and self.source.is_geographic
        if degrees:
            self.extent.check_degrees(reading)
        stride = spool.size // 5000 + 1

        def clean_part(fixes: Fixes) -> Fixes:
            if reading.motion == "measured":
                fixes = keep(
                    fixes,
                    self.extent.usable(fixes["x"].copy(), fixes["y"].copy(), degrees, reading),
                )
            if not len(fixes):
                return fixes
            fixes = merge_repeats(sort_fixes(fixes), reading)
            self.rhythm.add(fixes)
            self.sample.append(fixes[::stride].copy())
            if self.source is None and self.extent.fits_degrees:
                same = follows(fixes)[1:]
                self.path_length += np.hypot(np.diff(fixes["x"]), np.diff(fixes["y"]))[same].sum()
                self.path_seconds += (np.diff(fixes["time"])[same] / SECOND).sum()
            return fixes

        spool.rewrite(clean_part)
        if not spool.size:
            dropped = "".join(f"; {name} = {count}" for name, count in reading.tallies().items())
            raise InputError(f"{reading.name} holds no position with a time{dropped}.")
        if 4 * reading.counts["merged_conflicts"] > spool.size > 10:
            reading.doubts.append(
                f"{reading.name}: {reading.counts['merged_conflicts']:,} fixes put a terminal in "
                f"two places at once. Check the id and the time ({reading.columns}), and name the "
                "right ones with columns=."
            )

    def choose_plane(self) -> Plane:
        reading, extent = self.reading, self.extent
        sample = concatenate(self.sample)
        unstated = self.source is None and reading.options.crs is None and not reading.says_metres
        if unstated and reading.motion != "planned" and extent.fits_degrees:
            too_slow = 0 < self.path_length < _SLOWEST_SPEED * self.path_seconds
            finer_than_cm = not np.allclose(sample["x"], sample["x"].round(2), rtol=0, atol=1e-9)
            parked = not self.path_length and extent.width < 1 and finer_than_cm
            if (reading.says_degrees and (too_slow or parked)) or (
                reading.says_degrees is None and too_slow and extent.width < 3
            ):
                self.source = CRS(LON_LAT)
            elif reading.motion == "measured" and (too_slow or extent.huddles_like_degrees):
                reading.doubts.append(degrees_doubt(reading.name))
        elif self.source and self.source.is_projected and extent.huddles_like_degrees:
            reading.doubts.append(degrees_doubt(reading.name))
        return choose_plane(self.source, sample["x"], sample["y"], reading)

    def choose_max_gap(self) -> int:
        reading = self.reading
        if reading.motion == "planned":
            if reading.options.max_gap is not None or reading.options.max_speed is not None:
                raise InputError(
                    f"{reading.name} gives exact paths, without gaps or glitches. "
                    "Leave max_gap and max_speed out."
                )
            return FOREVER
        if reading.options.max_gap is not None:
            return reading.options.max_gap
        if reading.motion == "stepped":
            return reading.least_max_gap
        return max(self.rhythm.max_gap(), reading.least_max_gap)

    def project(self, spool: Spool, plane: Plane, max_gap: int) -> Timeline:
        reading, options = self.reading, self.reading.options
        start, end = window_of(reading)
        low, high = -FOREVER if start is None else start, FOREVER if end is None else end
        if reading.motion == "measured":
            self.rhythm.refuse_outliers(start, end, reading)
        glitches: list[Fixes] = []
        inside: list[int] = []

        def to_metres(fixes: Fixes) -> Fixes:
            fixes["x"], fixes["y"] = plane.project(fixes["x"], fixes["y"])
            return fixes

        def project_part(fixes: Fixes) -> Fixes:
            on_plane = np.isfinite(fixes["x"] + fixes["y"])
            reading.counts["dropped_out_of_range"] += len(fixes) - int(on_plane.sum())
            fixes = keep(fixes, on_plane)
            if options.max_speed is not None:
                reachable = within_speed(fixes, options.max_speed, max_gap)
                reading.counts["dropped_too_fast"] += len(fixes) - int(reachable.sum())
                fixes = keep(fixes, reachable)
            fixes["joined"] &= follows(fixes) & (since_last(fixes["time"]) <= max_gap)
            if reading.holds_last_fix:
                fixes = _held(fixes, max_gap)
            if start is not None or end is not None:
                fixes = _cut(fixes, low, high, reading)
            if len(fixes):
                inside.extend([fixes["time"].min(), fixes["time"].max()])
                if options.max_speed is None:
                    glitches.append(find_glitches(fixes, reading.motion == "planned"))
            return fixes

        spool.rewrite(project_part, to_metres)
        first, last = reading.span or (min(inside, default=0), max(inside, default=0))
        if reading.motion == "planned" and end is not None:
            last = end
        if not inside or max(first, low) > min(last, high):
            raise empty_window(reading, "nobody", *(reading.span or self.rhythm.span()))
        if len(suspects := concatenate(glitches)):
            planned = reading.motion == "planned"
            remedy = (
                "correct the file"
                if planned
                else f"remove them with max_speed={TOP_SPEED:g} (m/s) or less"
            )
            reading.doubts.append(
                f"{reading.where(suspects[0])}: terminal {reading.label(suspects[0])!r} jumps more "
                f"than 50 km and cannot have travelled there (such jumps: {len(suspects):,}). One "
                f"such error can outweigh all other costs of its snapshot; {remedy}."
            )
        first, last = int(max(first, low)), int(min(last, high))
        step = reading.period or self.rhythm.step()
        return lay_timeline(first, last, start, step, len(reading.codes), reading)

    def index(
        self, spool: Spool, timeline: Timeline, max_gap: int, lazy: bool
    ) -> tuple[Tracks, list[str]]:
        reading = self.reading
        spool.rewrite(lambda fixes: thin(fixes, timeline, max_gap, reading))
        shelf = Shelf(FIX, TRACK, spool, lazy)
        index = np.zeros(len(reading.codes), TRACK)
        for fixes in spool.parts():
            starts = np.flatnonzero(~follows(fixes))
            stops = np.append(starts[1:], len(fixes))
            terminal = fixes["terminal"][starts]
            offset = shelf.add(fixes)
            index["start"][terminal], index["stop"][terminal] = starts + offset, stops + offset
            index["first"][terminal] = fixes["time"][starts]
            index["last"][terminal] = fixes["time"][stops - 1]
        labels = list(reading.codes)
        order = sorted(np.flatnonzero(index["stop"]), key=lambda code: natural(labels[code]))
        if reading.in_order_of_arrival:
            order.sort(key=index["first"].__getitem__)
        elif reading.motion == "stepped":
            order.sort()
        tracks = Tracks(shelf.closed(index[order]), timeline, ("x", "y", *reading.extras))
        return tracks, [labels[code] for code in order]


def _held(fixes: Fixes, max_gap: int) -> Fixes:
    """The fixes, with the last one before each gap repeated `max_gap` later."""
    last = np.flatnonzero(~np.roll(fixes["joined"], -1))
    copies = fixes.take(last)
    copies["time"] += np.minimum(max_gap, FOREVER - copies["time"])
    copies["joined"] = True
    return np.insert(fixes, last + 1, copies)


def _cut(fixes: Fixes, low: int, high: int, reading: Reading) -> Fixes:
    """The fixes from `low` to `high`, and the ends of the legs that cross those times."""
    time = fixes["time"]
    crosses = fixes["joined"] & (time > low) & (np.roll(time, 1) < high)
    wanted = ((time >= low) & (time <= high)) | crosses | np.roll(crosses, -1)
    if reading.motion != "planned":
        reading.counts["dropped_outside_window"] += len(fixes) - int(wanted.sum())
    fixes["joined"] &= np.roll(wanted, 1)
    return keep(fixes, wanted)
