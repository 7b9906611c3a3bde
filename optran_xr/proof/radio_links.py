"""A radio's links as the proof sees them. It takes SINR and rates from the channel, as the solvers
do, but decides for itself which links a solver was to be offered.

The snapshots of a span stand side by side: terminal i of snapshot t is t × n + i, and station j is
t × k + j.
"""

from dataclasses import dataclass
from functools import cached_property
from math import inf, log
from typing import TYPE_CHECKING

import numpy as np

from optran_xr.arrays import Floats, Integers
from optran_xr.proof.costs import Costs, LinkList, ListedCosts
from optran_xr.radio.block import LinkBlock, RatedBlock
from optran_xr.radio.channel import Channel
from optran_xr.radio.sites import SAME_RATE

if TYPE_CHECKING:
    from collections.abc import Iterator


@dataclass(frozen=True)
class RadioLinks:
    """The costs, −ln of the peak rate, in a span of time. Methods that share a channel share it."""

    channel: Channel

    @cached_property
    def existing(self) -> "RateCosts":
        """Every link that exists, however weak."""
        return RateCosts(self.channel.on.ravel(), self.channel)

    @cached_property
    def offered(self) -> ListedCosts:
        """The links that reach `min_sinr`, and each terminal's best."""
        _, terminals, stations = self.channel.shape
        counts = np.zeros(self.channel.present.size + 1, np.intp)
        linked, rates = [np.empty(0, np.intp)], [np.empty(0)]
        for block in self.channel.blocks():
            column, station, rate = _offered(block)
            counts[block.rows + 1] = np.bincount(column, minlength=len(block.rows))
            linked.append(block.rows[column] // terminals * stations + station)
            rates.append(rate)
        cost = -np.log(np.concatenate(rates))
        return ListedCosts(self.channel.on.ravel(), counts.cumsum(), np.concatenate(linked), cost)


@dataclass(frozen=True)
class RateCosts(Costs):
    channel: Channel

    def _between(self, terminal: Integers, station: Integers) -> Floats:
        _, terminals, stations = self.channel.shape
        snapshot, terminal = np.divmod(terminal, terminals)
        _, rate = self.channel.at(snapshot, terminal, station % stations)
        linked = (rate > 0) & (station // stations == snapshot)
        return -np.log(rate, out=np.full(rate.shape, -inf), where=linked)

    def links(self, terminals: Integers) -> "Iterator[LinkList]":
        _, count, stations = self.channel.shape
        for block in self.channel.blocks() if len(terminals) else ():
            place = np.flatnonzero(np.isin(terminals, block.rows))
            rate = block.peak_rate()[:, np.searchsorted(block.rows, terminals[place])].T
            row, station = np.nonzero(rate)
            first = terminals[place[row]] // count * stations
            yield place[row], first + station, -np.log(rate[row, station])


def _offered(block: LinkBlock) -> tuple[Integers, Integers, Floats]:
    """The offered links of a block, in the order of their columns: column, station and rate."""
    settings, sinr = block.settings, block.sinr()
    least = settings.least
    if isinstance(block, RatedBlock):  # a measured rate need not follow the SINR
        least, floor = least if "rx_power" in block.arrays else 0.0, np.zeros(1)
    else:
        # Since ln(1 + SINR) ≤ SINR, no link under this floor is as fast as that of the best SINR.
        best = np.minimum(np.log1p(sinr.max(axis=0)), log(2) * (settings.max_efficiency or inf))
        bandwidth = block.sites["bandwidth"]
        floor = 0.99 * best * (bandwidth.min() / bandwidth.max())
    candidates = np.flatnonzero(sinr >= np.maximum(np.minimum(floor, least), 5e-324))
    station, column = np.divmod(candidates, sinr.shape[1])
    order = np.argsort(column, kind="stable")
    station, column, sinr = station[order], column[order], sinr.ravel()[candidates[order]]
    rate = block.rate_at(sinr, station, column)
    # Version 1 of the model took a terminal's best link to be that of the highest SINR.
    merit, tie = (sinr * (rate > 0), 1.0) if settings.version == 1 else (rate, SAME_RATE)
    most = np.zeros(len(block.rows))
    np.maximum.at(most, column, merit)
    offered = (rate > 0) & ((sinr >= least) | (merit >= tie * most[column]))
    return column[offered], station[offered], rate[offered]
