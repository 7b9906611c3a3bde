"""Units for axes and tables, and numbers as people write them."""

from math import isfinite
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from optran_xr.plot.selection import option

_SUPERSCRIPTS = {1: "", 2: "²", 3: "³", 4: "⁴", 5: "⁵", 6: "⁶"}


class Unit(NamedTuple):
    """Stored values are divided by `size` to be in this unit."""

    name: str
    size: float = 1.0


def path_loss_unit(run: xr.Dataset, values: Any) -> Unit:
    """m^alpha, or km^alpha where that spares the reader a row of zeros."""
    alpha = float(option(run, "alpha", 2.0))
    power = _SUPERSCRIPTS.get(alpha, f"^{alpha:g}")  # type: ignore[call-overload]
    largest = np.abs(np.nan_to_num(np.asarray(values, float))).max(initial=0)
    if largest >= max(1000**alpha / 10, 1000):
        return Unit(f"km{power}", 1000**alpha)
    return Unit(f"m{power}")


def energy_unit(run: xr.Dataset, values: Any) -> Unit:
    name, size = path_loss_unit(run, values)
    return Unit(f"demand × {name}" if "demand" in run else name, size)


def load_unit(run: xr.Dataset) -> str:
    return "demand units" if "demand" in run else "terminals"


def number(value: float) -> str:
    """Four significant digits, without an exponent in the everyday range; a dash for NaN."""
    if not isfinite(value):
        return "–" if np.isnan(value) else f"{value}".replace("inf", "∞")
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value + 0.0:.4g}"


def counted(count: float, noun: str) -> str:
    return f"{number(count)} {noun}{'' if count == 1 else 's'}"


def amount(run: xr.Dataset, load: float) -> str:
    """A load in words, such as "1 terminal"."""
    return counted(load, load_unit(run).removesuffix("s"))
