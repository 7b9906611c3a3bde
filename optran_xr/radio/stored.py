"""What a result holds of its radio, besides positions and `attrs["radio"]`."""

from optran_xr.radio.laws import MODELS
from optran_xr.radio_settings import STATION_SETTINGS, TERMINAL_SETTINGS, Setting
from optran_xr.schema import Variable

MAP_DIMS = ("map_row", "map_column")


def _timeless(name: str, dims: str, units: str, meaning: str, dtype: str = "float64") -> Variable:
    return Variable(name, ("time", *dims.split()), dtype, units, meaning, True, timeless=True)


def _stored(setting: Setting) -> Variable:
    """A label is stored as an index: into its choices, or else into its attribute `labels`."""
    choices = MODELS if setting.name == "model" else setting.choices
    meaning = f"index into {', '.join(choices)}" if choices else setting.meaning
    dtype = "float64" if setting.quantity else "int32"
    return _timeless(setting.stored, setting.dim, setting.units, meaning, dtype)


# fmt: off
VARIABLES = {variable.name: variable for variable in (
    *map(_stored, [*STATION_SETTINGS.values(), *TERMINAL_SETTINGS.values()]),
    Variable("station_site", ("station",), "int32", "",
             "stations with the same number have the same shadowing", True),
    _timeless("station_north", "station", "degrees", "bearing of true north on the plane"),
    _timeless("rsrp", "terminal station", "dBm", "as measured; NaN is not heard"),
    _timeless("path_loss", "terminal station", "dB", "as measured; inf and NaN are no link"),
    Variable("path_loss_map", ("station", *MAP_DIMS), "float64", "dB",
             "read at the nearest cell; inf and NaN are no link", True),
    Variable("map_x", MAP_DIMS[1:], "float64", "m", "easting of the map's cells", True),
    Variable("map_y", MAP_DIMS[:1], "float64", "m", "northing of the map's cells", True),
    Variable("on_map", ("time",), "int64", "", "terminals to which the map gives a link", True),
)}
# fmt: on
