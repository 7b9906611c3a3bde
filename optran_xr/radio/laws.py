"""The path-loss models and the antennas, each as coefficients of one formula."""

from math import inf, log10, nan, pi
from typing import NamedTuple

_LIGHT = 299_792_458.0


class Law(NamedTuple):
    """Loss in dB at d metres (TR 38.901, table 7.4.1-1), at 1 GHz or where it is `made_for`.

    With line of sight the loss is `los_intercept + los_slope lg d`. If `breakpoint_slope` is not 0,
    that holds up to the breakpoint b, and beyond it the loss is
    `los_intercept + 40 lg d − breakpoint_slope lg(b² + Δh²)`. Without line of sight the loss is at
    least `nlos_intercept + nlos_slope lg d − height_gain (hUT − 1.5)`.
    """

    los_intercept: float
    los_slope: float
    los_per_decade: float  # of frequency, added to the intercept
    breakpoint_slope: float = 0.0
    nlos_intercept: float = -inf
    nlos_slope: float = 0.0
    nlos_per_decade: float = 0.0
    height_gain: float = 0.0
    los_range: float = 0.0  # m over which the chance of line of sight decays; 0 if it is not drawn
    los_tall_gain: float = 0.0  # scales that chance for terminals above 13 m
    made_for: float = nan  # Hz; such a model ignores the radio's frequency, but not a station's


_UMA_LOS, _UMI_LOS = (28.0, 22.0, 20.0, 9.0), (32.4, 21.0, 20.0, 9.5)
_UMA_NLOS, _UMI_NLOS = (13.54, 39.08, 20.0, 0.6), (22.4, 35.3, 21.3, 0.3)

# Stored results name a model by its place here, so new ones go at the end.
MODELS = {
    # TR 36.814, with the term for frequency of TR 36.942.
    "macro": Law(128.1 - 3 * 37.6, 37.6, 21.0, made_for=2e9),
    "pico": Law(140.7 - 3 * 36.7, 36.7, 21.0, made_for=2e9),
    "uma-los": Law(*_UMA_LOS),
    "uma-nlos": Law(*_UMA_LOS, *_UMA_NLOS),
    "umi-los": Law(*_UMI_LOS),
    "umi-nlos": Law(*_UMI_LOS, *_UMI_NLOS),
    "free-space": Law(20 * log10(4 * pi * 1e9 / _LIGHT), 20.0, 20.0),
    "uma": Law(*_UMA_LOS, *_UMA_NLOS, los_range=63.0, los_tall_gain=1.25),
    "umi": Law(*_UMI_LOS, *_UMI_NLOS, los_range=36.0),
}


class Pattern(NamedTuple):
    """An antenna that loses 12 (φ / beamwidth)² + 12 (θ / vertical_beamwidth)² dB off its axis.

    The second term is at most `side_lobe`, and the sum at most `front_to_back`. If it `has_column`,
    that is the pattern of one of ten elements. They face the horizon; tilt steers their sum.
    """

    beamwidth: float
    vertical_beamwidth: float
    side_lobe: float
    front_to_back: float
    gain: float = 0.0  # dBi, to which a station's own is added
    tilt: float = nan  # for a station that has none
    has_column: bool = False


# TR 36.814, table A.2.1.1-2, and TR 38.901, tables 7.3-1 and 7.8-1. Stored by place, as above.
PATTERNS = {
    "36.814": Pattern(70.0, 10.0, 20.0, 25.0),
    "38.901": Pattern(65.0, 65.0, 30.0, 30.0, gain=8.0, tilt=12.0, has_column=True),
}
