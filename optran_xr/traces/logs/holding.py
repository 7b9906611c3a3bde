"""From reports to snapshots: the step, the gap, and the levels of any run of snapshots."""

from dataclasses import dataclass

import numpy as np

from optran_xr.arrays import Flags, Floats, Integers
from optran_xr.errors import InputError
from optran_xr.traces.fixes import Reading, Records, follows, keep, since_last
from optran_xr.traces.logs.records import LEVEL, NO_CELL, SERVING
from optran_xr.traces.logs.reports import as_reports, opens_report
from optran_xr.traces.options import FOREVER
from optran_xr.traces.spool import Shelf, Spool, concatenate
from optran_xr.traces.timeline import (
    MAX_DEFAULT_SNAPSHOTS,
    ROUND_STEPS,
    Rhythm,
    Timeline,
    empty_window,
    lay_timeline,
    window_of,
)
from optran_xr.traces.tracks import Tracks, first_after, ranges

# A hold is a record together with the snapshots [begin, end) in which it is valid.
HOLD = np.dtype(
    [
        ("rsrp", "f8"),
        ("begin", "i4"),
        ("end", "i4"),
        ("terminal", "i4"),
        ("cell", "i4"),
        ("serves", "?"),
    ],
    align=True,
)
# The rows of some terminals' holds, which are sorted by `begin`, and the longest of them.
_PART = np.dtype([("start", "i8"), ("stop", "i8"), ("longest", "i8")])
# Reports come less evenly than positions, so the gap follows their long intervals.
_LONG_INTERVAL = 0.9
_FINEST = 10  # the default step is at least the usual interval divided by this


@dataclass(frozen=True)
class Levels:
    """A log from which any run of snapshots can be computed alone."""

    shelf: Shelf
    column: Integers  # of each terminal in the trace, by its number in the records
    station: Integers  # likewise for each cell, and last NO_CELL
    shape: tuple[int, int]  # terminals and stations
    tracks: Tracks | None = None
    placed: Integers | None = None  # the columns of the terminals in `tracks`

    def layer(self, variable: str, start: int, stop: int) -> Floats | Integers:
        """Snapshots [start, stop) of one variable."""
        stored, parts = self.shelf.arrays()
        low, high = (
            first_after(stored["begin"], parts["start"], parts["stop"], limit)
            for limit in (start - int(parts["longest"].max()), stop - 1)
        )
        holds = np.asarray(stored).take(ranges(low, high)[0])
        shape = (stop - start, self.shape[0])

        def spread(some: Records) -> tuple[tuple[Integers, Integers], Records]:
            begin, end = (some[edge].clip(start, stop) - start for edge in ("begin", "end"))
            snapshot, row = ranges(begin, end)
            return (snapshot, self.column[some["terminal"][row]]), some.take(row)

        if variable == "serving":
            serving = np.full(shape, NO_CELL, np.int32)
            where, some = spread(keep(holds, holds["serves"]))
            serving[where] = self.station[some["cell"]]
            return serving
        if variable == "rsrp":
            rsrp = np.full((*shape, self.shape[1]), np.nan)
            heard = ~np.isnan(holds["rsrp"])
            for serves in (False, True):  # the serving cell may also be listed as a neighbour
                where, some = spread(keep(holds, heard & (holds["serves"] == serves)))
                rsrp[(*where, self.station[some["cell"]])] = some["rsrp"]
            return rsrp
        assert self.tracks is not None
        values, reported = np.full(shape, np.nan), np.zeros(shape, bool)
        values[:, self.placed] = self.tracks.layer(variable, start, stop)
        reported[spread(holds)[0]] = True
        return np.where(reported, values, np.nan)


