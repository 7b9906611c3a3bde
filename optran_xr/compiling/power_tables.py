"""What `powers` needs to know of an exponent. Importing this compiles nothing."""

from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from optran_xr.arrays import Floats

OCTAVES = 2048  # the values of a float's exponent field
TERMS = 20


@lru_cache(maxsize=16)
def power_table(exponent: float) -> Floats:
    """The power of each octave's start, then the polynomial in m − 1.5 for the power of a mantissa
    m, lowest term first."""
    with np.errstate(over="ignore", under="ignore"):
        octaves = np.ldexp(1.0, np.arange(OCTAVES) - 1023) ** exponent
    octaves[0] = 0.0
    # The binomial series in 2m − 3, with its long tail folded into the first terms.
    order = np.arange(3 * TERMS)
    series = 1.5**exponent * np.cumprod(np.append(1, (exponent - order) / (order + 1) / 3))
    tail = np.append(np.zeros(TERMS), series[TERMS:])
    folded = chebyshev.cheb2poly(chebyshev.poly2cheb(tail)[:TERMS])
    series[: len(folded)] += folded
    return np.append(octaves, series[:TERMS] * 2.0 ** order[:TERMS])
