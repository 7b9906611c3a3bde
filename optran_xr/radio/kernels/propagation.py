"""Received power: path loss, line of sight, shadowing and the antenna's pattern.

Each function handles one station, and its loop runs over terminals so that it is vectorised.
"""

from math import inf, log, pi

import numpy as np

from optran_xr.arrays import Floats, Integers
from optran_xr.compiling.jit import inlined, kernel
from optran_xr.compiling.lanes import greater, lesser
from optran_xr.radio.kernels.elementary import angle, cosine, lg, linear
from optran_xr.radio.kernels.fields import add_field
from optran_xr.radio.sites import Records, Site

_NEAREST = 10.0  # m; closer terminals have the loss of this distance
_LIGHT = 3e8  # m/s, as TR 38.901 rounds it for the breakpoint
_ALWAYS_IN_SIGHT = 18.0  # m; TR 38.901, table 7.4.2-1
_SIGHT_KEY = 0x9E3779B9  # turns a mast's key for shadowing into its key for line of sight
_DB_PER_NEPER = 10 / log(10)  # exp(x) is linear(x * _DB_PER_NEPER)


@inlined
def _exp(x: float) -> float:
    return linear(x * _DB_PER_NEPER)


@kernel
def _draw_sight(
    site: Site, x: Floats, y: Floats, z: Floats, corners: Integers, weights: Floats, sight: Floats
) -> None:
    """Make `sight` positive for the terminals that have line of sight (TR 38.901, 7.4.2)."""
    east, north, decay, tall_gain = site.x, site.y, -1 / site.los_range, site.los_tall_gain
    for i in range(x.size):
        sight[i] = 0.0
    add_field(site.key ^ _SIGHT_KEY, 1.0, corners, weights, sight)
    for i in range(x.size):
        ground = np.sqrt((x[i] - east) ** 2 + (y[i] - north) ** 2)
        near = lesser(_ALWAYS_IN_SIGHT / ground, 1.0)
        chance = near + (1 - near) * _exp(ground * decay)
        tall = greater(lesser(z[i], 23.0) - 13.0, 0.0) * 0.1
        chance *= 1 + tall_gain * tall * np.sqrt(tall) * (ground * 0.01) ** 3 * _exp(
            ground * (-1 / 150)
        )
        # The normal distribution function is 1 / (1 + odds) to within 0.0002.
        odds = _exp(-sight[i] * (1.5976 + 0.070566 * sight[i] ** 2))
        sight[i] = chance * (1 + odds) - 1


@kernel
def _path_loss(site: Site, x: Floats, y: Floats, z: Floats, loss: Floats) -> None:
    """The formula of `laws.Law`. Where line of sight is drawn, `loss` holds the draw on entry."""
    east, north, height = site.x, site.y, site.height
    intercept, slope, breakpoint_slope = site.los_intercept, site.los_slope, site.breakpoint_slope
    if breakpoint_slope == 0:
        for i in range(x.size):
            square = (x[i] - east) ** 2 + (y[i] - north) ** 2 + (z[i] - height) ** 2
            loss[i] = greater(square, _NEAREST**2)
        for i in range(x.size):  # two short loops are faster than one long one
            loss[i] = intercept + slope / 2 * lg(loss[i])
        return
    nlos_intercept, nlos_slope, height_gain = site.nlos_intercept, site.nlos_slope, site.height_gain
    reach, is_drawn = 4 * (height - 1) * site.frequency / _LIGHT, site.los_range > 0
    for i in range(x.size):
        ground, rise = (x[i] - east) ** 2 + (y[i] - north) ** 2, (z[i] - height) ** 2
        decades = lg(greater(ground + rise, _NEAREST**2)) / 2
        breakpoint = greater(reach * (z[i] - 1), 0.0) ** 2  # squared, as `ground` is
        beyond = 40 * decades - breakpoint_slope * lg(greater(breakpoint + rise, 1.0))
        los_loss = intercept + (slope * decades if ground <= breakpoint else beyond)
        nlos_loss = nlos_intercept + nlos_slope * decades - height_gain * (z[i] - 1.5)
        loss[i] = los_loss if is_drawn & (loss[i] > 0) else greater(los_loss, nlos_loss)


