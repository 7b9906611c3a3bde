"""GeoJSON features and JSON records, as one document or one to a line."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from optran_xr.errors import InputError
from optran_xr.traces.files import File
from optran_xr.traces.gate import LOCAL, LON_LAT
from optran_xr.traces.options import CrsLike, ReadOptions
from optran_xr.traces.tables.frames import read_frame
from optran_xr.traces.tables.rows import Rows
from optran_xr.traces.text import text_pieces

MAX_JSON = 1 << 29
_BETWEEN = re.compile(r"[\s\x1e]*")


def _documents(file: File, options: ReadOptions) -> list[object]:
    pieces, size = [], 0
    for piece in text_pieces(file, options.encoding):
        pieces.append(piece)
        if (size := size + len(piece)) > MAX_JSON:
            raise InputError(
                f"{file.name} is more than the limit of {MAX_JSON:,} characters of JSON, which is "
                "read whole. Save it as CSV or parquet."
            )
    text, documents, position = "".join(pieces), [], 0
    try:
        while (gap := _BETWEEN.match(text, position)) and gap.end() < len(text):
            document, position = json.JSONDecoder().raw_decode(text, gap.end())
            documents.append(document)
    except (ValueError, RecursionError) as error:
        line = getattr(error, "lineno", 1)
        raise InputError(f"{file.name}, line {line}: this is not JSON ({error}).") from None
    return documents


def _record(item: object, where: str) -> dict[str, object]:
    """A feature's properties, with its geometry as WKB; any other record as it is."""
    if not isinstance(item, dict):
        raise InputError(f"{where} is not an object with named fields.")
    if "coordinates" in item and "type" in item:  # a bare geometry
        return _record({"type": "Feature", "geometry": item}, where)
    if "geometry" not in item or not ("properties" in item or "type" in item):
        return item
    try:
        record = {"id": item["id"]} if "id" in item else {}
        record |= item.get("properties") or {}
        record["geometry"] = _shape(item["geometry"]).wkb
    except (
        shapely.errors.ShapelyError,
        TypeError,
        ValueError,
        AttributeError,
        OverflowError,
    ) as error:
        raise InputError(f"{where} is not a valid feature ({error}). Correct it.") from None
    return record


def _shape(geometry: dict[str, Any] | None) -> shapely.Geometry:
    pair = (geometry or {}).get("coordinates", [])[:2]
    if geometry and (
        (not pair and "geometries" in geometry) or any(isinstance(v, list) for v in pair)
    ):
        return shapely.from_geojson(json.dumps(geometry))
    return shapely.Point() if not pair or None in pair else shapely.Point(*map(float, pair))


def read_json(file: File, options: ReadOptions) -> Iterator[Rows]:
    """One row for each feature or record."""
    items = _documents(file, options)
    crs: CrsLike = None
    if len(items) == 1 and isinstance(items[0], list):
        items = items[0]
    elif len(items) == 1 and isinstance(document := items[0], dict):
        # GeoJSON of before 2016 may name a CRS of its own.
        if named := re.search(r'"name": "([^"]+)"', json.dumps(document.get("crs"))):
            crs = named[1]
        lists = [
            value
            for value in document.values()
            if isinstance(value, list) and all(isinstance(item, dict) for item in value)
        ]
        items = max(lists, key=len, default=items)
    records = [_record(item, f"{file.name}, record {i}") for i, item in enumerate(items, 1)]
    shapes = [shape for record in records if isinstance(shape := record.get("geometry"), bytes)]
    if shapes and crs is None:
        # The standard demands degrees, but some programs write metres. Then crs= names their plane.
        reach = np.abs(shapely.get_coordinates(shapely.from_wkb(shapes)))
        in_degrees = 2 * (reach > 360).any(axis=1).sum() <= len(reach) and options.crs != LOCAL
        crs = LON_LAT if in_degrees else options.crs or LON_LAT
    frame = pd.json_normalize(records) if records else pd.DataFrame()
    for rows in read_frame(frame, file.name, crs if shapes else None):
        yield replace(rows, heading=replace(rows.heading, unit="record"), lines=rows.lines + 1)
