"""The stations as the records that the kernels read, with every default filled in."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from optran_xr.arrays import Flags, Floats
from optran_xr.radio.laws import MODELS, PATTERNS, Law, Pattern
from optran_xr.radio.settings import RadioSettings
from optran_xr.radio_settings import STATION_SETTINGS
from optran_xr.traces.channel_numbers import SUBCARRIER, subcarriers

Records = NDArray[np.void]
Site = Any  # one of the records, inside a kernel

# A link is among a terminal's fastest if it has this share of the greatest peak rate.
SAME_RATE = 1 - 1e-9

_THERMAL_NOISE = -174.0  # dBm/Hz

_PLACE = ("x", "y", "height")
_LAW = tuple(name for name in Law._fields if not name.endswith(("per_decade", "made_for")))
SITE = np.dtype(
    [
        *((name, "f8") for name in (*_PLACE, *_LAW, "frequency", "bandwidth")),
        ("level", "f8"),  # power and gain in dBm; -inf while off
        ("noise", "f8"),  # mW
        ("to_rsrp", "f8"),  # dB from the whole channel to one resource element
        ("spread", "f8"),  # Hz over which its power lies, when it interferes
        ("azimuth", "f8"),  # degrees from the grid's north
        ("tilt", "f8"),  # NaN if there is no vertical pattern
        ("boresight_dip", "f8"),
        ("horizontal_rolloff", "f8"),  # dB per degree²
        ("vertical_rolloff", "f8"),
        ("side_lobe", "f8"),
        ("front_to_back", "f8"),
        ("carrier", "i8"),
        ("group", "i8"),  # of the same carrier and bandwidth; the kernels number them
        ("key", "u4"),  # of its mast's random fields
        ("has_pattern", "?"),
        ("has_column", "?"),
        ("same_place", "?"),  # the directions to terminals are those of the station before
        ("same_loss", "?"),  # and so is all loss but the sector's
    ],
    align=True,
)

_LAWS = np.array(list(MODELS.values()), [(name, "f8") for name in Law._fields])
_PATTERNS = np.array(list(PATTERNS.values()), [(name, "f8") for name in Pattern._fields])


def site_records(settings: RadioSettings, arrays: Mapping[str, ArrayLike], on: Flags) -> Records:
    """A record for each entry of `on`. `arrays` has a result's names, and broadcasts to it."""

    def given(name: str, default: ArrayLike | None = None) -> Floats:
        if default is None:
            default = STATION_SETTINGS[name].default
        if f"station_{name}" not in arrays:
            return np.asarray(default, float)
        values = np.asarray(arrays[f"station_{name}"], float)
        return np.where(np.isnan(values), default, values)

    sites = np.zeros(on.shape, SITE)
    sites["x"], sites["y"], sites["height"] = given("x", 0), given("y", 0), given("height")
    sites["key"] = arrays.get("station_site", np.arange(on.shape[-1]) * 0x9E3779B1 % 2**31)
    sites["carrier"] = given("carrier", given("band", 0))
    _set_channel(sites, settings, given("bandwidth", settings.bandwidth))

    pattern = _PATTERNS[given("antenna", 0).astype(int)]
    sites["level"] = np.where(on, given("power") + given("gain") + pattern["gain"], -np.inf)
    beamwidth = given("beamwidth", pattern["beamwidth"])
    azimuth = np.where(beamwidth < 360, given("azimuth") + given("north", 0), np.nan)
    _set_pattern(sites, pattern, azimuth, beamwidth, given("tilt", pattern["tilt"]))

    model = np.zeros((), int)
    if settings.path_loss in MODELS:
        model = given("model", list(MODELS).index(settings.path_loss)).astype(int)
        law = _LAWS[model]
        default = np.where(np.isnan(law["made_for"]), settings.frequency, law["made_for"])
        _set_law(sites, law, given("frequency", default))

    place = [*(sites[name] for name in (*_PLACE, "has_pattern")), on, np.isnan(sites["tilt"])]
    steering = np.where(sites["has_column"], sites["tilt"], np.inf)
    loss = [sites["key"], sites["frequency"], np.broadcast_to(model, on.shape), steering]
    sites["same_place"][..., 1:] = _same_as_before(place)
    sites["same_loss"][..., 1:] = sites["same_place"][..., 1:] & _same_as_before(loss)
    return sites


def _same_as_before(traits: list[Any]) -> Flags:
    table = np.array(traits)
    return (table[..., 1:] == table[..., :-1]).all(axis=0)


def _set_channel(sites: Records, settings: RadioSettings, bandwidth: Floats) -> None:
    count = subcarriers(bandwidth)
    # A measured level is that of a resource element, so the guard bands add no noise to it.
    noisy = count * SUBCARRIER if settings.path_loss == "rsrp" else bandwidth
    sites["bandwidth"] = bandwidth
    sites["noise"] = noisy * 10 ** ((_THERMAL_NOISE + settings.noise_figure) / 10)
    if settings.version == 1:  # cells were compared by their whole power, and all of it interfered
        sites["spread"] = 1.0
    else:
        sites["spread"] = noisy
        # With few binary digits it adds without rounding, so levels that were equal stay equal.
        sites["to_rsrp"] = np.round(-10 * np.log10(count) * 2**36) / 2**36


def _set_pattern(
    sites: Records, pattern: Records, azimuth: Floats, beamwidth: Floats, tilt: Floats
) -> None:
    is_sector, has_column = ~np.isnan(azimuth), pattern["has_column"] > 0
    is_tilted = (is_sector | has_column) & ~np.isnan(tilt)
    sites["has_pattern"], sites["has_column"] = is_sector | has_column, has_column
    sites["azimuth"] = np.where(is_sector, azimuth % 360, 0)
    sites["tilt"] = np.where(is_tilted, tilt, np.nan)
    sites["boresight_dip"] = np.where(is_tilted & ~has_column, tilt, 0)
    sites["horizontal_rolloff"] = is_sector * 12 / beamwidth**2
    sites["vertical_rolloff"] = is_tilted * 12 / pattern["vertical_beamwidth"] ** 2
    sites["side_lobe"], sites["front_to_back"] = pattern["side_lobe"], pattern["front_to_back"]


def _set_law(sites: Records, law: Records, frequency: Floats) -> None:
    for name in _LAW:
        sites[name] = law[name]
    decades = np.log10(frequency / np.nan_to_num(law["made_for"], nan=1e9))
    sites["frequency"] = frequency
    sites["los_intercept"] += law["los_per_decade"] * decades
    sites["nlos_intercept"] += law["nlos_per_decade"] * decades
