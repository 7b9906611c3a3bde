"""The path-loss models, all as coefficients of one formula."""

from math import inf, log10, pi
from typing import NamedTuple

_LIGHT = 299_792_458.0


class Law(NamedTuple):
    """Loss in dB at a distance of d metres, and at 1 GHz.

    In sight it is `near + slope lg d`. If `bend` is not 0, that holds up to the breakpoint b, and
    beyond it `near + 40 lg d − bend lg(b² + Δh²)`. The loss is never below
    `hidden + hidden_slope lg d − relief (hUT − 1.5)`.
    """

    near: float
    slope: float
    per_decade: float = 0.0  # of frequency, added to `near`
    bend: float = 0.0
    hidden: float = -inf
    hidden_slope: float = 0.0
    hidden_per_decade: float = 0.0
    relief: float = 0.0

    def at(self, frequency: float) -> "Law":
        """The same law at another frequency, in Hz."""
        decades = log10(frequency / 1e9)
        return self._replace(
            near=self.near + self.per_decade * decades,
            hidden=self.hidden + self.hidden_per_decade * decades,
        )


# Stored results name a model by its place here, so new ones go at the end.
MODELS = {
    "macro": Law(128.1 - 3 * 37.6, 37.6),
    "pico": Law(140.7 - 3 * 36.7, 36.7),
    "uma-los": Law(28.0, 22.0, 20.0, 9.0),
    "uma-nlos": Law(28.0, 22.0, 20.0, 9.0, 13.54, 39.08, 20.0, 0.6),
    "umi-los": Law(32.4, 21.0, 20.0, 9.5),
    "umi-nlos": Law(32.4, 21.0, 20.0, 9.5, 22.4, 35.3, 21.3, 0.3),
    "free-space": Law(20 * log10(4 * pi * 1e9 / _LIGHT), 20.0, 20.0),
}
