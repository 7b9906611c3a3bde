"""How an assignment carries finite traffic: each cell's utilisation, each terminal's throughput.

This is the load-coupling model of Siomina and Yuan, "Analysis of Cell Load Coupling for LTE Network
Planning and Optimization" (arXiv 1201.4116). A cell interferes only for the share of the time in
which it sends, and that share depends in turn on the interference that its own terminals suffer.
"""

import warnings

import numpy as np
import xarray as xr

from optran_xr.arrays import Flags, Floats, Integers
from optran_xr.errors import InputError
from optran_xr.labelled.given import in_order
from optran_xr.radio.channel import Channel
from optran_xr.radio.scene import has_radio, over_channels
from optran_xr.results import Need, has_all_terminals, read_result
from optran_xr.solvers.problem import ABSENT

_SETTLED, _MOST_ROUNDS = 1e-11, 10_000
_MOST_LINKS = 100_000_000  # of one snapshot, which are all held while its cells settle
_UNITS = ("bit/s", "bits/s", "bps", "bit s-1")


def wanted_traffic(result: xr.Dataset, traffic: object = None) -> xr.Variable | None:
    """The bit/s that terminals want: as given, or else as a workflow or a sweep has stored them.

    `result` has been through `read_result`. Utilisation depends on every terminal, so a selection
    of terminals is refused if traffic is given, and has none otherwise.
    """
    if traffic is None:
        is_usable = (
            "traffic" in result.variables and has_radio(result) and has_all_terminals(result)
        )
        return result.variables["traffic"].to_base_variable() if is_usable else None
    if not has_radio(result):
        raise InputError(
            "traffic needs rates, and this result has no radio. Pass radio= to assign."
        )
    if "traffic" in result.dims:
        raise InputError(
            "result is a sweep over traffic already. Leave out traffic, or select one."
        )
    return as_traffic(traffic, read_result(result, Need.TERMINALS))


def as_traffic(traffic: object, result: xr.Dataset) -> xr.Variable:
    """A user's traffic, checked, over no dimension or over the result's ([time,] terminal)."""
    if (units := getattr(traffic, "attrs", {}).get("units", "bit/s")) not in _UNITS:
        raise InputError(f"traffic is in {units!r}. Convert it to bit/s, and say so in its units.")
    time, terminals = result.get_index("time"), result.get_index("terminal")
    values = in_order(traffic, "traffic", time, terminal=terminals)
    if values.dtype.kind not in "fiu":
        raise InputError(f"traffic must be in bit/s, as in 2e6 for 2 Mbit/s, not {traffic!r:.60}.")
    if isinstance(values, np.ndarray):
        _check_amounts(values, needed=np.full(values.shape, values.ndim == 0))
    attrs = {"description": "what a terminal wants to receive", "units": "bit/s"}
    return xr.Variable(("time", "terminal")[2 - values.ndim :], values.astype(float), attrs)


def traffic_metrics(result: xr.Dataset, traffic: xr.Variable) -> dict[str, xr.Variable]:
    """`utilisation`, `throughput` and `satisfied`. They are lazy if the result is."""
    if (links := result.sizes["terminal"] * result.sizes["station"]) > _MOST_LINKS:
        raise InputError(
            f"A snapshot has {links:,} links, and the limit with traffic is {_MOST_LINKS:,}. "
            "Solve a smaller area."
        )
    traffic = traffic.set_dims({**traffic.sizes, "terminal": result.sizes["terminal"]})
    arguments = [result.variables["assignment"], traffic]
    found = over_channels(_carried, result, arguments, [("station",), ("terminal",), ()])
    return dict(zip(("utilisation", "throughput", "satisfied"), found, strict=True))


def _check_amounts(traffic: Floats, needed: Flags) -> None:
    wrong = (traffic < 0) | np.isinf(traffic) | (np.isnan(traffic) & needed)
    if wrong.any():
        raise InputError(
            f"traffic must be a finite number of bit/s, at least 0, for every terminal that is "
            f"present, not {traffic[wrong].flat[0]:g}."
        )


def _carried(channel: Channel, assignment: Integers, traffic: Floats) -> tuple[Floats, ...]:
    """Utilisation, throughput and the share satisfied, over a span of time."""
    present = assignment != ABSENT
    _check_amounts(traffic, present)
    cells = _ServingLinks(channel, assignment)
    offered = np.where(cells.linked, traffic, 0.0)
    utilisation = np.zeros(cells.shape)
    # From 0 the utilisations only rise, and they end at the model's one fixed point.
    for _ in range(_MOST_ROUNDS):
        peak = cells.peak_rate(np.minimum(utilisation, 1))
        before, utilisation = utilisation, cells.total(offered / peak)
        if (utilisation - before <= _SETTLED * utilisation).all():
            break
    else:
        warnings.warn(
            f"The utilisation was still rising after {_MOST_ROUNDS:,} rounds, so it is too low.",
            stacklevel=1,
        )
    throughput = np.minimum(offered, cells.longest_turn(offered / peak) * peak)
    satisfied = present & (throughput >= traffic)
    with np.errstate(invalid="ignore"):  # NaN where nobody is present
        share = satisfied.sum(axis=1) / present.sum(axis=1)
    return utilisation, np.where(present, throughput, np.nan), share


class _ServingLinks:
    """The serving links of a span of time, over (time, terminal), and the cells that they share."""

    def __init__(self, channel: Channel, assignment: Integers) -> None:
        self.channel, self.shape = channel, channel.shape[::2]
        self.serving = np.arange(len(channel))[:, None], assignment.clip(0)
        self._flat_cell = np.ravel_multi_index(self.serving, self.shape).ravel()
        # Whether a link exists was decided at full load, when the terminals were assigned.
        self._rate_at_full_load = channel.serving(assignment)[1]
        self.linked = self._rate_at_full_load > 0
        self._signal = np.take_along_axis(channel.signals, self.serving[1][..., None], 2)[..., 0]
        self._interference = channel.signals * channel.overlap(*self.serving)
        self._noise, self._bandwidth = (
            channel.sites[name][self.serving] for name in ("noise", "bandwidth")
        )

    def peak_rate(self, activity: Floats) -> Floats:
        """The rates while each cell sends for this share of the time. It is 1 without a link."""
        rate = self._rate_at_full_load
        if "peak_rate" not in self.channel.arrays:  # a measured rate is what it is
            interference = (self._interference @ activity[..., None])[..., 0]
            sinr = self._signal / (self._noise + interference)
            rate = np.maximum(rate, self.channel.rate(sinr, self._bandwidth))
        return np.where(self.linked, rate, 1.0)

    def total(self, values: Floats | Flags) -> Floats:
        """The sum over each cell's terminals, over (time, station)."""
        sums = np.bincount(self._flat_cell, values.ravel(), self.shape[0] * self.shape[1])
        return sums.reshape(self.shape).astype(float, copy=False)

    def longest_turn(self, needed: Floats) -> Floats:
        """The most time that each terminal may take, if cells share theirs max-min fairly.

        A terminal that needs less than an equal share of what is left gets all that it needs, and
        the others share the rest. There is no limit in a cell that has time for everybody.
        """
        wants_more = (needed > 0) & (self.total(needed) > 1)[self.serving]
        while True:
            left = 1 - self.total(np.where(wants_more, 0, needed))
            turn = (left / np.maximum(self.total(wants_more), 1))[self.serving]
            if not (content := wants_more & (needed <= turn)).any():
                return np.where(wants_more, turn, np.inf)
            wants_more &= ~content
