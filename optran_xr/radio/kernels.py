"""Received power and SINR of a block of terminals, as (station, terminal) arrays.

The inner loops run over terminals and call no library, so that LLVM does several at a time.
Hence the logarithm, exponential and arctangent below, which are good to 1e-13. numba's cache
watches one file, so everything that is compiled stands in this one.
"""

from math import factorial, inf, log, pi, sqrt, tan
from typing import Any

import numpy as np
from numba import from_dtype, types
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic
from numpy.polynomial import Chebyshev, Polynomial

from optran_xr.compiling.jit import announcing, entry_point, inlined, kernel
from optran_xr.radio.sites import SITE

Array = Any

NEAREST = 10.0  # m
# TR 36.814, table A.2.1.1-2: half-power widths in degrees, and the greatest losses in dB.
_WIDTH, _FRONT_TO_BACK = 70.0, 25.0
_VERTICAL_WIDTH, _SIDE_LOBE = 10.0, 20.0
_LIGHT = 3e8  # as TR 38.901 rounds it for the breakpoint
# Metres between independent draws of shadowing. The correlation falls to 1/e in about 50 m.
_LATTICE = 57.0

_TINIEST = 5e-324
_LN_2, _LG_E, _DEGREES = log(2), 1 / log(10), 180 / pi
_TAN_EIGHTH = tan(pi / 8)
_OCTAVES_PER_DB = log(10) / 10 / _LN_2
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest whole number in the lowest bits
_ONE, _ROOT_HALF, _TWO_TO_52 = np.array([1.0, sqrt(0.5), 2.0**52]).view(np.uint64)
_MANTISSA, _MANTISSA_BITS = np.uint64(2**52 - 1), np.uint64(52)


def _reinterpreted(source: Any, target: Any) -> Any:
    @intrinsic
    def cast(_: Any, value: Any) -> Any:
        return target(source), lambda context, builder, _, values: builder.bitcast(
            values[0], context.get_value_type(target)
        )

    return cast


