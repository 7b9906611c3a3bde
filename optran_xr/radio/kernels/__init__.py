"""The compiled part of the radio model. Importing it compiles it, or loads it from the cache.

Each call works on a block, whose tables are over (station, column). A column is one terminal in one
snapshot. The columns from `starts[run]` to `starts[run + 1]` have the stations `sites[run]`, so
snapshots in which no station changes are one long run, however few terminals each has.
"""

from collections.abc import Callable
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
from numba import from_dtype, types

from optran_xr.arrays import Floats, Integers
from optran_xr.compiling.jit import entry_point
from optran_xr.radio.kernels import fields, interference, propagation
from optran_xr.radio.sites import SITE, Records

_REAL, _WHOLE = types.float64, types.int64
_TABLE, _SUMS, _STATIONS = _REAL[:, ::1], _REAL[:, :, ::1], types.int32[::1]
_RUNS = (from_dtype(SITE)[:, ::1], _WHOLE[::1])


def _compile(digest: str) -> tuple[Callable[..., Any], ...]:
    """numba's cache watches only this file, so each function closes over a digest of the others."""

    @entry_point(types.void(*_RUNS, _TABLE, types.boolean, _REAL, _WHOLE, _TABLE))
    def receive(
        sites: Records,
        starts: Integers,
        terminals: Floats,
        modelled: bool,
        shadowing: float,
        seed: int,
        power: Floats,
    ) -> None:
        """Fill `power`, in dBm. The rows of `terminals` are x, y, height and penetration loss."""
        _, count = digest, power.shape[1]
        corners, weights = np.empty((5, count), np.uint32), np.empty((4, count))
        scratch = np.zeros((3, count))
        for run in range(len(sites)):
            start, stop = starts[run], starts[run + 1]
            needs_fields = shadowing > 0
            for station in range(sites.shape[1]):
                needs_fields |= sites[run, station].los_range > 0
            if needs_fields:
                x, y = terminals[0][start:stop], terminals[1][start:stop]
                fields.find_corners(x, y, seed, corners, weights)
            propagation.fill_power(
                sites[run], terminals, modelled, shadowing, corners, weights, scratch, power,
                start, stop,
            )  # fmt: skip

    @entry_point(_SUMS(*_RUNS, _TABLE, _TABLE))
    def interfere(sites: Records, starts: Integers, power: Floats, signals: Floats) -> Floats:
        """Fill `signals` in mW. Returns `strongest` and `rest` over (group, column)."""
        _, most = digest, 0
        leaders, counts = np.empty(sites.shape, np.int64), np.empty(len(sites), np.int64)
        for run in range(len(sites)):
            counts[run] = interference.find_groups(sites[run], leaders[run])
            most = max(most, counts[run])
        sums = np.zeros((3, most, power.shape[1]))
        for run in range(len(sites)):
            first = leaders[run][: counts[run]]
            interference.add_up_signals(
                sites[run], first, power, signals, sums, starts[run], starts[run + 1]
            )
        return sums

    @entry_point(types.void(*_RUNS, _TABLE, _SUMS, _REAL, _TABLE))
    def all_sinr(
        sites: Records, starts: Integers, signals: Floats, sums: Floats, outage: float, out: Floats
    ) -> None:
        _ = digest
        for run in range(len(sites)):
            start, stop = starts[run], starts[run + 1]
            interference.fill_sinr(sites[run], signals, sums, outage, out, start, stop)

    @entry_point(
        _WHOLE(*_RUNS, _TABLE, _SUMS, types.UniTuple(_REAL, 3), _STATIONS, _STATIONS, _REAL[::1])
    )
    def pick_links(
        sites: Records,
        starts: Integers,
        signals: Floats,
        sums: Floats,
        limits: tuple[float, float, float],
        counts: Integers,
        stations: Integers,
        rates: Floats,
    ) -> int:
        """List the offered links, column by column, and return their number.

        `limits` are min_sinr and outage_sinr, both linear, and max_efficiency. Few links are
        offered, so a vectorised pass marks the candidates, and only they get their SINR and rate.
        """
        _, total = digest, 0
        bars = np.empty(sums.shape[1:])
        marks = np.zeros((len(signals) // 64 + 1, counts.size), np.int64)
        # All links that reach max_efficiency are equally fast, so all of them are candidates.
        interference.set_bars(sums, min(limits[0], np.expm1(limits[2] * np.log(2))), bars)
        for run in range(len(sites)):
            now, start, stop = sites[run], starts[run], starts[run + 1]
            interference.mark_candidates(now, signals, bars, marks, start, stop)
            for column in range(start, stop):
                end = interference.list_links(
                    now, signals, sums, marks, column, limits, stations, rates, total
                )
                counts[column], total = end - total, end
        return total

    @entry_point(types.void(_TABLE, _STATIONS))
    def pick_best(levels: Floats, best: Integers) -> None:
        _ = digest
        interference.fill_best(levels, np.empty(best.size), best)

    return receive, interfere, all_sinr, pick_links, pick_best


# glibc hands freed memory back to the system unless it has seen a larger array freed (mallopt(3),
# M_MMAP_THRESHOLD). Each block would then fault its pages in anew, which can triple its time.
np.empty(30_000_000, np.uint8)

_SOURCES = b"".join(file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py")))
receive, interfere, all_sinr, pick_links, pick_best = _compile(sha256(_SOURCES).hexdigest())
