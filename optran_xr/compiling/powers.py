"""Powers by lanes. The C library has them only one at a time, which is many times slower."""

import numpy as np

from optran_xr.compiling.blocks import FloatBlock, view
from optran_xr.compiling.jit import inlined, kernel
from optran_xr.compiling.lanes import (
    Lanes,
    by_octave,
    mantissa_of,
    multiply_add,
    spread,
    square_root,
)
from optran_xr.compiling.power_tables import OCTAVES, TERMS


@kernel
def powers(base: Lanes, exponent: float, table_address: int) -> Lanes:
    """base^exponent to a few roundings, for a base of at least 0, by the exponent's `power_table`.

    Half steps need no table, and are exact wherever they can be.
    """
    whole = int(exponent)
    if exponent - whole in (0.0, 0.5):
        product = spread(1.0) if exponent == whole else square_root(base)
        for _ in range(whole):
            product = product * base
        return product
    table, x = view(table_address, OCTAVES + TERMS, np.float64), mantissa_of(base) - 1.5
    squared = x * x
    fourth = squared * squared
    # Four short sums run side by side, where Horner's rule would wait for each term.
    even = multiply_add(_every_fourth(table, 2, fourth), squared, _every_fourth(table, 0, fourth))
    odd = multiply_add(_every_fourth(table, 3, fourth), squared, _every_fourth(table, 1, fourth))
    return multiply_add(odd, x, even) * by_octave(table, base)


@inlined
def _every_fourth(table: FloatBlock, first: int, fourth: Lanes) -> Lanes:
    total = spread(table[OCTAVES + TERMS - 4 + first])
    for term in range(TERMS - 8, -1, -4):
        total = multiply_add(total, fourth, table[OCTAVES + term + first])
    return total