def _polynomial(series: list[float], domain: list[float], terms: int) -> Any:
    """A power series, economised to few terms on its domain, and summed in pairs (Estrin)."""
    shortened = Polynomial(series).convert(domain, Chebyshev).truncate(terms)
    coefficients = shortened.convert(kind=Polynomial).coef.tolist()

    @intrinsic
    def evaluate(_: Any, x: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            power, fused = values[0], ("contract",)
            sums = [power.type(coefficient) for coefficient in coefficients]
            while len(sums) > 1:
                pairs = [
                    builder.fadd(builder.fmul(odd, power, flags=fused), even, flags=fused)
                    for even, odd in zip(sums[::2], sums[1::2], strict=False)
                ]
                sums, power = pairs + sums[2 * len(pairs) :], builder.fmul(power, power)
            return sums[0]

        return types.float64(types.float64), emit

    return evaluate


_as_bits = _reinterpreted(types.float64, types.uint64)
_as_float = _reinterpreted(types.uint64, types.float64)
_atanh_series = _polynomial([2 / (2 * i + 1) for i in range(12)], [0, _TAN_EIGHTH**4], 6)
_atan_series = _polynomial([(-1) ** i / (2 * i + 1) for i in range(22)], [0, _TAN_EIGHTH**2], 9)
_exp2_series = _polynomial([_LN_2**i / factorial(i) for i in range(16)], [-0.5, 0.5], 10)


@inlined
def _lg(x: float) -> float:
    """Of a positive, finite number."""
    shifted = _as_bits(x) + (_ONE - _ROOT_HALF)
    exponent = _as_float((shifted >> _MANTISSA_BITS) | _TWO_TO_52) - (2.0**52 + 1023)
    mantissa = _as_float((shifted & _MANTISSA) + _ROOT_HALF)
    ratio = (mantissa - 1) / (mantissa + 1)
    return (exponent * _LN_2 + ratio * _atanh_series(ratio * ratio)) * _LG_E


@inlined
def _linear(decibels: float) -> float:
    """0 for -inf and NaN."""
    octaves = decibels * _OCTAVES_PER_DB
    rounded = octaves + _ROUNDER
    scale = _as_float((_as_bits(rounded) << _MANTISSA_BITS) + _ONE)
    value = scale * _exp2_series(octaves - (rounded - _ROUNDER))
    return value if octaves > -900 else 0.0


@inlined
def _angle(across: float, along: float) -> float:
    """arctan2, in degrees."""
    steep = abs(across) > abs(along)
    small, large = (abs(along), abs(across)) if steep else (abs(across), abs(along))
    wide = small > _TAN_EIGHTH * large
    ratio = (small - large if wide else small) / ((small + large if wide else large) + 1e-300)
    angle = _DEGREES * ratio * _atan_series(ratio * ratio) + (45.0 if wide else 0.0)
    angle = 90 - angle if steep else angle
    angle = 180 - angle if along < 0 else angle
    return -angle if across < 0 else angle


@inlined
def _least(a: float, b: float) -> float:
    return a if a < b else b


@inlined
def _most(a: float, b: float) -> float:
    return a if a > b else b


@inlined
def _scrambled(bits: Any) -> Any:
    bits = np.uint32(bits)
    bits = np.uint32(np.uint32(bits ^ (bits >> 16)) * np.uint32(0x7FEB352D))
    bits = np.uint32(np.uint32(bits ^ (bits >> 15)) * np.uint32(0x846CA68B))
    return np.uint32(bits ^ (bits >> 16))


@inlined
def _normal(bits: Any) -> float:
    """The sum of four random bytes, bent to the variance and kurtosis of a standard normal."""
    bits = _scrambled(bits)
    pairs = np.uint32((bits & 0x00FF00FF) + ((bits >> 8) & 0x00FF00FF))
    even = np.int32((pairs & 0xFFFF) + (pairs >> 16)) * (1 / 147.8005) - 510 / 147.8005
    return even * (0.949033 + 0.018642 * even * even)


@kernel
def _find_corners(x: Array, y: Array, seed: int, corners: Array, weights: Array) -> None:
    """Each terminal's four lattice points, and weights whose squares sum to 1."""
    for i in range(x.size):
        column, row = np.floor(x[i] / _LATTICE), np.floor(y[i] / _LATTICE)
        east, north = x[i] / _LATTICE - column, y[i] / _LATTICE - row
        norm = np.sqrt((east**2 + (1 - east) ** 2) * (north**2 + (1 - north) ** 2))
        for corner in range(4):
            right, up = corner & 1, corner >> 1
            mixed = _scrambled(_scrambled(seed) + np.int64(column) + right)
            corners[corner, i] = _scrambled(mixed + np.int64(row) + up)
            weights[corner, i] = (east if right else 1 - east) * (north if up else 1 - north) / norm


@kernel
def _add_shadow(key: Any, deviation: float, corners: Array, weights: Array, loss: Array) -> None:
    for corner in range(4):
        points, shares = corners[corner], weights[corner]
        for i in range(loss.size):
            loss[i] += deviation * shares[i] * _normal(points[i] ^ key)


@kernel
def _path_loss(site: Any, frequency: float, x: Array, y: Array, z: Array, loss: Array) -> None:
    east, north, height = site.x, site.y, site.height
    near, slope, bend = site.near, site.slope, site.bend
    if bend == 0:
        for i in range(x.size):
            square = (x[i] - east) ** 2 + (y[i] - north) ** 2 + (z[i] - height) ** 2
            loss[i] = near + slope / 2 * _lg(_most(square, NEAREST**2))
        return
    hidden, hidden_slope, relief = site.hidden, site.hidden_slope, site.relief
    reach = 4 * (height - 1) * frequency / _LIGHT
    for i in range(x.size):
        ground, rise = (x[i] - east) ** 2 + (y[i] - north) ** 2, (z[i] - height) ** 2
        decades = _lg(_most(ground + rise, NEAREST**2)) / 2
        turn = _most(reach * (z[i] - 1), 0.0) ** 2
        beyond = 40 * decades - bend * _lg(_most(turn + rise, 1.0))
        in_sight = near + (slope * decades if ground <= turn else beyond)
        loss[i] = _most(in_sight, hidden + hidden_slope * decades - relief * (z[i] - 1.5))


@kernel
def _directions(site: Any, x: Array, y: Array, z: Array, bearing: Array, dip: Array) -> None:
    east, north, height = site.x, site.y, site.height
    for i in range(x.size):
        bearing[i] = _angle(x[i] - east, y[i] - north)
    if not np.isnan(site.tilt):
        for i in range(x.size):
            dip[i] = _angle(height - z[i], np.sqrt((x[i] - east) ** 2 + (y[i] - north) ** 2))


@kernel
def _through_sector(site: Any, bearing: Array, dip: Array, loss: Array, power: Array) -> None:
    level, azimuth, tilt = site.level, site.azimuth, site.tilt
    tilted = not np.isnan(tilt)
    for i in range(loss.size):
        aside = abs(bearing[i] - azimuth)
        aside = _least(aside, abs(360 - aside))
        vertical = _least(12 / _VERTICAL_WIDTH**2 * (dip[i] - tilt) ** 2, _SIDE_LOBE)
        pattern = 12 / _WIDTH**2 * aside**2 + (vertical if tilted else 0.0)
        power[i] = level - loss[i] - _least(pattern, _FRONT_TO_BACK)


def _received(
    sites: Array,
    terminals: Array,
    modelled: bool,
    frequency: float,
    shadowing: float,
    seed: int,
    power: Array,
) -> None:
    """Fill `power`, in dBm. Unless it is `modelled`, it holds the path loss on entry.

    Sectors that follow each other on one mast share all but their pattern.
    """
    x, y, z = terminals[0], terminals[1], terminals[2]
    loss, bearing, dip = np.empty(x.size), np.empty(x.size), np.zeros(x.size)
    corners, weights = np.empty((4, x.size), np.uint32), np.empty((4, x.size))
    if shadowing:
        _find_corners(x, y, seed, corners, weights)
    for j in range(sites.size):
        site, row = sites[j], power[j]
        if site.level == -inf:
            for i in range(x.size):
                row[i] = -inf
            continue
        if not modelled:
            for i in range(x.size):
                loss[i] = row[i]
        elif not site.as_before:
            _path_loss(site, frequency, x, y, z, loss)
        if shadowing and not (modelled and site.as_before):
            _add_shadow(site.key, shadowing, corners, weights, loss)
        if np.isnan(site.azimuth):
            level = site.level
            for i in range(x.size):
                row[i] = level - loss[i]
            continue
        if not site.as_before:
            _directions(site, x, y, z, bearing, dip)
        _through_sector(site, bearing, dip, loss, row)


def _to_signals(sites: Array, power: Array, strongest: Array, others: Array) -> None:
    """Turn dBm into mW, and fill in each band's strongest signal and the sum of its others.

    The two are kept apart, or subtracting the strongest from the sum would lose digits.
    """
    for j in range(sites.size):
        row, top, rest = power[j], strongest[sites[j].band], others[sites[j].band]
        for i in range(row.size):
            signal = _linear(row[i])
            row[i] = signal
            rest[i] += _least(signal, top[i])
            top[i] = _most(signal, top[i])


@kernel
def _set_bars(sites: Array, strongest: Array, others: Array, least: float, bars: Array) -> None:
    """For each band and terminal, a signal below which no link reaches `least` or is the best."""
    quietest, loudest = np.inf, 0.0
    for j in range(sites.size):
        quietest, loudest = _least(quietest, sites[j].noise), _most(loudest, sites[j].noise)
    share = bars[-1]  # the spare row
    for band in range(len(strongest)):
        top, rest = strongest[band], others[band]
        for i in range(share.size):
            share[i] = _most(share[i], top[i] / (top[i] + rest[i] + loudest))
    enough = least / (1 + least)
    for band in range(len(strongest)):
        top, rest, bar = strongest[band], others[band], bars[band]
        for i in range(share.size):
            heard = top[i] + rest[i] + quietest
            bar[i] = _most(_least(share[i], enough) * heard * (1 - 1e-9), _TINIEST)


def _pick_links(
    sites: Array,
    signals: Array,
    strongest: Array,
    others: Array,
    least: float,
    counts: Array,
    stations: Array,
    ratios: Array,
) -> int:
    """List, terminal by terminal, the links whose SINR reaches `least` or is the terminal's best.

    Few do, so a bit is set for each that clears its bar, and only those get their SINR.
    """
    bars = np.zeros((len(strongest) + 1, counts.size))
    _set_bars(sites, strongest, others, least, bars)
    cleared = np.zeros((sites.size // 64 + 1, counts.size), np.int64)
    for j in range(sites.size):
        row, bar, bits, bit = signals[j], bars[sites[j].band], cleared[j // 64], 1 << (j % 64)
        for i in range(row.size):
            bits[i] |= bit if row[i] >= bar[i] else 0
    total = 0
    for i in range(counts.size):
        first, floor = total, _TINIEST
        for word in range(len(cleared)):
            left = cleared[word, i]
            while left:
                j, left = 64 * word + trailing_zeros(left), left & (left - 1)
                band, signal = sites[j].band, signals[j, i]
                ratio = signal / ((strongest[band, i] - signal) + others[band, i] + sites[j].noise)
                stations[total], ratios[total] = j, ratio
                total, floor = total + 1, _most(floor, _least(ratio, least))
        last, total = total, first
        for link in range(first, last):
            stations[total], ratios[total] = stations[link], ratios[link]
            total += ratios[link] >= floor
        counts[i] = total - first
    return total


_REAL, _WHOLE = types.float64, types.int64
_SITES, _BLOCK, _INDICES = from_dtype(SITE)[::1], _REAL[:, ::1], types.int32[::1]
_SIGNALS = (_SITES, _BLOCK, _BLOCK, _BLOCK)

with announcing("the radio model"):
    received = entry_point(types.void(_SITES, _BLOCK, types.boolean, _REAL, _REAL, _WHOLE, _BLOCK))(
        _received
    )
    to_signals = entry_point(types.void(*_SIGNALS))(_to_signals)
    pick_links = entry_point(_WHOLE(*_SIGNALS, _REAL, _INDICES, _INDICES, _REAL[::1]))(_pick_links)