class Sampler:
    """Goes twice over the spool: to learn when reports come, and to lay them on snapshots."""

    def __init__(self, spool: Spool, cells: Integers, reading: Reading) -> None:
        """`cells` gives each cell of the records its final number, and ends with NO_CELL."""
        self.spool, self.reading, self.reports = spool, reading, 0
        self.rhythm, neighbours = Rhythm(spool.size), Rhythm(spool.size)
        self.terminals: list[int] = []
        stays = []

        def survey(records: Records) -> Records:
            records["cell"] = cells[records["cell"]]
            records = as_reports(records, reading)
            serving = keep(records, records["role"] == SERVING)
            reports = keep(records, opens_report(records))
            if 2 < len(serving) < 0.7 * len(reports):  # the two are reported at different times
                others = keep(records, records["role"] != SERVING)
                self.rhythm.add(serving)
                neighbours.add(keep(others, opens_report(others)))
            elif len(reports):
                self.rhythm.add(reports)
            self.reports += len(reports)
            self.terminals += np.unique(records["terminal"]).tolist()
            ends.extend([records["time"].min(), records["time"].max()] if len(records) else [])
            stays.append(keep(serving, ~follows(serving) | (since_last(serving["cell"]) != 0)))
            return records

        ends: list[int] = []
        spool.rewrite(survey)
        if not ends:
            raise InputError(f"{reading.name} has no row with a time, a cell and its RSRP.")
        self.span = int(min(ends)), int(max(ends))
        self.stays = concatenate(stays, LEVEL)  # the first record of each stay in a cell
        rhythms = [self.rhythm, neighbours] if neighbours.has_intervals else [self.rhythm]
        self.max_gap = reading.options.max_gap or max(r.max_gap(_LONG_INTERVAL) for r in rhythms)

    @property
    def has_serving(self) -> bool:
        """Whether the log ever names a serving cell."""
        return bool((self.stays["cell"] != NO_CELL).any())

    def timeline(self) -> Timeline:
        """Snapshots at the usual interval, or at a shorter step if that keeps every handover."""
        reading = self.reading
        start, end = window_of(reading)
        self.rhythm.refuse_outliers(start, end, reading)
        first = self.span[0] if start is None else max(start, self.span[0])
        last = self.span[1] if end is None else min(end, self.span[1])
        if first > last:
            raise empty_window(reading, "no report", *self.span)
        time = self.stays["time"]
        handovers = time[_is_handover(self.stays) & (time > first) & (time <= last)]
        self.handovers = len(handovers)

        def laid(step: int) -> Timeline:
            timeline = lay_timeline(first, last, start, step, len(self.terminals), reading)
            cut_off = (timeline.at_or_after(handovers) == timeline.length).any() and end is None
            return timeline._replace(length=timeline.length + bool(cut_off))

        usual = laid(self.rhythm.step())
        if reading.options.step or self._keeps_handovers(usual):
            return usual
        shortest = max(usual.step / _FINEST, (last - first) / (MAX_DEFAULT_SNAPSHOTS - 1))
        steps = ROUND_STEPS[(usual.step > ROUND_STEPS) & (shortest <= ROUND_STEPS)]
        return next(filter(self._keeps_handovers, map(laid, steps[::-1].tolist())), usual)

    def _keeps_handovers(self, timeline: Timeline) -> bool:
        """Whether no stay in a cell begins and ends between two snapshots."""
        begin = timeline.at_or_after(self.stays["time"])
        inside = (begin > 0) & (begin < timeline.length)
        return not (follows(self.stays) & inside & (since_last(begin) == 0)).any()

    def shelve(self, timeline: Timeline, lazy: bool) -> Shelf:
        """The records that some snapshot needs. Handovers that none shows are counted."""
        shelf = Shelf(HOLD, _PART, self.spool, lazy)
        parts, kept = [], 0
        for records in self.spool.parts():
            holds = np.zeros(len(records), HOLD)
            for name in ("rsrp", "terminal", "cell"):
                holds[name] = records[name]
            expiry = records["time"] + np.minimum(self.max_gap, FOREVER - records["time"]) + 1
            holds["begin"] = timeline.at_or_after(records["time"])
            holds["end"] = timeline.at_or_after(np.minimum(records["until"], expiry))
            holds["serves"] = records["role"] == SERVING
            holds = keep(holds, holds["end"] > holds["begin"])
            serving = keep(holds, holds["serves"])
            touches = serving["begin"] == np.roll(serving["end"], 1)
            kept += int((_is_handover(serving) & touches).sum())
            start = shelf.add(holds.take(np.argsort(holds["begin"], kind="stable")))
            parts.append((start, shelf.size, (holds["end"] - holds["begin"]).max(initial=0)))
        if not shelf.size:
            raise InputError(
                f"{self.reading.name}: no report is within max_gap of a snapshot. Pass a shorter "
                "step=, a longer max_gap=, or another start= and end=."
            )
        self.reading.counts["missed_handovers"] += max(self.handovers - kept, 0)
        return shelf.closed(np.array(parts, _PART))


def _is_handover(serving: Records) -> Flags:
    """For sorted records of serving cells: which name another cell than the one before."""
    cell = serving["cell"]
    known = (cell != NO_CELL) & (np.roll(cell, 1) != NO_CELL)
    return follows(serving) & known & (since_last(cell) != 0)
