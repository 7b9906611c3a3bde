"""Random fields in space, for shadowing and line of sight.

A field is a standard normal number at each point of a square lattice, interpolated in between.
Each number is a hash of its point, the seed and the mast's key. So nothing is stored, and a link
does not depend on which other links are computed with it.
"""

import numpy as np

from optran_xr.arrays import Floats, Integers
from optran_xr.compiling.jit import inlined, kernel

# Metres between independent draws. The correlation falls to 1/e in about 50 m.
_LATTICE = 57.0


@inlined
def _scrambled(bits: int) -> np.uint32:
    word = np.uint32(bits)
    word = np.uint32(np.uint32(word ^ (word >> 16)) * np.uint32(0x7FEB352D))
    word = np.uint32(np.uint32(word ^ (word >> 15)) * np.uint32(0x846CA68B))
    return np.uint32(word ^ (word >> 16))


@inlined
def _sum_of_bytes(word: np.uint32) -> np.int32:
    pairs = np.uint32((word & 0x00FF00FF) + ((word >> 8) & 0x00FF00FF))
    return np.int32((pairs & 0xFFFF) + (pairs >> 16))


@inlined
def _normal(sum_of_bytes: int) -> float:
    """The sum of four random bytes, bent to the variance and kurtosis of a standard normal."""
    even = np.int32(sum_of_bytes) * (1 / 147.8005) - 510 / 147.8005
    return even * (0.949033 + 0.018642 * even * even)


@kernel
def find_corners(x: Floats, y: Floats, seed: int, corners: Integers, weights: Floats) -> None:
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
def add_field(key: int, deviation: float, corners: Integers, weights: Floats, out: Floats) -> None:
    """Add the field of this key, times `deviation`, at each terminal.

    The last row of `corners` is spare. Integers and floats have a loop each, for twice the speed.
    """
    draws = corners[4]
    for corner in range(4):
        points, shares = corners[corner], weights[corner]
        for i in range(out.size):
            draws[i] = _sum_of_bytes(_scrambled(points[i] ^ key))
        for i in range(out.size):
            out[i] += deviation * shares[i] * _normal(draws[i])
