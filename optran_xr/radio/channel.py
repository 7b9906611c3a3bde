"""The links of a span of time, on plain arrays. Solvers, the proof, metrics and plots read them."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from optran_xr.arrays import Flags, Floats, Integers
from optran_xr.radio.block import (
    HOPELESS_SINR,
    LinkBlock,
    RatedBlock,
    decibels,
    load_kernels,
    shannon_rate,
)
from optran_xr.radio.settings import RadioSettings
from optran_xr.radio.sites import Records, site_records
from optran_xr.radio.stored import VARIABLES

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# A block should stay near the processor, yet have long rows and outweigh the calls that it takes.
_LINKS_PER_BLOCK, _FEWEST_COLUMNS = 100_000, 48
_LINKS_PER_SPAN, _MOST_LINKS_KEPT = 500_000, 1_000_000
_LINKS_PER_RECORD = 16  # a station's record takes the memory of this many links

# The arrays that a channel reads, and how many axes each has besides time.
RANKS = {
    **dict.fromkeys(("terminal_x", "terminal_y", "station_x", "station_y"), 1),
    **dict.fromkeys(("rx_power", "peak_rate"), 2),
    **{
        name: len(set(each.dims) - {"time"}) for name, each in VARIABLES.items() if name != "on_map"
    },
}


class Channel:
    """Every link between n terminals and k stations in T snapshots. Nothing is computed early.

    Parameters
    ----------
    settings : str
        A radio's settings as JSON: `attrs["radio"]` of a result, or `Radio.to_json()`.
    arrays : mapping of arrays
        Under a result's names: `terminal_x` and `terminal_y` over (time, terminal), NaN while
        absent; and `station_x`, `station_y` and any of `radio.VARIABLES`, with or without time as
        their first axis. A measured `rx_power` (dBm) or `peak_rate` (bit/s) over
        ([time,] terminal, station) takes the place of the model. Other names are ignored.
    on : ([time,] station) bool array, optional
        The stations that send. By default those with a position, which a measured `rsrp` does not
        need, and with a `capacity` above 0 if the arrays have one.

    Notes
    -----
    Where there is no link, power and SINR are -inf and the rate is 0. Absent terminals have NaN.

    The work goes block by block, so memory is bounded. A channel of up to a million links keeps its
    blocks, and all that is asked of it then shares one computation of the received powers.
    A caller that asks only once is faster with `keeps_blocks` set to False.
    """

    def __init__(
        self, settings: str, arrays: Mapping[str, Any], on: ArrayLike | None = None
    ) -> None:
        self.json, self.settings = settings, RadioSettings.from_json(settings)
        self.arrays = {name: np.asarray(arrays[name]) for name in arrays if name in RANKS}
        if on is None:
            placed = ~np.isnan(self.arrays["station_x"] + self.arrays["station_y"])
            placed |= "rsrp" in arrays
            on = placed & (np.asarray(arrays.get("capacity", 1)) > 0)
        self._on = np.asarray(on, bool)
        snapshots, terminals = self.arrays["terminal_x"].shape
        self.shape = (snapshots, terminals, self._on.shape[-1])
        self.keeps_blocks = prod(self.shape) <= _MOST_LINKS_KEPT
        self._kept: list[LinkBlock] | None = None
        self._passed_a_hole = False

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, span: slice) -> "Channel":
        arrays = {
            name: array[span] if array.ndim > RANKS[name] else array
            for name, array in self.arrays.items()
        }
        return self._with(arrays, self._on[span] if self._on.ndim == 2 else self._on)

    def __reduce__(self) -> tuple[Any, ...]:
        return Channel, (self.json, self.arrays, self._on)

    def with_terminals(self, arrays: Mapping[str, Any]) -> "Channel":
        """The same stations, and these arrays in place of all that are over terminals."""
        kept = {name: each for name, each in self.arrays.items() if not _is_of_terminals(name)}
        return self._with(kept | dict(arrays), self._on)

    def spans(self) -> list[slice]:
        """Slices of time that are short enough to keep their blocks, unless one snapshot is not."""
        snapshots, terminals, stations = self.shape
        length = max(1, _LINKS_PER_SPAN // (max(terminals, _LINKS_PER_RECORD) * max(1, stations)))
        return [slice(at, min(at + length, snapshots)) for at in range(0, snapshots, length)]

    @property
    def on(self) -> Flags:
        """(T, k): the stations that send."""
        return np.broadcast_to(self._on, self.shape[::2])

    @cached_property
    def present(self) -> Flags:
        """(T, n): the terminals that have a position, or that hear a cell in a measured `rsrp`."""
        present = ~np.isnan(self.arrays["terminal_x"] + self.arrays["terminal_y"])
        if "rsrp" in self.arrays:
            present |= np.isfinite(self.arrays["rsrp"]).any(axis=-1)
        return present

    @property
    def seconds(self) -> float:
        """The time that went into the received powers that are kept."""
        return sum(block.seconds for block in self._kept or ())

    def blocks(self) -> Iterator[LinkBlock]:
        """All present terminals, in the order of their rows: snapshot × n + terminal."""
        if self._kept is None and self.keeps_blocks:
            self._kept = list(self._new_blocks())
        return self._passing_blocks() if self._kept is None else iter(self._kept)

    def compute(self) -> None:
        """Compute the received powers now, if they can be kept. Nothing is compiled after this."""
        load_kernels()
        for block in self.blocks() if self.keeps_blocks else ():
            _ = block.signals

    def warn_of_holes(self) -> None:
        """Say so if, in the links used so far, a terminal's best is far too weak to work."""
        if self._passed_a_hole or any(block.has_hole() for block in self._kept or ()):
            warnings.warn(
                f"Some terminals have no link above {HOPELESS_SINR:g} dB SINR, which is far too "
                "weak to work, and still count as served. Pass Radio(outage_sinr=-8) to count "
                "them as unserved.",
                stacklevel=1,
            )

    def offered(self, every: bool = False) -> "csr_array":
        """−ln(peak rate) of the links that reach `min_sinr` or are their terminal's fastest.

        The table is (T × n, k), and its row is snapshot × n + terminal. With `every` it has all
        links that exist.
        """
        from scipy.sparse import csr_array

        least = 0.0 if every else self.settings.least
        counts = np.zeros(self.present.size, np.int32)
        stations: list[Integers] = [np.empty(0, np.int32)]
        rates = [np.empty(0)]
        for block in self.blocks():
            counts[block.rows], station, rate = block.offered(least)
            stations.append(station)
            rates.append(rate)
        cost = np.concatenate(rates)
        np.negative(np.log(cost, out=cost), out=cost)
        starts = np.zeros(len(counts) + 1, np.int32 if len(cost) < 2**31 else np.int64)
        np.cumsum(counts, out=starts[1:])
        shape = (len(counts), self.shape[2])
        return csr_array((cost, np.concatenate(stations), starts), shape=shape)

    def levels(self) -> Iterator[tuple[Integers, Floats]]:
        """Block by block: rows, and their RSRP in dBm over (station, row)."""
        return ((block.rows, block.rsrp()) for block in self.blocks())

    def strongest(self) -> Integers:
        """(T, n): the station of the greatest RSRP; -1 while absent, and -2 without a link."""
        best = np.full(self.present.size, -1, np.int32)
        for block in self.blocks():
            best[block.rows] = block.strongest()
        return best.reshape(self.shape[:2])

    def at(
        self, snapshot: ArrayLike, terminal: ArrayLike, station: ArrayLike
    ) -> tuple[Floats, Floats]:
        """SINR (dB) and peak rate of these links; NaN for a station below 0. Indices broadcast."""
        rows = np.asarray(snapshot, np.int64) * self.shape[1] + np.asarray(terminal)
        rows, stations = np.broadcast_arrays(rows, station)
        shape, rows, stations = rows.shape, rows.ravel(), stations.ravel()
        real = np.flatnonzero((stations >= 0) & self.present.ravel()[rows])
        real = real[np.argsort(rows[real], kind="stable")]
        in_order = rows[real]
        sinr, rate = np.full(len(rows), np.nan), np.full(len(rows), np.nan)
        for block in self.blocks():
            links = real[slice(*np.searchsorted(in_order, [block.rows[0], block.rows[-1] + 1]))]
            if len(links):
                columns = np.searchsorted(block.rows, rows[links])
                sinr[links], rate[links] = block.at(stations[links], columns)
        return decibels(sinr).reshape(shape), rate.reshape(shape)

    def serving(self, assignment: Integers) -> tuple[Floats, Floats]:
        """SINR (dB) and peak rate of the links of an assignment over (..., T, n)."""
        stations = assignment.reshape(*assignment.shape[:-2], self.present.size)
        sinr, rate = np.full(stations.shape, np.nan), np.full(stations.shape, np.nan)
        for block in self.blocks():
            station, columns = stations[..., block.rows], np.arange(len(block.rows))
            sinr[..., block.rows], rate[..., block.rows] = block.at(np.maximum(station, 0), columns)
        sinr[stations < 0] = rate[stations < 0] = np.nan
        return decibels(sinr).reshape(assignment.shape), rate.reshape(assignment.shape)

    @cached_property
    def rx_power(self) -> Floats:
        """(T, n, k), in dBm over the whole channel."""
        return self._table(lambda block: block.rx_power())

    @cached_property
    def rsrp(self) -> Floats:
        """(T, n, k), in dBm for one resource element."""
        return self._table(lambda block: block.rsrp())

    @cached_property
    def sinr(self) -> Floats:
        """(T, n, k), in dB."""
        return self._table(lambda block: decibels(block.sinr()))

    @cached_property
    def peak_rate(self) -> Floats:
        """(T, n, k), in bit/s: what a terminal would get with the station to itself."""
        return self._table(lambda block: block.peak_rate())

    @cached_property
    def signals(self) -> Floats:
        """(T, n, k), in mW. A link under `outage_sinr` counts, and an absent terminal has 0."""
        return self._table(lambda block: block.signals, absent=0.0)

    @property
    def sites(self) -> Records:
        """(T, k): the stations' records, with the fields of `sites.SITE`."""
        if self._steady_sites is None:
            return self._sites_during(slice(None))
        return np.broadcast_to(self._steady_sites, self.shape[::2])

    def overlap(self, snapshot: ArrayLike, station: ArrayLike) -> Floats:
        """(..., k): the share of each other station's power that falls into these ones' channel."""
        sites, snapshot, station = self.sites, np.asarray(snapshot), np.asarray(station)
        carrier, spread = sites["carrier"], sites["spread"]
        interferes = carrier[snapshot] == carrier[snapshot, station][..., None]
        interferes = interferes & (np.arange(self.shape[2]) != station[..., None])
        return interferes * np.minimum(spread[snapshot, station][..., None] / spread[snapshot], 1)

    def rate(self, sinr: Floats, bandwidth: Floats) -> Floats:
        """Peak rate in bit/s for a linear SINR; 0 under `outage_sinr`."""
        return shannon_rate(self.settings, sinr, bandwidth) * (sinr >= self.settings.outage)

    def _table(self, of_block: Callable[[LinkBlock], Floats], absent: float = np.nan) -> Floats:
        table = np.empty((self.present.size, self.shape[2]))
        table[~self.present.ravel()] = absent
        for block in self.blocks():
            table[block.rows] = of_block(block).T
        return table.reshape(self.shape)

    def _with(self, arrays: Mapping[str, Any], on: Flags) -> "Channel":
        other = Channel(self.json, arrays, on)
        if self._steady_sites is not None:
            other._steady_sites = self._steady_sites
        return other

    def _of_stations(self) -> dict[str, Any]:
        return {name: each for name, each in self.arrays.items() if name.startswith("station_")}

    def _sites_during(self, span: slice) -> Records:
        arrays = {
            name: array[span] if array.ndim == 2 else array
            for name, array in self._of_stations().items()
        }
        return site_records(self.settings, arrays, self.on[span])

    @cached_property
    def _steady_sites(self) -> Records | None:
        """(1, k): the records of all snapshots, or None if a station changes."""
        for array in (self._on, *self._of_stations().values()):
            if array.ndim == 2 and not np.array_equal(array[1:], array[:-1], equal_nan=True):
                return None
        return self._sites_during(slice(1)) if len(self) else None

    def _passing_blocks(self) -> Iterator[LinkBlock]:
        for block in self._new_blocks():
            yield block
            self._passed_a_hole = self._passed_a_hole or block.has_hole()

    def _new_blocks(self) -> Iterator[LinkBlock]:
        _, terminals, stations = self.shape
        kind = RatedBlock if "peak_rate" in self.arrays else LinkBlock
        # An odd number of cache lines, so that a column does not fall into one set of the cache.
        length = max(_FEWEST_COLUMNS, _LINKS_PER_BLOCK // max(1, stations)) // 16 * 16 + 8
        for span in self.spans() if self._steady_sites is None else [slice(0, len(self))]:
            present = np.flatnonzero(self.present[span]) + span.start * terminals
            sites = self._sites_during(span) if self._steady_sites is None else self._steady_sites
            for first in range(0, len(present), length):
                rows = present[first : first + length]
                runs, starts = slice(1), np.array([0, len(rows)])
                if len(sites) > 1:  # a run for each snapshot
                    snapshots = rows // terminals - span.start
                    runs = slice(snapshots[0], snapshots[-1] + 1)
                    starts = np.searchsorted(snapshots, np.arange(runs.start, runs.stop + 1))
                yield kind(self.settings, self.arrays, rows, sites[runs], starts)


def _is_of_terminals(name: str) -> bool:
    return name.startswith("terminal_") or RANKS[name] == 2
