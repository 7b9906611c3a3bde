"""`cell_offsets`: the setting of today's networks that comes closest to the fair optimum."""

from math import log
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import xlogy

from optran_xr.arrays import Flags, Floats, Integers
from optran_xr.errors import InputError
from optran_xr.radio.channel import Channel
from optran_xr.radio.scene import channel_of, has_radio
from optran_xr.results import Need, read_result
from optran_xr.schema import sweep_dims

# Q-OffsetRange of 3GPP TS 36.331, in dB.
GRID = np.array([*range(-24, -5, 2), *range(-5, 6), *range(6, 25, 2)], float)

_CANDIDATES = 24  # the cells that a terminal hears best
_MOST_SNAPSHOTS, _MOST_TERMINALS, _MOST_LOADS = 64, 30_000, 10_000
_MOST_PASSES, _MOST_TIERS = 20, 6
_QUIET = 6.0  # dB under the loudest station
# A link that `fair` is not offered counts as this much less, in log rate.
_WEAK_LINK = log(2)
# In log rate for each dB and each of a cell's terminals: no cell leaves its tier without a gain.
_COST_OF_CHANGE = 1e-3


class _Sample(NamedTuple):
    """For each terminal of each sampled snapshot, its candidates."""

    snapshot: Integers
    station: Integers
    power: Floats
    worth: Floats  # log of the peak rate


def cell_offsets(result: xr.Dataset) -> xr.DataArray:
    """Offsets on 3GPP's grid with which plain `a3` comes closest to `fair`.

    Each tier, and then one cell after another, takes the offset that most raises the sum of log
    rates, which is what `fair` maximises. A link that `fair` may not use counts half its rate. The
    search sees up to 64 evenly spaced snapshots, leaves out hysteresis, and is not exact.

    Parameters
    ----------
    result : Dataset
        A result with a radio, or some of its times. Only its links are read, so any method will do.

    Returns
    -------
    DataArray
        Over station, in dB. Pass it on as `{"solver": "a3", "offsets": offsets}`.

    Examples
    --------
    >>> import optran_xr as ox
    >>> trace, stations = ox.scenarios.hetnet(snapshots=3)
    >>> offsets = cell_offsets(ox.assign(trace, stations, radio=ox.Radio(), solvers="strongest"))
    >>> bool(offsets[stations.model == "pico"].mean() > offsets[stations.model == "macro"].mean())
    True
    """
    result = read_result(result, Need.STATIONS | Need.RADIO)
    if not has_radio(result):
        raise InputError("cell_offsets needs a result with a radio. Pass radio= to assign.")
    if swept := sweep_dims(result):
        raise InputError(f"result is a sweep over {', '.join(swept)}. Select one case of it.")
    sample, offsets = _sample(result), np.zeros(result.sizes["station"])
    if len(sample.snapshot) and len(offsets) > 1:
        _fit_tiers(sample, _tiers(result), offsets)
        _fit_cells(sample, offsets)
    attrs = {"units": "dB", "description": "cell individual offset, added to the RSRP"}
    return xr.DataArray(
        offsets, {"station": result["station"].variable}, "station", "offset", attrs
    )


