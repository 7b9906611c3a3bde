"""The links of one snapshot, in NumPy. Solvers, the proof, metrics and plots all read them here."""

import json
from collections.abc import Iterator, Mapping
from functools import cached_property
from math import inf, log
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from optran_xr.errors import InputError
from optran_xr.radio.losses import check_losses, map_cells
from optran_xr.radio.sites import HIGHEST, TERMINAL_HEIGHT, site_records

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

# A block should stay near the processor, yet have long rows and outweigh the calls that it takes.
_LINKS_PER_BLOCK = 100_000
_FEWEST_TERMINALS = 48
_NO_LINK = 999.0  # dB of loss, or more: what files write where they cannot write inf
_ALL = slice(None)
_TABLES = ("rx_power", "peak_rate", "path_loss")


class Channel:
    """Every link between n terminals and k stations at one moment. Nothing is computed early.

    Parameters
    ----------
    settings : str
        A radio's settings as JSON: `attrs["radio"]` of a result, or `Radio.to_json()`.
    row : mapping of arrays
        `terminal_x` and `terminal_y` (NaN while absent), `station_x`, `station_y`, and any of
        `radio.VARIABLES`. A measured `rx_power` (dBm) or `peak_rate` (bit/s) over
        (terminal, station) takes the place of the model, and needs no positions.
    on : (k,) bool array
        The stations that send.

    Notes
    -----
    Where there is no link, power and SINR are -inf and the rate is 0. Absent terminals have NaN.
    Rates that come without powers stand for the SINR that would give them, and are all offered.
    """

    def __init__(self, settings: str, row: Mapping[str, Any], on: ArrayLike) -> None:
        self.settings = json.loads(settings)
        self.row = dict(row)
        self.on = np.asarray(on, bool)
        rows = next(self.row[name] for name in ("terminal_x", *_TABLES) if name in self.row)
        self.shape = (len(rows), len(self.on))

    @cached_property
    def present(self) -> Indices:
        """The terminals that have a position."""
        x = self.row.get("terminal_x", np.zeros(self.shape[0]))
        return np.flatnonzero(~np.isnan(x + self.row.get("terminal_y", 0)))

    @cached_property
    def rx_power(self) -> Floats:
        """(n, k), in dBm."""
        table = np.full(self.shape, np.nan)
        for terminals, power in self.powers():
            table[terminals] = power.T
        return table

    @cached_property
    def sinr(self) -> Floats:
        """(n, k), in dB."""
        table = np.full(self.shape, np.nan)
        for terminals in self._blocks(self.present):
            table[terminals] = _decibels(self._sinr(terminals)).T
        return table

    @cached_property
    def peak_rate(self) -> Floats:
        """(n, k), in bit/s: what a terminal would get with the station to itself."""
        table, stations = np.full(self.shape, np.nan), np.arange(self.shape[1])
        for terminals in self._blocks(self.present):
            table[terminals] = self._rate(self._sinr(terminals).T, terminals[:, None], stations)
        return table

    def powers(self) -> Iterator[tuple[Indices, Floats]]:
        """Some of the present terminals at a time, and their power over (station, terminal)."""
        for terminals in self._blocks(self.present):
            yield terminals, self._power(terminals)

    def offered(self) -> "csr_array":
        """(n, k): −ln(peak_rate) of the links that reach `min_sinr` or are a terminal's best."""
        from scipy.sparse import csr_array

        least = self.settings["min_sinr"]
        least = 0.0 if least is None or self._has_only_rates else 10 ** (least / 10)
        pick = self._pick_by_rate if "peak_rate" in self.row else self._pick_by_power
        counts = np.zeros(self.shape[0], np.int32)
        stations, ratios = [np.empty(0, np.int32)], [np.empty(0)]
        for terminals in self._blocks(self.present):
            counts[terminals], station, ratio = pick(terminals, least)
            stations.append(station)
            ratios.append(ratio)
        columns, rows = np.concatenate(stations), np.repeat(np.arange(len(counts)), counts)
        cost = -np.log(self._rate(np.concatenate(ratios), rows, columns))
        starts = np.zeros(len(counts) + 1, np.int32 if len(cost) < 2**31 else np.int64)
        np.cumsum(counts, out=starts[1:])
        return csr_array((cost, columns, starts), shape=self.shape)

    def at(self, terminals: ArrayLike, stations: ArrayLike) -> tuple[Floats, Floats]:
        """SINR (dB) and peak rate of these links; NaN for a station below 0. Indices broadcast."""
        rows, columns = np.broadcast_arrays(terminals, stations)
        is_present = np.zeros(self.shape[0], bool)
        is_present[self.present] = True
        real = (columns >= 0) & is_present[rows]
        rows, columns = rows[real], columns[real]
        order = np.argsort(rows, kind="stable")
        in_order, ratio = rows[order], np.empty(len(rows))
        for block in self._blocks(np.unique(in_order)):
            links = order[slice(*np.searchsorted(in_order, [block[0], block[-1] + 1]))]
            ratio[links] = self._sinr(block, columns[links], np.searchsorted(block, rows[links]))
        sinr, rate = np.full(real.shape, np.nan), np.full(real.shape, np.nan)
        sinr[real], rate[real] = _decibels(ratio), self._rate(ratio, rows, columns)
        return sinr, rate

    @property
    def _has_only_rates(self) -> bool:
        return "peak_rate" in self.row and "rx_power" not in self.row

    @property
    def _block_length(self) -> int:
        # An odd number of cache lines, so that a column does not fall into one set of the cache.
        return max(_FEWEST_TERMINALS, _LINKS_PER_BLOCK // max(1, self.shape[1])) // 16 * 16 + 8

    def _blocks(self, terminals: Indices) -> Iterator[Indices]:
        for start in range(0, len(terminals), self._block_length):
            yield terminals[start : start + self._block_length]

    @cached_property
    def sites(self) -> NDArray[Any]:
        return site_records(self.settings, self.row, self.on)

    @cached_property
    def _bands(self) -> int:
        return int(self.sites["band"].max(initial=0)) + 1

    @cached_property
    def _positions(self) -> Floats:
        positions = np.empty((3, self.shape[0]))
        for line, name in zip(positions, ("x", "y", "height"), strict=True):
            line[:] = self.row.get(f"terminal_{name}", np.nan)
        positions[2, np.isnan(positions[2])] = TERMINAL_HEIGHT
        if (height := np.abs(positions[2]).max(initial=0)) > HIGHEST:
            raise InputError(f"trace: a height is {height:g} m. Give metres above ground, or NaN.")
        return positions

    @cached_property
    def _cells(self) -> tuple[Indices, Indices, NDArray[np.bool_]]:
        x, y = self._positions[:2]
        return map_cells(x, y, self.row["map_x"], self.row["map_y"])

    def _measured(self, name: str, terminals: Indices, no_link: float) -> Floats:
        values = np.asarray(self.row[name])[terminals].T
        usable = np.isfinite(values) & (values > -_NO_LINK) & self.on[:, None]
        return np.ascontiguousarray(np.where(usable, values, no_link), float)

    def _power(self, terminals: Indices) -> Floats:
        from optran_xr.radio.kernels import received

        if "rx_power" in self.row:
            return self._measured("rx_power", terminals, -inf)
        if "peak_rate" in self.row:
            return _decibels(self._sinr(terminals) * self.sites["noise"][:, None])
        modelled = not {"path_loss", "path_loss_map"} & self.row.keys()
        power = np.empty((self.shape[1], len(terminals))) if modelled else self._loss(terminals)
        received(
            self.sites,
            self._positions.take(terminals, axis=1),
            modelled,
            self.settings["frequency"],
            self.settings["shadowing"],
            self.settings["seed"] % (2**32 - 5),
            power,
        )
        return power

    def _loss(self, terminals: Indices) -> Floats:
        if "path_loss" in self.row:
            loss = np.asarray(self.row["path_loss"])[terminals].T
        else:
            rows, columns, inside = (part[terminals] for part in self._cells)
            loss = np.where(inside, np.asarray(self.row["path_loss_map"])[:, rows, columns], inf)
        check_losses(loss)
        return np.ascontiguousarray(np.where(loss < _NO_LINK, loss, inf), float)

    def _signals(self, terminals: Indices) -> tuple[Floats, Floats, Floats]:
        """In mW: every link, and over (band, terminal) the strongest and the sum of the others."""
        from optran_xr.radio.kernels import to_signals

        signals = self._power(terminals)
        strongest, others = np.zeros((2, self._bands, len(terminals)))
        to_signals(self.sites, signals, strongest, others)
        return signals, strongest, others

    def _sinr(self, terminals: Indices, station: Any = _ALL, place: Any = _ALL) -> Floats:
        """As a plain ratio, over (station, terminal), or of each station to a place in those."""
        if self._has_only_rates:
            bits = self._measured("peak_rate", terminals, 0.0) / self.sites["bandwidth"][:, None]
            return np.expm1(log(2) * bits[station, place].clip(0, 1000))
        signals, strongest, others = self._signals(terminals)
        band, noise = self.sites["band"][station], self.sites["noise"][station]
        signal = signals[station, place]
        return signal / (((strongest[band, place] - signal) + others[band, place]).T + noise).T

    def _pick_by_power(self, terminals: Indices, least: float) -> tuple[Any, Any, Floats]:
        """How many links each terminal is offered, and their stations and SINR."""
        from optran_xr.radio.kernels import pick_links

        counts, room = np.empty(len(terminals), np.int32), len(terminals) * self.shape[1]
        stations, ratios = np.empty(room, np.int32), np.empty(room)
        total = pick_links(self.sites, *self._signals(terminals), least, counts, stations, ratios)
        return counts, stations[:total].copy(), ratios[:total].copy()

    def _pick_by_rate(self, terminals: Indices, least: float) -> tuple[Any, Any, Floats]:
        sinr = (self._sinr(terminals) * (self._measured("peak_rate", terminals, 0.0) > 0)).T
        good = (sinr > 0) & (sinr >= sinr.max(axis=1, keepdims=True).clip(max=least))
        return good.sum(axis=1), np.nonzero(good)[1].astype(np.int32), sinr[good]

    def _rate(self, ratio: Floats, terminals: Any, stations: Any) -> Floats:
        if "peak_rate" in self.row:
            rate = np.asarray(self.row["peak_rate"], float)[terminals, stations]
            return np.where(np.isfinite(rate) & (rate > 0) & self.on[stations], rate, 0.0)
        efficiency = np.minimum(np.log1p(ratio) / log(2), self.settings["max_efficiency"] or inf)
        return self.sites["bandwidth"][stations] * efficiency


def _decibels(ratio: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return 10 * np.log10(ratio)