@kernel
def _directions(site: Site, x: Floats, y: Floats, z: Floats, bearing: Floats, dip: Floats) -> None:
    """In degrees: clockwise from the grid's north, and below the horizon."""
    east, north, height = site.x, site.y, site.height
    for i in range(x.size):
        bearing[i] = angle(x[i] - east, y[i] - north)
    if not np.isnan(site.tilt):
        for i in range(x.size):
            dip[i] = angle(height - z[i], np.sqrt((x[i] - east) ** 2 + (y[i] - north) ** 2))


@kernel
def _subtract_column_gain(site: Site, dip: Floats, loss: Floats) -> None:
    """The gain of ten elements, half a wavelength apart, steered down by the tilt."""
    steering = np.sin(site.tilt * (pi / 180))
    for i in range(loss.size):
        half_phase = pi / 2 * (cosine((90 - dip[i]) * (pi / 180)) - steering)
        # sin(10 a) / sin(a) as a polynomial in cos(a), which needs no care where both are 0.
        square = cosine(half_phase) ** 2
        series = (((512 * square - 1024) * square + 672) * square - 160) * square + 10
        loss[i] -= 10 * lg(greater(square * series**2 * 0.1, 1e-10))


@kernel
def _through_pattern(
    site: Site, bearing: Floats, dip: Floats, loss: Floats, penetration: Floats, power: Floats
) -> None:
    level, azimuth, boresight = site.level, site.azimuth, site.boresight_dip
    horizontal, vertical = site.horizontal_rolloff, site.vertical_rolloff
    side_lobe, front_to_back = site.side_lobe, site.front_to_back
    for i in range(loss.size):
        aside = abs(bearing[i] - azimuth)
        aside = lesser(aside, abs(360 - aside))
        pattern = horizontal * aside**2 + lesser(vertical * (dip[i] - boresight) ** 2, side_lobe)
        power[i] = level - loss[i] - lesser(pattern, front_to_back) - penetration[i]


@kernel
def fill_power(
    sites: Records,
    terminals: Floats,
    modelled: bool,
    shadowing: float,
    corners: Integers,
    weights: Floats,
    scratch: Floats,
    power: Floats,
    start: int,
    stop: int,
) -> None:
    """Fill the columns from `start` to `stop` of `power`, in dBm.

    Unless the loss is `modelled`, `power` holds it on entry. Sectors that follow each other on one
    mast share their loss and directions.
    """
    x, y, z = terminals[0][start:stop], terminals[1][start:stop], terminals[2][start:stop]
    penetration = terminals[3][start:stop]
    loss, bearing, dip = scratch[0][: x.size], scratch[1][: x.size], scratch[2][: x.size]
    for station in range(sites.size):
        site, row = sites[station], power[station][start:stop]
        if site.level == -inf:
            for i in range(x.size):
                row[i] = -inf
            continue
        if site.has_pattern and not site.same_place:
            _directions(site, x, y, z, bearing, dip)
        if not (modelled and site.same_loss):
            if not modelled:
                for i in range(x.size):
                    loss[i] = row[i]
            else:
                if site.los_range > 0:
                    _draw_sight(site, x, y, z, corners, weights, loss)
                _path_loss(site, x, y, z, loss)
            if shadowing:
                add_field(site.key, shadowing, corners, weights, loss)
            if site.has_column:
                _subtract_column_gain(site, dip, loss)
        if site.has_pattern:
            _through_pattern(site, bearing, dip, loss, penetration, row)
        else:
            level = site.level
            for i in range(x.size):
                row[i] = level - loss[i] - penetration[i]
