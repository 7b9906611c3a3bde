"""The positions in a table's rows, in degrees or in the units of their plane."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import shapely

from optran_xr.arrays import Floats, Integers
from optran_xr.traces.fixes import MAX_COORDINATE, Reading
from optran_xr.traces.gate import LON_LAT
from optran_xr.traces.options import CrsLike
from optran_xr.traces.projection import in_units_of, parse_crs
from optran_xr.traces.tables.names import (
    LOOSE,
    angle_scale,
    has_position,
    pair_order,
    parse_name,
    part_of,
)
from optran_xr.traces.tables.numbers import Numbers, without_missing
from optran_xr.traces.tables.roles import PAIRS, POSITION_ROLES, Roles
from optran_xr.traces.tables.rows import Rows, flags
from optran_xr.traces.text import NUMBER, shown
from optran_xr.traces.units import DEGREES, METRES

_KINDS: list[tuple[str, ...]] = [("lon", "lat"), ("x", "y"), *((role,) for role in PAIRS)]
_HEX = "0[01][0-9A-Fa-f]{40}"  # WKB as PostGIS prints it
# The words for each axis's positive and negative side.
_SIDES = {"lon": ("e east + 1 +1", "w west - -1"), "lat": ("n north + 1 +1", "s south - -1")}


def has_positions(roles: Roles) -> bool:
    """Whether a table has positions. A log may have none."""
    if set(POSITION_ROLES) & set(roles.found):
        return True
    named = {
        role
        for role in ("lon", "lat", "x", "y", "point")
        if role not in roles.chosen
        and any(roles.fits(role, index) for _, index in roles.candidates(role))
        and (role != "point" or roles.filled(role))
    }
    return has_position(named)


def _pick_position(roles: Roles) -> tuple[str, ...]:
    """Longitude and latitude if there are any, else x and y, else a column of points."""
    if named := [kind for kind in _KINDS if set(kind) & set(roles.found)]:
        if len(named) > 1:
            raise roles.error(f"columns= names both {named[0][0]} and {named[1][0]}. Keep one.")
        kinds = named
    else:
        best = {
            r: c[0]
            for k in _KINDS[:3]
            for r in k
            if r not in roles.chosen and (c := roles.candidates(r))
        }

        def drawbacks(kind: tuple[str, ...]) -> tuple[bool, ...]:
            sureness, columns = zip(*(best[role] for role in kind), strict=True)
            unfit = roles.is_empty(columns[0]) or not all(map(roles.fits, kind, columns))
            vague = max(sureness) >= (2 if kind == ("point",) else LOOSE)
            vague = vague and not (kind[0] == "lon" and _same_places(roles, best))
            return unfit, kind != ("point",) and roles.rows.heading.crs is not None, vague

        kinds = sorted((kind for kind in _KINDS if set(kind) <= set(best)), key=drawbacks)
    for role in kinds[0] if kinds else ():
        ranked = roles.candidates(role) if role not in roles.chosen else []
        if len(ranked) > 1:  # decimal degrees are better than whole ones
            ranked = [(sureness + _is_whole(roles, index) / 2, index) for sureness, index in ranked]
        roles.pick(role, ranked)
    if kinds and set(kinds[0]) <= set(roles.found):
        return kinds[0]
    if roles.is_log and not roles.positions_by_value():
        raise roles.error(
            f"it is a log of RSRP in which no position was recognised. {roles.listing()} Open it "
            "with open_measurements, or with `optran run --radio measured`, which need none."
        )
    half = [k for k in _KINDS[:2] for r in k if r in roles.found or roles.candidates(r)]
    lacking = [r for r in (half or [()])[0] if r not in roles.found and not roles.candidates(r)]
    what = lacking[0] if lacking else "the position"
    raise roles.missing(what, roles.positions_by_value(), "lon and lat, or x and y,")


def _same_places(roles: Roles, best: dict[str, tuple[float, int]]) -> bool:
    """Whether x and y, of which no CRS is known, go with columns such as stop_lon and stop_lat."""
    if not {"x", "y"} <= set(best) or roles.options.crs is not None:
        return False
    values = pd.DataFrame({axis: roles.numbers(best[axis][1]) for axis in ("lon", "lat", "x", "y")})
    together = values.dropna().rank().corr().loc[["lon", "lat"], ["x", "y"]].abs().max(axis=1)
    return len(values.dropna().drop_duplicates()) == 1 or together.min() > 0.8


def _is_whole(roles: Roles, index: int) -> bool:
    return not (roles.numbers(index) % 1 > 0).any()


def _pick_parts(roles: Roles) -> None:
    """Find the minutes, seconds and signs that stand in columns of their own."""
    found, unnamed = roles.found, {}

    def fits(axis: str, part: str, index: int, named: bool = False) -> bool:
        cells = [cell.lower() for cell in roles.cells(index) if cell]
        if part == "sign":
            sides = [side for side in " ".join(_SIDES[axis]).split() if named or side.isalpha()]
            return 2 * sum(cell in sides for cell in cells) > len(cells)
        sixtieths = int((np.abs(roles.numbers(index) - 30) <= 30 + 40 * named).sum())
        return 2 * sixtieths > len(cells) and _is_whole(roles, found[axis])

    for axis in ("lon", "lat"):
        own, last = set(parse_name(roles.names[found[axis]]).words), found[axis]
        for part in ("minutes", "seconds", "sign"):
            named = [i for i in roles.free() if part_of(roles.names[i], axis, part)]
            apart = [(float(len(own ^ set(parse_name(roles.names[i]).words))), i) for i in named]
            role = f"{axis}_{part}"
            last = roles.pick(role, [p for p in apart if fits(axis, part, p[1], True)]) or last
            if role not in {*found, *roles.chosen}:
                near = [i for i in roles.free() if i == last + 1 or (part == "sign" and i > last)]
                if near := [index for index in near[:4] if fits(axis, part, index)]:
                    unnamed[role] = last = near[0]
    # Unnamed columns are suspect if both axes have them, or if one holds only E and W.
    both = {*unnamed, *found}
    suspects = {r: i for r, i in unnamed.items() if {f"lon{r[3:]}", f"lat{r[3:]}"} <= both}
    if suspects == {f"{axis}_sign": found[axis] + 1 for axis in ("lon", "lat")}:
        found |= suspects
        return
    if (index := unnamed.get("lon_sign")) and not re.search(
        "(?i)dir|head|bear", roles.names[index]
    ):
        suspects["lon_sign"] = index
    unsigned = not (roles.numbers(found["lon"]) < 0).any()
    if any(unsigned or not role.endswith("sign") for role in suspects):
        names = ", ".join(shown(roles.names[index]) for index in suspects.values())
        choices = roles.offer(suspects, dict.fromkeys(suspects))
        raise roles.error(f"{names} may hold a part of the position. Pass {choices}.")


class Positions:
    """Reads the position columns of one table, and tells `reading` their CRS."""

    def __init__(self, roles: Roles, reading: Reading) -> None:
        self.roles, self.kind = roles, _pick_position(roles)
        self.numbers, self.crs = Numbers(reading.options.decimal), parse_crs(reading.options.crs)
        self.columns = columns = [roles.found[role] for role in self.kind]
        self.units = [parse_name(roles.names[index]).unit for index in columns]
        self.angles = self.kind[0] == "lon" or (len(columns) == 2 and self.units[0] in DEGREES)
        crs: CrsLike = LON_LAT if self.angles else None
        if len(columns) == 1:
            crs = self._settle_pairs(reading)
            swapped = {"lonlat" if self.lat_first else "latlon": columns[0]}
        else:
            swapped = dict(zip(("lat", "lon"), columns, strict=True))
            reading.remedies["plane"] = roles.offer(dict(zip("xy", columns, strict=True)))
            if self.angles and self.kind[0] == "lon":
                _pick_parts(roles)
            elif not self.angles:
                self._check_units(reading)
        reading.remedies["swap"] = roles.offer(swapped)
        if reading.columns and crs != reading.crs:
            raise roles.error(
                f"its positions ({roles.describe()}) are not in the coordinate system of the files "
                f"before it ({reading.columns}). Open them apart."
            )
        reading.crs = crs

    def _check_units(self, reading: Reading) -> None:
        for index, unit in zip(self.columns, self.units, strict=True):
            if unit and unit not in METRES and reading.options.crs is None:
                raise self.roles.error(
                    f"{shown(unit)} in column {shown(self.roles.names[index])} is not a known unit "
                    "of length. Pass crs='local' if it means metres; else name the coordinate "
                    "system with crs=, or convert the column."
                )
        self.units = [unit if unit in METRES else "" for unit in self.units]
        reading.says_metres |= any(self.units)

    def _settle_pairs(self, reading: Reading) -> CrsLike:
        """Settle which number of a pair comes first, and give the CRS."""
        roles, index, given = self.roles, self.columns[0], reading.options.crs
        rows, said = roles.rows, pair_order(self.kind[0]) or pair_order(roles.names[index])
        first = next(filter(None, roles.cells(index)), "P")
        bare = not _is_binary(rows.columns[index]) and not re.match(rf"[A-Za-z]|{_HEX}", first)
        # WKT has x first, whatever the header of an export says.
        self.lat_first = said == "lat" and (
            bare or "point" not in self.kind or bool(reading.options.names)
        )
        if srid := re.match(r"SRID=(\d+);", first):
            return f"EPSG:{srid[1]}"
        if rows.heading.crs is not None or (_is_binary(rows.columns[index]) and not said):
            return rows.heading.crs
        sizes = np.abs(_vertices(rows, index, roles.timed)[:2])
        count = np.isfinite(sizes[0]).sum()
        # Small numbers are degrees, unless crs= is "local" or a projection without an EPSG code.
        own_plane = given is not None and not (
            self.crs and (self.crs.area_of_use or self.crs.is_geographic)
        )
        if 2 * (sizes > 181).any(axis=0).sum() > count or (own_plane and not said):
            return None
        if bare and not said:
            is_lon = 4 * ((sizes > 91) & (sizes <= 180)).sum(axis=1) > count
            self.lat_first = is_lon[1]
            geojson = first[0] == "[" and "coordinates" in roles.names[index].lower()
            if not (is_lon.any() or geojson or re.match(r"\[\s*[][]", first)):
                raise roles.error(
                    f"{shown(first)} in column {shown(roles.names[index])} may have the latitude "
                    "or the longitude first. "
                    f"Pass {roles.offer({'latlon': index}, {'lonlat': index})}."
                )
        return LON_LAT  # open data portals write points in degrees, and do not say so

    def read(
        self, rows: Rows, other_numbers: list[int], tracks: bool = True
    ) -> tuple[Floats, Floats, Integers]:
        """x and y, NaN where a cell is empty, and the row of each, as a row may hold a track.

        `other_numbers` help to settle the decimal mark.
        """
        owner: Integers = np.arange(len(rows))
        if len(self.columns) == 1:
            self.numbers.learn(rows, other_numbers, False)
            x, y, owner = _vertices(rows, self.columns[0], tracks and self.roles.timed)
            x, y = (y, x) if self.lat_first else (x, y)
        else:
            parts = [i for role, i in self.roles.found.items() if role.endswith(("utes", "onds"))]
            self.numbers.learn(rows, self.columns + parts + other_numbers, self.angles)
            x, y = (self.numbers.read(rows, index, angle=self.angles) for index in self.columns)
            if self.angles:
                x, y = map(self._angle, (rows, rows), ("lon", "lat"), self.columns, (x, y))
            elif any(self.units):
                plane = self.crs if self.crs and self.crs.is_projected else None
                x, y = in_units_of(plane, x, y, (self.units[0] or None, self.units[1] or None), "")
        if (invalid := (np.abs(x) >= MAX_COORDINATE) | (np.abs(y) >= MAX_COORDINATE)).any():
            at = invalid.argmax()
            raise rows.error(
                owner[at], f"({x[at]}, {y[at]}) is not a position. Correct or empty it."
            )
        return x, y, owner

    def _angle(self, rows: Rows, axis: str, index: int, degrees: Floats) -> Floats:
        """Degrees with their minutes, seconds and sign. Without its sign, a row has no position."""
        found, scale = self.roles.found, angle_scale(rows.heading.names[index])
        for part, size in (("minutes", 60), ("seconds", 3600)):
            if (column := found.get(f"{axis}_{part}")) is not None:
                values = self.numbers.read(rows, column, angle=True)
                values = np.where(
                    (values >= 0) & (values <= 60),
                    values,
                    np.where(np.isnan(values) & (size > 60), 0, np.nan),
                )
                degrees = degrees + np.copysign(values / size, degrees)
        if (column := found.get(f"{axis}_sign")) is not None:
            signs = pc.utf8_lower(rows.text(column))
            plus, minus = (flags(pc.is_in(signs, pa.array(side.split()))) for side in _SIDES[axis])
            degrees = np.select([minus, plus | (degrees <= 0)], [-np.abs(degrees), degrees], np.nan)
        return degrees * scale if scale > 0 else np.abs(degrees) * scale


def _is_binary(column: pa.Array) -> bool:
    return pa.types.is_binary(column.type) or pa.types.is_large_binary(column.type)


def _vertices(rows: Rows, index: int, tracks: bool) -> tuple[Floats, Floats, Integers]:
    """The numbers of each point as written, and its row. An empty row has one point of NaN."""
    column, parse = rows.columns[index], shapely.from_wkb
    if not _is_binary(column):
        column, parse = without_missing(rows.text(index)), shapely.from_wkt
        column = pc.replace_substring_regex(column, r"^SRID=\d+;", "")
        if pc.all(pc.match_substring_regex(column, f"^{_HEX}")).as_py():
            parse = shapely.from_wkb
        elif not pc.all(pc.match_substring_regex(column, "^[A-Za-z]")).as_py():
            pair = rf"({NUMBER}) *[,; ] *({NUMBER})(?: *[, ] *{NUMBER})*"
            for pattern, wkt in (
                (rf"^[(\[]? *{pair} *[)\]]?$", r"POINT (\1 \2)"),
                (r"^\[ *\]$", "POINT EMPTY"),
                (r"(?s)^[(\[]\s*([(\[].*)[)\]]$", r"MULTIPOINT (\1)"),
                (rf"[(\[] *({NUMBER}) *, *({NUMBER})(?: *, *{NUMBER})* *[)\]]", r"(\1 \2)"),
            ):
                column = pc.replace_substring_regex(column, pattern, wkt)
    with np.errstate(all="ignore"):
        shapes = parse(column.to_numpy(zero_copy_only=False), on_invalid="ignore")
    counts = shapely.get_num_coordinates(shapes)
    is_track = tracks & np.isin(shapely.get_type_id(shapes), (1, 4, 5))
    if (
        wrong := ((counts > 1) & ~is_track)
        | (shapely.is_missing(shapes) & flags(column.is_valid()))
    ).any():
        shape = shapes[row := wrong.argmax()]
        what = shown(rows.text(index)[row].as_py()) if shape is None else f"a {shape.geom_type}"
        raise rows.error(
            row, f"the geometry is {what}, not a point. Give each row one, such as its centroid."
        )
    owner = np.repeat(np.arange(len(rows)), np.maximum(counts, 1))
    points = np.full((len(owner), 2), np.nan)
    points[counts[owner] > 0] = shapely.get_coordinates(shapes)
    return points[:, 0], points[:, 1], owner
