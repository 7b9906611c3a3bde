"""Logarithm, exponential, arctangent and cosine as plain arithmetic, good to 1e-13.

A loop that calls the C library takes one number at a time. With these, LLVM vectorises it.
"""

from math import factorial, log, pi, sqrt, tan
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.polynomial import Chebyshev, Polynomial

from optran_xr.compiling.jit import inlined

_LN_2, _LG_E, _DEGREES = log(2), 1 / log(10), 180 / pi
_TAN_EIGHTH = tan(pi / 8)
_OCTAVES_PER_DB = log(10) / 10 / _LN_2
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest whole number in the lowest bits
_ONE, _ROOT_HALF, _TWO_TO_52 = np.array([1.0, sqrt(0.5), 2.0**52]).view(np.uint64)
_MANTISSA, _MANTISSA_BITS = np.uint64(2**52 - 1), np.uint64(52)


def _reinterpreted(source: types.Type, target: types.Type) -> Any:
    @intrinsic
    def cast(_: object, value: types.Type) -> Any:
        return target(source), lambda context, builder, _, values: builder.bitcast(
            values[0], context.get_value_type(target)
        )

    return cast


def _polynomial(series: list[float], domain: list[float], terms: int) -> Any:
    """A power series, economised to few terms on its domain, and summed in pairs (Estrin)."""
    shortened = Polynomial(series).convert(domain, Chebyshev).truncate(terms)
    coefficients = shortened.convert(kind=Polynomial).coef.tolist()

    @intrinsic
    def evaluate(_: object, x: types.Type) -> Any:
        def emit(_: object, builder: ir.IRBuilder, __: object, values: list[ir.Value]) -> ir.Value:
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
_cos_series = _polynomial([(-1) ** i / factorial(2 * i) for i in range(18)], [0, pi**2], 11)


@inlined
def lg(x: float) -> float:
    """log10 of a positive, finite number."""
    shifted = _as_bits(x) + (_ONE - _ROOT_HALF)
    exponent = _as_float((shifted >> _MANTISSA_BITS) | _TWO_TO_52) - (2.0**52 + 1023)
    mantissa = _as_float((shifted & _MANTISSA) + _ROOT_HALF)
    ratio = (mantissa - 1) / (mantissa + 1)
    return (exponent * _LN_2 + ratio * _atanh_series(ratio * ratio)) * _LG_E


@inlined
def linear(decibels: float) -> float:
    """10^(decibels / 10); 0 for -inf and NaN."""
    octaves = decibels * _OCTAVES_PER_DB
    rounded = octaves + _ROUNDER
    scale = _as_float((_as_bits(rounded) << _MANTISSA_BITS) + _ONE)
    value = scale * _exp2_series(octaves - (rounded - _ROUNDER))
    return value if octaves > -900 else 0.0


@inlined
def angle(across: float, along: float) -> float:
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
def cosine(radians: float) -> float:
    """Of an angle from -π to π."""
    return _cos_series(radians * radians)
