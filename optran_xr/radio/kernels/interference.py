"""From received power to SINR, and the links that are offered to a solver.

Stations of one carrier and bandwidth form a group. For each group and terminal, `strongest` is
the greatest signal and `rest` all else that is heard in the group's channel, noise included. The
two are kept apart because subtracting the strongest signal from a total would lose digits.
"""

from math import inf, log, log1p

import numpy as np

from optran_xr.arrays import Floats, Integers
from optran_xr.compiling.jit import inlined, kernel
from optran_xr.compiling.lanes import greater, lesser, lowest_bit
from optran_xr.radio.kernels.elementary import linear
from optran_xr.radio.sites import SAME_RATE, Records

_TINIEST = 5e-324


@inlined
def _sinr(signal: float, strongest: float, rest: float) -> float:
    return signal / ((strongest - signal) + rest)


@kernel
def find_groups(sites: Records, leaders: Integers) -> int:
    """Number the groups from 0, list the first station of each, and return how many there are."""
    count = 0
    for station in range(sites.size):
        site, group = sites[station], 0
        while group < count and (
            sites[leaders[group]].carrier != site.carrier
            or sites[leaders[group]].bandwidth != site.bandwidth
        ):
            group += 1
        if group == count:
            leaders[count], count = station, count + 1
        site.group = group
    return count


@kernel
def add_up_signals(
    sites: Records,
    leaders: Integers,
    power: Floats,
    signals: Floats,
    sums: Floats,
    start: int,
    stop: int,
) -> None:
    """Fill `signals` in mW, and `sums`: `strongest`, `rest` and each group's total."""
    for station in range(sites.size):
        group = sites[station].group
        level, row = power[station][start:stop], signals[station][start:stop]
        strongest, rest = sums[0, group][start:stop], sums[1, group][start:stop]
        for i in range(row.size):
            row[i] = signal = linear(level[i])
            rest[i] += lesser(signal, strongest[i])
            strongest[i] = greater(signal, strongest[i])
    for group in range(leaders.size):
        for i in range(start, stop):
            sums[2, group, i] = sums[0, group, i] + sums[1, group, i]
    for group in range(leaders.size):
        site, rest = sites[leaders[group]], sums[1, group][start:stop]
        for other in range(leaders.size):
            interferer = sites[leaders[other]]
            if other != group and interferer.carrier == site.carrier:
                share, total = (
                    lesser(site.spread / interferer.spread, 1.0),
                    sums[2, other][start:stop],
                )
                for i in range(rest.size):
                    rest[i] += share * total[i]
        noise = site.noise
        for i in range(rest.size):
            rest[i] += noise


@kernel
def fill_sinr(
    sites: Records, signals: Floats, sums: Floats, outage: float, out: Floats, start: int, stop: int
) -> None:
    """Linear SINR of every link; 0 under `outage`."""
    for station in range(sites.size):
        group = sites[station].group
        signal, row = signals[station][start:stop], out[station][start:stop]
        strongest, rest = sums[0, group][start:stop], sums[1, group][start:stop]
        for i in range(row.size):
            sinr = _sinr(signal[i], strongest[i], rest[i])
            row[i] = sinr if sinr >= outage else 0.0


@kernel
def mark_candidates(
    sites: Records, signals: Floats, bars: Floats, marks: Integers, start: int, stop: int
) -> None:
    """Set a bit for each station whose signal reaches the bar of its group."""
    for station in range(sites.size):
        signal, bar = signals[station][start:stop], bars[sites[station].group][start:stop]
        word, bit = marks[station // 64][start:stop], 1 << (station % 64)
        for i in range(signal.size):
            word[i] |= bit if signal[i] >= bar[i] else 0


@kernel
def set_bars(sums: Floats, least: float, bars: Floats) -> None:
    """The signal under which a link neither reaches the SINR `least` nor leads its group."""
    share = least / (1 + least)
    for group in range(len(bars)):
        strongest, rest, bar = sums[0, group], sums[1, group], bars[group]
        for i in range(bar.size):
            enough = lesser(share * (strongest[i] + rest[i]), strongest[i])
            bar[i] = greater(enough * (1 - 1e-6), _TINIEST)


@inlined
def list_links(
    sites: Records,
    signals: Floats,
    sums: Floats,
    marks: Integers,
    column: int,
    limits: tuple[float, float, float],
    stations: Integers,
    rates: Floats,
    first: int,
) -> int:
    """List from `first` on one terminal's links that reach min_sinr or are its fastest.

    Returns the end of the list. Until the fastest is known, a weak link has a negative rate.
    """
    least, outage, max_efficiency = limits
    end, fastest = first, 0.0
    for word in range(len(marks)):
        left = marks[word, column]
        while left:
            station, left = 64 * word + lowest_bit(left), left & (left - 1)
            group = sites[station].group
            sinr = _sinr(signals[station, column], sums[0, group, column], sums[1, group, column])
            rate = sites[station].bandwidth * lesser(log1p(sinr) / log(2), max_efficiency)
            if sinr >= outage and rate > 0:
                stations[end], rates[end] = station, rate if sinr >= least else -rate
                end, fastest = end + 1, greater(fastest, rate)
    kept = first
    for link in range(first, end):
        rate = rates[link]
        stations[kept], rates[kept] = stations[link], abs(rate)
        kept += (rate > 0) | (-rate >= fastest * SAME_RATE)
    return kept


@kernel
def fill_best(levels: Floats, best_level: Floats, best: Integers) -> None:
    """For each column, the first row that holds its greatest level, if that is above -inf."""
    for i in range(best.size):
        best_level[i] = -inf
    for station in range(len(levels)):
        level = levels[station]
        for i in range(best.size):
            best[i] = np.int32(station) if level[i] > best_level[i] else best[i]
            best_level[i] = greater(level[i], best_level[i])
