"""Groups the records of a log into reports, and says until when each of them holds.

The rule is that a terminal's latest report holds as a whole. What a report is depends on the tool,
which may write it on one row, on a row for each cell, or on separate rows for the serving cell and
its neighbours.
"""

import numpy as np

from optran_xr.arrays import Flags, Integers
from optran_xr.traces.cleaning import sort_fixes
from optran_xr.traces.fixes import Reading, Records, follows, keep, since_last
from optran_xr.traces.logs.records import FLAGGED, NEIGHBOUR, NO_CELL, SERVING, UNMARKED
from optran_xr.traces.options import FOREVER
from optran_xr.traces.timeline import lower_median

# With fewer rows, a cell that changes on every row may well be the serving one.
_SHORTEST_SCAN = 12


def opens_report(records: Records) -> Flags:
    """For sorted records: which are the first of their terminal at their time."""
    return ~follows(records) | (since_last(records["time"]) != 0)


def as_reports(records: Records, reading: Reading) -> Records:
    """Whole terminals' records, sorted, each SERVING or a NEIGHBOUR, and with its `until`."""
    records = _with_serving_ids(sort_fixes(records), reading)
    if not len(records):
        return records
    is_long = not (records["role"] == SERVING).any()
    scanned = is_long and _join_scans(records)
    report = np.cumsum(opens_report(records)) - 1
    if (unmarked := records["role"] == UNMARKED).any():
        mixed = np.unique(report[(since_last(records["cell"]) != 0) & ~opens_report(records)])
        several = scanned or 3 * len(mixed) > report[-1] + 1
        records["role"][unmarked] = NEIGHBOUR if several else SERVING
    records = _one_serving_cell(records, report, reading)
    records = _without_repeats(records, reading)
    serving = records["role"] == SERVING
    if scanned or not _stand_apart(records):
        records["until"] = _next_time(records, np.ones(len(records), bool))
        share_rows = np.isin(records["line"][~serving], records["line"][serving])
        if not is_long and 2 * share_rows.sum() < len(share_rows):
            # A row that can list only neighbours leaves the serving cell as it was.
            records["until"][serving] = _next_time(records, serving)[serving]
    else:
        until = [_next_time(records, side) for side in (serving, ~serving)]
        records["until"] = np.where(serving, *until)
    return records


def _with_serving_ids(records: Records, reading: Reading) -> Records:
    """Give the serving cell's levels their id, where a tool writes that only on rows of its own."""
    heard, named = ~np.isnan(records["rsrp"]), records["cell"] != NO_CELL
    serving = np.isin(records["role"], (SERVING, UNMARKED))
    if np.count_nonzero(serving & heard & ~named) > np.count_nonzero(serving & heard & named):
        order = np.lexsort((~named, np.cumsum(opens_report(records))))
        records = records.take(order)
        heard, named, serving = heard[order], named[order], serving[order]
        # An id holds until the next one. On its own, it is a report only if it is a handover.
        names = (serving & named) | ~follows(records)
        latest = np.maximum.accumulate(np.where(names, np.arange(len(records)), 0))
        held = np.where(serving[latest], records["cell"][latest], NO_CELL)
        records["cell"] = np.where(serving, held, records["cell"])
        records = keep(records, ~serving | heard | (follows(records) & (since_last(held) != 0)))
    nameless = ~np.isnan(records["rsrp"]) & (records["cell"] == NO_CELL)
    reading.counts["dropped_no_cell"] += int(nameless.sum())
    return keep(records, ~nameless)


