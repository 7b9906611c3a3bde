"""Powers by lanes. The C library has them only one at a time, which is several times slower."""

import math

import numpy as np

from optran_xr.compiling.jit import inlined, kernel
from optran_xr.compiling.lanes import (
    Lanes,
    exponent_of,
    greater,
    multiply_add,
    spread,
    square_root,
    two_to,
    where,
)

# Taylor series, highest term first: of log2((1 + s) / (1 − s)) / s in s², and of 2^f.
_LOG2 = tuple(2 / (2 * term + 1) / math.log(2) for term in range(9, -1, -1))
_EXP2 = tuple(math.log(2) ** term / math.factorial(term) for term in range(13, -1, -1))
_ROUNDER = 1.5 * 2.0**52  # adding this leaves no bits for a fraction
_TINY = np.finfo(np.float64).tiny


@kernel
def powers(base: Lanes, exponent: float) -> Lanes:
    """base^exponent to a few roundings, for a base of at least 0 and a result that is finite."""
    whole = int(exponent)
    if exponent - whole in (0.0, 0.5):
        product = spread(1.0) if exponent == whole else square_root(base)
        for _ in range(whole):
            product = product * base
        return product
    octave = exponent_of(base * math.sqrt(2))
    near_one = base * two_to(0.0 - octave)
    ratio = (near_one - 1.0) / (near_one + 1.0)
    # The octave times the exponent's leading bits is exact, so large powers lose no digits.
    leading = np.float64(np.float32(exponent))
    large = octave * leading
    small = octave * (exponent - leading) + ratio * exponent * _series(ratio * ratio, _LOG2)
    doublings = (large + small + _ROUNDER) - _ROUNDER
    power = _series(large - doublings + small, _EXP2) * two_to(greater(doublings, -1023.0))
    return where(base < _TINY, 0.0, power)


@inlined
def _series(x: Lanes, coefficients: tuple[float, ...]) -> Lanes:
    """Horner's rule on the odd and the even terms apart, so that they run side by side."""
    squared, odd, even = x * x, spread(coefficients[0]), spread(coefficients[1])
    for term in range(2, len(coefficients), 2):
        odd = multiply_add(odd, squared, coefficients[term])
        even = multiply_add(even, squared, coefficients[term + 1])
    return multiply_add(odd, x, even)
