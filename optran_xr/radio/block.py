"""The links of some terminals of a span of time: few enough to stay in the processor's cache."""

from collections.abc import Mapping
from functools import cached_property
from math import inf, log
from time import perf_counter
from types import ModuleType

import numpy as np

from optran_xr.arrays import Floats, Integers
from optran_xr.radio.losses import NO_LINK, map_cells
from optran_xr.radio.settings import RadioSettings
from optran_xr.radio.sites import SAME_RATE, Records
from optran_xr.radio_settings import TERMINAL_SETTINGS

HOPELESS_SINR = -15.0  # dB; TR 36.839 takes a link to fail under -8

_OF_TERMINALS = {"terminal_x": 0.0, "terminal_y": 0.0} | {
    TERMINAL_SETTINGS[name].stored: TERMINAL_SETTINGS[name].default
    for name in ("height", "penetration")
}


def load_kernels() -> ModuleType:
    """Imported late, since that may mean compiling them."""
    from optran_xr.radio import kernels

    return kernels


def shannon_rate(settings: RadioSettings, sinr: Floats, bandwidth: Floats) -> Floats:
    """Peak rate in bit/s for a linear SINR."""
    return bandwidth * np.minimum(np.log1p(sinr) / log(2), settings.max_efficiency or inf)


def decibels(ratio: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return 10 * np.log10(ratio)


class LinkBlock:
    """Tables over (station, column), where a column is one present terminal in one snapshot.

    `rows` has each column's snapshot × n + terminal, rising. The columns from `starts[run]` to
    `starts[run + 1]` have the stations `sites[run]`. `arrays` are those of the channel.
    """

    def __init__(
        self,
        settings: RadioSettings,
        arrays: Mapping[str, Floats],
        rows: Integers,
        sites: Records,
        starts: Integers,
    ) -> None:
        self.settings, self.arrays, self.rows = settings, arrays, rows
        self.sites, self.starts = sites, starts
        self.seconds = 0.0  # spent on what every use of the block needs

    @cached_property
    def power(self) -> Floats:
        """Received power in dBm, before any outage."""
        kernels, started = load_kernels(), perf_counter()
        if "rsrp" in self.arrays:
            power = self._measured("rsrp", -inf) - self.of_links("to_rsrp")
        elif "rx_power" in self.arrays:
            power = self._measured("rx_power", -inf)
        else:
            modelled = not {"path_loss", "path_loss_map"} & self.arrays.keys()
            terminals = self._terminals()
            shape = (self.sites.shape[1], len(self.rows))
            power = np.empty(shape) if modelled else self._given_loss(*terminals[:2])
            shadowing, seed = self.settings.shadowing, self.settings.seed % (2**32 - 5)
            kernels.receive(self.sites, self.starts, terminals, modelled, shadowing, seed, power)
        self.seconds += perf_counter() - started
        return power

    @property
    def signals(self) -> Floats:
        """Received power in mW, before any outage."""
        return self._heard[0]

    def sinr(self) -> Floats:
        """Linear SINR of every link; 0 where there is none."""
        sinr = np.empty(self.power.shape)
        load_kernels().all_sinr(self.sites, self.starts, *self._heard, self.settings.outage, sinr)
        return sinr

    def rx_power(self) -> Floats:
        """In dBm; -inf where there is no link."""
        return np.where(self.sinr() > 0, self.power, -inf) if self.settings.outage else self.power

    def rsrp(self) -> Floats:
        """In dBm; -inf where there is no link."""
        return self.rx_power() + self.of_links("to_rsrp")

    def peak_rate(self) -> Floats:
        return shannon_rate(self.settings, self.sinr(), self.of_links("bandwidth"))

    def at(self, station: Integers, column: Integers) -> tuple[Floats, Floats]:
        """Linear SINR and peak rate of the links (station[i], column[i])."""
        sinr = self._sinr_at(station, column)
        return sinr, self.rate_at(sinr, station, column)

    def rate_at(self, sinr: Floats, station: Integers, column: Integers) -> Floats:
        """Peak rate of the links (station[i], column[i]), given their linear SINR."""
        return shannon_rate(self.settings, sinr, self._of_some("bandwidth", station, column))

    def offered(self, least: float) -> tuple[Integers, Integers, Floats]:
        """The links that reach the linear SINR `least` or are their terminal's fastest.

        Returns how many each column has, and their stations and peak rates.
        """
        counts, room = np.empty(len(self.rows), np.int32), self.power.size
        stations, rates = np.empty(room, np.int32), np.empty(room)
        limits = (least, self.settings.outage, self.settings.max_efficiency or 1e3)
        total = load_kernels().pick_links(
            self.sites, self.starts, *self._heard, limits, counts, stations, rates
        )
        return counts, stations[:total].copy(), rates[:total].copy()

    def strongest(self) -> Integers:
        """Each column's station of the greatest RSRP; of equals, the first; -2 without a link."""
        best = np.full(len(self.rows), -2, np.int32)
        load_kernels().pick_best(self.rsrp(), best)
        return best

    def has_hole(self) -> bool:
        """Whether some terminal counts as linked with no SINR above `HOPELESS_SINR`."""
        if self.settings.outage_sinr is not None or "_heard" not in vars(self):
            return False  # SINR is not computed for this alone
        strongest, rest = self._heard[1][:2]
        weak = (strongest <= 10 ** (HOPELESS_SINR / 10) * rest).all(axis=0)
        return bool(weak.any() and strongest[:, weak].any())

    def of_links(self, field: str) -> Floats:
        """A field of the stations' records, in a shape that broadcasts to the block's tables."""
        values = self.sites[field].T
        return values if len(self.sites) == 1 else np.repeat(values, np.diff(self.starts), axis=1)

    @cached_property
    def _heard(self) -> tuple[Floats, Floats]:
        power, started = self.power, perf_counter()
        signals = np.empty(power.shape)
        sums = load_kernels().interfere(self.sites, self.starts, power, signals)
        self.seconds += perf_counter() - started
        return signals, sums

    def _sinr_at(self, station: Integers, column: Integers) -> Floats:
        signals, sums = self._heard
        signal, group = signals[station, column], self._of_some("group", station, column)
        sinr = signal / ((sums[0][group, column] - signal) + sums[1][group, column])
        return np.where(sinr >= self.settings.outage, sinr, 0.0)

    def _of_some(self, field: str, station: Integers, column: Integers) -> Floats:
        if len(self.sites) == 1:
            return self.sites[field][0][station]
        return self.sites[field][np.searchsorted(self.starts, column, "right") - 1, station]

    def _of_columns(self, name: str, rank: int) -> Floats:
        """An array of the terminals, which has `rank` axes if it lacks time, by column."""
        array = self.arrays[name]
        if array.ndim == rank:
            return array[self.rows % len(array)]
        if array.flags.c_contiguous:
            return array.reshape(-1, *array.shape[2:]).take(self.rows, axis=0)
        return array[np.divmod(self.rows, array.shape[1])]

    def _terminals(self) -> Floats:
        terminals = np.empty((len(_OF_TERMINALS), len(self.rows)))
        for line, (name, default) in zip(terminals, _OF_TERMINALS.items(), strict=True):
            if name in self.arrays:
                line[:] = self._of_columns(name, 1)
                line[np.isnan(line)] = default
            else:
                line[:] = default
        return terminals

    def _measured(self, name: str, no_link: float) -> Floats:
        values = self._of_columns(name, 2).T
        usable = np.isfinite(values) & (values > -NO_LINK) & (self.of_links("level") > -inf)
        return np.ascontiguousarray(np.where(usable, values, no_link), float)

    def _given_loss(self, x: Floats, y: Floats) -> Floats:
        if "path_loss" in self.arrays:
            loss = self._of_columns("path_loss", 2).T
        else:
            rows, columns, inside = map_cells(x, y, self.arrays["map_x"], self.arrays["map_y"])
            loss = np.where(inside, self.arrays["path_loss_map"][:, rows, columns], inf)
        return np.ascontiguousarray(np.where(loss < NO_LINK, loss, inf), float)


class RatedBlock(LinkBlock):
    """A block whose peak rates were measured, as a simulator reports them.

    Rates that come without powers stand for the SINR that would give them, and are all offered.
    """

    @cached_property
    def power(self) -> Floats:
        if "rx_power" in self.arrays:
            return self._measured("rx_power", -inf)
        return decibels(self._implied_sinr() * self.of_links("noise"))

    def sinr(self) -> Floats:
        if "rx_power" in self.arrays:
            return super().sinr()
        sinr = self._implied_sinr()
        return np.where(sinr >= self.settings.outage, sinr, 0.0)

    def peak_rate(self) -> Floats:
        return self._rates

    def rate_at(self, sinr: Floats, station: Integers, column: Integers) -> Floats:
        return self._rates[station, column]

    def offered(self, least: float) -> tuple[Integers, Integers, Floats]:
        sinr = self.sinr().T
        rate = np.where(sinr > 0, self._rates.T, 0.0)
        fastest = rate >= SAME_RATE * rate.max(axis=1, keepdims=True)
        offered = (rate > 0) & ((sinr >= least) | fastest | ("rx_power" not in self.arrays))
        return offered.sum(axis=1), np.nonzero(offered)[1].astype(np.int32), rate[offered]

    def has_hole(self) -> bool:
        return False  # a link whose rate was measured does work

    @cached_property
    def _rates(self) -> Floats:
        rate = self._measured("peak_rate", 0.0).clip(0)
        return np.where(self.sinr() > 0, rate, 0.0) if self.settings.outage else rate

    def _sinr_at(self, station: Integers, column: Integers) -> Floats:
        return self.sinr()[station, column]

    def _implied_sinr(self) -> Floats:
        efficiency = self._measured("peak_rate", 0.0) / self.of_links("bandwidth")
        return np.expm1(log(2) * efficiency.clip(0, 1000))
