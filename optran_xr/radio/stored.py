"""What a result holds of its radio, besides positions and `attrs["radio"]`."""

from optran_xr.radio.laws import MODELS
from optran_xr.schema import Variable

MAP_DIMS = ("map_row", "map_column")


def _timeless(name: str, dims: str, units: str, meaning: str, dtype: str = "float64") -> Variable:
    return Variable(name, ("time", *dims.split()), dtype, units, meaning, True, timeless=True)


# fmt: off
VARIABLES = {variable.name: variable for variable in (
    _timeless("station_power", "station", "dBm", "power sent; NaN is 46"),
    _timeless("station_gain", "station", "dBi", "gain of the antenna; NaN is 0"),
    _timeless("station_height", "station", "m", "height of the antenna; NaN is 25"),
    _timeless("station_azimuth", "station", "degrees",
              "bearing of the sector, clockwise from north; NaN is omnidirectional"),
    _timeless("station_tilt", "station", "degrees",
              "how far the sector points below the horizon; NaN is no vertical pattern"),
    _timeless("station_bandwidth", "station", "Hz", "NaN is the radio's"),
    _timeless("station_band", "station", "", "stations with the same number interfere", "int32"),
    _timeless("station_model", "station", "", f"index into {', '.join(MODELS)}", "int32"),
    Variable("station_site", ("station",), "int32", "",
             "stations with the same number have the same shadowing", True),
    _timeless("terminal_height", "terminal", "m", "height of the terminal; NaN is 1.5"),
    _timeless("path_loss", "terminal station", "dB", "as measured; inf and NaN are no link"),
    Variable("path_loss_map", ("station", *MAP_DIMS), "float64", "dB",
             "read at the nearest cell; inf and NaN are no link", True),
    Variable("map_x", MAP_DIMS[1:], "float64", "m", "easting of the map's cells", True),
    Variable("map_y", MAP_DIMS[:1], "float64", "m", "northing of the map's cells", True),
    Variable("on_map", ("time",), "int64", "", "terminals to which the map gives a link", True),
)}
# fmt: on
