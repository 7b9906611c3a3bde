"""Channels of LTE and NR: the frequency of a channel number, and the subcarriers of a bandwidth."""

import numpy as np

from optran_xr.arrays import Floats

SUBCARRIER = 15e3  # Hz
_RESOURCE_BLOCK = 12  # subcarriers

# TS 36.101, table 5.7.3-1. For each band: its first and last downlink EARFCN, and the frequency
# of the first in MHz. Channels are 100 kHz apart.
# fmt: off
_LTE_BANDS = {
    1: (0, 599, 2110), 2: (600, 1199, 1930), 3: (1200, 1949, 1805), 4: (1950, 2399, 2110),
    5: (2400, 2649, 869), 6: (2650, 2749, 875), 7: (2750, 3449, 2620), 8: (3450, 3799, 925),
    9: (3800, 4149, 1844.9), 10: (4150, 4749, 2110), 11: (4750, 4949, 1475.9),
    12: (5010, 5179, 729), 13: (5180, 5279, 746), 14: (5280, 5379, 758), 17: (5730, 5849, 734),
    18: (5850, 5999, 860), 19: (6000, 6149, 875), 20: (6150, 6449, 791), 21: (6450, 6599, 1495.9),
    22: (6600, 7399, 3510), 23: (7500, 7699, 2180), 24: (7700, 8039, 1525), 25: (8040, 8689, 1930),
    26: (8690, 9039, 859), 27: (9040, 9209, 852), 28: (9210, 9659, 758), 29: (9660, 9769, 717),
    30: (9770, 9869, 2350), 31: (9870, 9919, 462.5), 32: (9920, 10359, 1452),
    33: (36000, 36199, 1900), 34: (36200, 36349, 2010), 35: (36350, 36949, 1850),
    36: (36950, 37549, 1930), 37: (37550, 37749, 1910), 38: (37750, 38249, 2570),
    39: (38250, 38649, 1880), 40: (38650, 39649, 2300), 41: (39650, 41589, 2496),
    42: (41590, 43589, 3400), 43: (43590, 45589, 3600), 44: (45590, 46589, 703),
    45: (46590, 46789, 1447), 46: (46790, 54539, 5150), 47: (54540, 55239, 5855),
    48: (55240, 56739, 3550), 49: (56740, 58239, 3550), 50: (58240, 59089, 1432),
    51: (59090, 59139, 1427), 52: (59140, 60139, 3300), 53: (60140, 60254, 2483.5),
    65: (65536, 66435, 2110), 66: (66436, 67335, 2110), 67: (67336, 67535, 738),
    68: (67536, 67835, 753), 69: (67836, 68335, 2570), 70: (68336, 68585, 1995),
    71: (68586, 68935, 617), 72: (68936, 68985, 461), 73: (68986, 69035, 460),
    74: (69036, 69465, 1475), 75: (69466, 70315, 1432), 76: (70316, 70365, 1427),
    85: (70366, 70545, 728), 87: (70546, 70595, 420), 88: (70596, 70645, 422),
}
# fmt: on
# From this number on, a channel is of NR: its bands start here, and LTE's downlinks end below.
FIRST_NR_ARFCN = 80_000
# Rows of the first and last number, the frequency of the first, and the step, both in MHz.
_RASTERS = np.array(
    [
        *((*band, 0.1) for band in _LTE_BANDS.values()),
        (FIRST_NR_ARFCN, 599_999, 400, 0.005),  # TS 38.104, table 5.4.2.1-1
        (600_000, 2_016_666, 3000, 0.015),
        (2_016_667, 3_279_165, 24_250.08, 0.06),
    ]
)


def subcarriers(bandwidth: Floats) -> Floats:
    """The number of subcarriers. As in LTE, they fill 90% of a channel, and 1.4 MHz has 72."""
    return np.where(bandwidth == 1.4e6, 6 * _RESOURCE_BLOCK, 0.9 * bandwidth / SUBCARRIER)


def downlink_frequency(numbers: Floats) -> Floats:
    """The frequency in Hz of each EARFCN or NR-ARFCN, or NaN if it is no downlink channel.

    Examples
    --------
    >>> (downlink_frequency(np.array([6300, 633_334, 24_300])) / 1e6).tolist()
    [806.0, 3500.01, nan]
    """
    first, last, lowest, step = _RASTERS[np.searchsorted(_RASTERS[:, 0], numbers, "right") - 1].T
    hertz = np.round((lowest + step * (numbers - first)) * 1e6)
    return np.where((first <= numbers) & (numbers <= last), hertz, np.nan)