def _join_scans(records: Records) -> bool:
    """Where each cell's row has a time of its own, give each round of rows the time of its first.

    A scanner visits the cells in turn, and an app stamps each row as it writes it. A round ends
    when a cell comes again, or at a pause of over 0.6 of the time in which cells come again.
    """
    count, same_terminal = len(records), follows(records)
    changes = np.count_nonzero(same_terminal & (since_last(records["cell"]) != 0))
    flagged = np.count_nonzero(records["role"] == FLAGGED)
    if np.count_nonzero(opens_report(records)) < 0.7 * count or flagged > 0.8 * count:
        return False
    if not flagged and (count < _SHORTEST_SCAN or changes < 0.7 * np.count_nonzero(same_terminal)):
        return False
    time = records["time"].copy()
    order = np.lexsort((records["cell"], records["terminal"]))
    again = follows(by_cell := records.take(order)) & (since_last(by_cell["cell"]) == 0)
    if not again.any():
        return False
    pause = 0.6 * lower_median(since_last(by_cell["time"])[again])
    if flagged > 1:  # the serving cell is in every report, where neighbours come and go
        serving = records[records["role"] == FLAGGED]
        if (later := follows(serving)).any():
            pause = min(pause, 0.6 * lower_median(since_last(serving["time"])[later]))
    # For each row, the first row that cannot be in the same round as it or any row after it.
    ends = np.full(count, count)
    ends[order[np.roll(again, -1)]] = order[again]
    breaks = np.flatnonzero(~same_terminal | (since_last(time) > pause))[1:]
    ends[breaks - 1] = breaks
    ends = np.minimum.accumulate(ends[::-1])[::-1]
    start = 0
    while start < count:
        time[start : ends[start]] = time[start]
        start = ends[start]
    records["time"] = time
    return True


def _one_serving_cell(records: Records, report: Integers, reading: Reading) -> Records:
    """Leave each report one serving cell. The others become neighbours.

    Of flagged rows it is the first, which is the primary cell. Of a wide table's rows that have the
    same time it is the last, which is the latest.
    """
    rows = np.flatnonzero(records["role"] != NEIGHBOUR)
    rows = rows[np.lexsort((np.where(records["role"][rows] == FLAGGED, rows, -rows), report[rows]))]
    wins = np.diff(report[rows], prepend=-1) != 0
    winner = rows[wins][np.cumsum(wins) - 1]
    rivals = records["cell"][rows] != records["cell"][winner]
    reading.counts["merged_serving"] += len(np.unique(report[rows[rivals]]))
    records["role"][rows] = np.where(wins, SERVING, NEIGHBOUR)
    return records


def _without_repeats(records: Records, reading: Reading) -> Records:
    """Leave the strongest level of each neighbour in a report.

    A PCI comes twice if it is heard on two carriers, and the log does not say which.
    """
    report, cell = np.cumsum(opens_report(records)), records["cell"]
    rsrp, role = records["rsrp"], records["role"]
    order = np.lexsort((np.nan_to_num(rsrp, nan=-np.inf), role, cell, report))
    same = [np.diff(column[order]) == 0 for column in (report, cell, role)]
    replaced = np.append(np.all(same, axis=0), False)
    lost = rsrp[order[replaced]]
    differs = ~np.isnan(lost) & (lost != rsrp[order[np.roll(replaced, 1)]])
    reading.counts["merged_levels"] += int(differs.sum())
    wanted = np.ones(len(records), bool)
    wanted[order[replaced]] = False
    return keep(records, wanted)


def _stand_apart(records: Records) -> bool:
    """Whether the neighbours are mostly reported at other times than the serving cell."""
    report, serving = np.cumsum(opens_report(records)), records["role"] == SERVING
    with_neighbours = np.unique(report[~serving])
    shared = np.count_nonzero(np.isin(with_neighbours, report[serving]))
    return bool(serving.any() and 2 * shared < len(with_neighbours))


def _next_time(records: Records, among: Flags) -> Integers:
    """For each record, the next later time at which its terminal has one of those `among`."""
    report = np.cumsum(opens_report(records))
    rows = np.flatnonzero(among)
    following = np.searchsorted(report[rows], report, "right")
    later = rows[np.minimum(following, len(rows) - 1)] if len(rows) else following
    exists = (following < len(rows)) & (records["terminal"][later] == records["terminal"])
    return np.where(exists, records["time"][later], FOREVER)
