"""Units for axes, tables and sentences."""

from typing import Any, NamedTuple

import numpy as np

from optran_xr.plot.selection import PlottedRun
from optran_xr.plot.text import counted, number, shorten

_SUPERSCRIPTS = {1: "", 2: "²", 3: "³", 4: "⁴", 5: "⁵", 6: "⁶"}


class Unit(NamedTuple):
    """Stored values are divided by `size` to be in this unit."""

    name: str
    size: float = 1.0

    def after(self, text: str) -> str:
        return f"{text} ({self.name})" if self.name else text


def _largest(values: Any) -> float:
    return float(
        np.abs(np.nan_to_num(np.asarray(values, float), posinf=0, neginf=0)).max(initial=0)
    )


def cost_unit(run: PlottedRun, label: str, values: Any = ()) -> Unit:
    """That of a method's cost: for distance m^alpha, or km^alpha to spare a row of zeros."""
    method = run.methods[label]
    if method.cost == "rate":
        return Unit("log rate")
    if method.cost == "table":
        return Unit(shorten(run.data["cost"].attrs.get("units") or "cost units", 24))
    alpha = method.options.alpha
    power = _SUPERSCRIPTS.get(alpha, f"^{alpha:g}")  # type: ignore[call-overload]
    if _largest(values) >= max(1000**alpha / 10, 1000):
        return Unit(f"km{power}", 1000**alpha)
    return Unit(f"m{power}")


def energy_unit(run: PlottedRun, label: str, values: Any = ()) -> Unit:
    name, size = cost_unit(run, label, values)
    name = "−" * (run.methods[label].cost == "rate") + name
    return Unit(f"demand × {name}" if "demand" in run.data else name, size)


def plain_unit(name: str, values: Any) -> Unit:
    """The unit, with the prefix that suits the values if it is metres or a rate."""
    if name.startswith("bit/s"):
        return Unit(f"M{name}", 1e6) if _largest(values) >= 1e6 else Unit(f"k{name}", 1e3)
    return Unit("km", 1e3) if name == "m" and _largest(values) >= 2000 else Unit(name)


def load_unit(run: PlottedRun) -> str:
    return "demand units" if "demand" in run.data else "terminals"


def measured(value: float, name: str) -> str:
    """A value to three digits, with the unit that suits it, such as "1.25 km"."""
    unit = plain_unit(name, value)
    return f"{number(float(f'{value / unit.size:.3g}'))} {unit.name}".strip()


def rate_unit(run: PlottedRun) -> str:
    """A station's time is shared by demand, so a rate is that of one unit of it."""
    return "bit/s per unit of demand" if "demand" in run.data else "bit/s"


def amount(run: PlottedRun, load: float) -> str:
    """A load in words, such as "1 terminal"."""
    return counted(load, load_unit(run).removesuffix("s"))
