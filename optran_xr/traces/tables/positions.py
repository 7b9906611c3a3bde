"""The positions in a table's rows, in degrees or in the units of their plane."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import shapely
from numpy.typing import NDArray

from optran_xr.traces.fixes import LON_LAT, MAX_COORDINATE, Reading
from optran_xr.traces.projection import parse_crs
from optran_xr.traces.tables.names import pair_order, parse_name
from optran_xr.traces.tables.numbers import Numbers, without_missing
from optran_xr.traces.tables.roles import Roles
from optran_xr.traces.tables.rows import Rows, flags
from optran_xr.traces.text import shown
from optran_xr.traces.units import DEGREES, METRES

Floats = NDArray[np.float64]


class Positions:
    """Reads the position columns of one table, and tells `reading` their CRS."""

    def __init__(self, roles: Roles, reading: Reading) -> None:
        roles.pick_position()
        self.numbers = Numbers(reading.options.decimal)
        self.point = roles.found.get("point")
        pair = ("lon", "lat") if "lon" in roles.found else ("x", "y")
        self.columns = [roles.found[role] for role in pair if role in roles.found]
        units = [parse_name(roles.names[index]).unit for index in self.columns]
        self.angles = "lon" in roles.found or any(unit in DEGREES for unit in units)
        self.scales = self._scales(units, roles, reading)
        crs: Any = LON_LAT if self.angles else None
        if self.point is not None:
            crs = roles.rows.heading.crs
            # Open data portals write points in degrees, and do not say so.
            if (
                crs is None
                and reading.options.crs is None
                and not pa.types.is_binary(roles.rows.columns[self.point].type)
            ):
                x, y = self.read(roles.rows, [])
                crs = LON_LAT if not ((np.abs(x) > 181) | (np.abs(y) > 181)).any() else None
        if reading.columns and crs != reading.crs:
            raise roles.error(
                f"its positions ({roles.describe()}) are not in the coordinate system of the files "
                f"before it ({reading.columns}). Open them apart, or choose with columns=."
            )
        reading.crs = crs

    def _scales(self, units: list[str], roles: Roles, reading: Reading) -> list[float]:
        if self.angles:
            return [np.degrees(1) if unit in ("rad", "radians") else 1.0 for unit in units]
        crs = parse_crs(reading.options.crs)
        native = crs.axis_info[0].unit_conversion_factor if crs and crs.is_projected else 1.0
        known = [unit for unit in units if unit in METRES]
        reading.says_metres |= bool(known)
        for index, unit in zip(self.columns, units, strict=True):
            if unit and unit not in METRES and reading.options.crs is None:
                reading.doubts.append(
                    f"{roles.rows.heading.source}: {shown(unit)} in column "
                    f"{shown(roles.names[index])} is not a known unit of length, and was read as "
                    "metres. Name the coordinate system with crs=, or pass crs='local'."
                )
        scales = [METRES.get(unit, METRES[known[0]]) / native if known else 1.0 for unit in units]
        # "ft" beside a CRS in US survey feet means those feet.
        return [1.0 if abs(scale - 1) < 1e-5 else scale for scale in scales]

    def read(self, rows: Rows, other_numbers: list[int]) -> tuple[Floats, Floats]:
        """x and y, NaN where a cell is empty. `other_numbers` help to settle the decimal mark."""
        self.numbers.learn(rows, self.columns + other_numbers, self.angles and bool(self.columns))
        if self.point is None:
            x, y = (
                self.numbers.read(rows, index, angle=self.angles) * scale
                for index, scale in zip(self.columns, self.scales, strict=True)
            )
        else:
            x, y = _points(rows, self.point)
        if (wild := (np.abs(x) >= MAX_COORDINATE) | (np.abs(y) >= MAX_COORDINATE)).any():
            row = wild.argmax()
            raise rows.error(row, f"({x[row]}, {y[row]}) is not a position. Correct or empty it.")
        return x, y


def _points(rows: Rows, index: int) -> tuple[Floats, Floats]:
    column = rows.columns[index]
    binary = pa.types.is_binary(column.type) or pa.types.is_large_binary(column.type)
    column = column if binary else without_missing(rows.text(index))
    if not binary and (first := pair_order(rows.heading.names[index])):
        point = r"POINT (\2 \1)" if first == "lat" else r"POINT (\1 \2)"
        column = pc.replace_substring_regex(
            column, r"^[(\[]? *([-\d.]+) *, *([-\d.]+) *[)\]]?$", point
        )
    parse = shapely.from_wkb if binary else shapely.from_wkt
    with np.errstate(all="ignore"):
        shapes = parse(column.to_numpy(zero_copy_only=False), on_invalid="ignore")
    empty = flags(column.is_null()) | shapely.is_empty(shapes)
    single = (shapely.get_num_coordinates(shapes) == 1) & ~empty
    if (wrong := ~single & ~empty).any():
        shape = shapes[wrong.argmax()]
        what = shown(column[wrong.argmax()].as_py()) if shape is None else f"a {shape.geom_type}"
        raise rows.error(
            wrong.argmax(),
            f"the geometry is {what}, not a point. Give each row one point, such as its centroid, "
            "or name other columns with columns=.",
        )
    points = np.full((len(rows), 2), np.nan)
    points[single] = shapely.get_coordinates(shapes[single])
    return points[:, 0], points[:, 1]