def _sample(result: xr.Dataset) -> _Sample:
    result = result.isel(solver=0)
    snapshots = result.sizes["time"]
    count = min(
        snapshots,
        _MOST_SNAPSHOTS,
        max(1, _MOST_TERMINALS // max(1, result.sizes["terminal"])),
        max(1, _MOST_LOADS // result.sizes["station"]),
    )
    sampled = (2 * np.arange(count) + 1) * snapshots // (2 * count)
    return _candidates(channel_of(result.isel(time=sampled)))


def _candidates(channel: Channel) -> _Sample:
    """The terminals that have a link, with the cells that they hear best."""
    snapshots, terminals, stations = channel.shape
    width = min(_CANDIDATES, stations)
    station = np.zeros((snapshots * terminals, width), np.intp)
    power = np.full(station.shape, -np.inf)
    for rows, rsrp in channel.levels():
        station[rows] = np.sort(np.argpartition(-rsrp.T, width - 1)[:, :width])
        power[rows] = np.take_along_axis(rsrp.T, station[rows], 1)
    linked = np.flatnonzero(power.max(axis=1) > -np.inf)
    station, power = station[linked], power[linked]
    snapshot, terminal = np.unravel_index(linked, (snapshots, terminals))
    sinr, rate = channel.at(snapshot[:, None], terminal[:, None], station)
    least = channel.settings.min_sinr
    merit = sinr if channel.settings.version == 1 else rate  # by which a terminal's best is chosen
    weak = (sinr < (-np.inf if least is None else least)) & (merit < merit.max(1, keepdims=True))
    return _Sample(snapshot, station, power, np.log(rate.clip(1e-300)) - _WEAK_LINK * weak)


def _tiers(result: xr.Dataset) -> list[Flags]:
    """Groups of stations that share a carrier and are all loud or all quiet; the quiet first."""
    sites = channel_of(result.isel(solver=0, time=0, missing_dims="ignore")).sites[0]
    tier = 2 * sites["carrier"] + (sites["level"] < sites["level"].max() - _QUIET)
    found, sizes = np.unique(tier, return_counts=True)
    largest = found[np.argsort(-sizes, kind="stable")[:_MOST_TIERS]]
    return [tier == each for each in sorted(largest, key=lambda each: -(each % 2))]


def _fit_tiers(sample: _Sample, tiers: list[Flags], offsets: Floats) -> None:
    """Range expansion, in place. A cell that moved alone would only rob others of its tier."""
    rows = np.arange(len(sample.snapshot))

    def utility(trial: Floats) -> float:
        chosen = rows, (sample.power + trial[sample.station]).argmax(axis=1)
        load = np.bincount(sample.snapshot * len(trial) + sample.station[chosen])
        return sample.worth[chosen].sum() - xlogy(load, load).sum()

    for tier in tiers:
        trials = (np.where(tier, step, offsets) for step in sorted(GRID, key=abs))
        offsets[:] = max(trials, key=utility)


def _fit_cells(sample: _Sample, offsets: Floats) -> None:
    """Improve `offsets` in place, one cell at a time."""
    rows = np.arange(len(sample.snapshot))
    serving = sample.station[rows, sample.power.argmax(axis=1)]
    load = np.zeros((sample.snapshot[-1] + 1, len(offsets)), np.intp)
    np.add.at(load, (sample.snapshot, serving), 1)
    crowding = xlogy(*[np.arange(load.sum(axis=1).max() + 1)] * 2)
    cost_of_change = _COST_OF_CHANGE * len(rows) / len(offsets) * np.abs(GRID - offsets[:, None])
    heard = np.flatnonzero(sample.power > -np.inf)
    heard = heard[np.argsort(sample.station.flat[heard], kind="stable")]
    starts = np.searchsorted(sample.station.flat[heard], np.arange(1, len(offsets)))
    for _ in range(_MOST_PASSES):
        before = offsets.copy()
        for cell, links in enumerate(np.split(heard, starts)):
            row, own = np.divmod(links, sample.power.shape[1])
            level = sample.power[row] + offsets[sample.station[row]]
            level[np.arange(len(row)), own] = -np.inf
            other = level.argmax(axis=1)
            # The first step of the grid at which the terminal prefers this cell to its best other.
            step = np.searchsorted(GRID, level.max(axis=1) - sample.power[row, own], "right")
            snapshot, rival = sample.snapshot[row], sample.station[row, other]
            np.add.at(load, (snapshot, serving[row]), -1)
            np.add.at(load, (snapshot, rival), 1)
            loads = _loads_along_grid(load, cell, step, snapshot, rival)
            gains = np.bincount(step, sample.worth[row, own] - sample.worth[row, other], len(GRID))
            utility = gains[: len(GRID)].cumsum() - crowding[loads].sum(axis=(1, 2))
            best = np.argmax(utility - cost_of_change[cell])
            offsets[cell], load = GRID[best], loads[best]
            serving[row] = np.where(step <= best, cell, rival)
        if (offsets == before).all():
            break


def _loads_along_grid(load: Any, cell: int, step: Any, snapshot: Any, rival: Any) -> Any:
    """Over (grid, snapshot, station), as terminals come over to `cell` from their rivals."""
    moved = np.zeros((len(GRID) + 1, *load.shape), np.intp)
    np.add.at(moved, (step, snapshot, rival), -1)
    np.add.at(moved, (step, snapshot, cell), 1)
    return load + moved[:-1].cumsum(axis=0)
