"""Tables whose columns have types: parquet and GIS files, and pandas and GeoPandas frames."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import shapely

from optran_xr.errors import InputError
from optran_xr.traces.files import File
from optran_xr.traces.fixes import BATCH
from optran_xr.traces.gate import LON_LAT
from optran_xr.traces.options import CrsLike, ReadOptions
from optran_xr.traces.tables.rows import Heading, Rows

LAYERED = {"a GeoPackage": ".gpkg", "a shapefile": ".shp", "KML": ".kml", "FlatGeobuf": ".fgb"}


def _plain(column: pa.Array) -> pa.Array:
    if isinstance(column, pa.ChunkedArray):
        column = column.combine_chunks()
    if isinstance(column, pa.ExtensionArray):
        column = column.storage
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column


def read_parquet(file: File) -> Iterator[Rows]:
    """The rows of a parquet or GeoParquet file. Nested columns become "position.lat" and so on."""
    with file.seekable() as stream:
        try:
            parquet = pyarrow.parquet.ParquetFile(stream, pre_buffer=False)
            schema, crs, point = parquet.schema_arrow, None, None
            if geo := json.loads((schema.metadata or {}).get(b"geo", b"{}")):
                point = geo["primary_column"]
                crs = geo["columns"][point].get("crs", LON_LAT)
            done = 0
            for batch in parquet.iter_batches(BATCH, use_threads=False):
                table = pa.Table.from_batches([batch])
                if point and pa.types.is_struct((column := _plain(table[point])).type):
                    x, y = (axis.to_numpy(zero_copy_only=False) for axis in column.flatten()[:2])
                    wkb = pa.array(shapely.to_wkb(shapely.points(x, y)), pa.binary())
                    table = table.set_column(table.column_names.index(point), point, wkb)
                table = table.flatten()
                table.validate(full=True)
                names = ["geometry" if name == point else name for name in table.column_names]
                lines = done + 1 + np.arange(len(table))
                done += len(table)
                if file.on_progress:
                    file.on_progress(file.size * len(table) // max(parquet.metadata.num_rows, done))
                yield Rows(
                    Heading(file.name, names, "row", crs=crs),
                    [_plain(column) for column in table.columns],
                    lines,
                )
        except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
            raise file.damaged(error) from None


def read_layers(file: File, kind: str, options: ReadOptions) -> Iterator[Rows]:
    """The features of a GIS file: of its one layer, or of all the folders of KML."""
    try:
        import pyogrio.errors
    except ImportError:
        raise InputError(
            f"{file.name} is {kind}. Install the extra geo, as in `pip install '.[geo]'` in "
            "optran_xr's folder, or save it as CSV or GeoJSON."
        ) from None
    if kind == "KML" and b":Track" in file.head():
        raise InputError(f"{file.name} holds gx:Track, whose times are not read. Save it as GPX.")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "layers" + LAYERED[kind])
        for ending, part in {path.suffix: file, **file.sidecars}.items():
            with path.with_suffix(ending).open("wb") as copy:
                copy.writelines(part.pieces(1 << 20))
        try:
            layers = [name for name, shape in pyogrio.list_layers(path) if shape is not None]
            if options.sheet in layers:
                layers = [options.sheet]
            elif options.sheet is not None or (len(layers) > 1 and kind != "KML"):
                choices = " or ".join(f"sheet={layer!r}" for layer in layers)
                raise InputError(f"{file.name} has the layers {layers}. Pass {choices}.")
            found = [pyogrio.read_arrow(path, layer=layer) for layer in layers]
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, OSError) as error:
            raise file.damaged(error) from None
    if found:
        table = pa.concat_tables([table for _, table in found], promote_options="permissive")
        names = [*table.column_names]
        names[names.index(found[0][0]["geometry_name"] or "wkb_geometry")] = "geometry"
        heading = Heading(file.name, names, "feature", crs=found[0][0]["crs"])
        yield Rows(heading, [_plain(column) for column in table.columns], np.arange(len(table)) + 1)


def _arrow(series: pd.Series) -> pa.Array:
    if series.dtype.name == "geometry":
        return pa.array(series.to_wkb(), pa.binary())
    try:
        return _plain(pa.array(series, from_pandas=True))
    except (pa.ArrowException, OverflowError, UnicodeError):
        pass
    texts = series.map(lambda value: str(value).encode(errors="replace").decode(), "ignore")
    return _plain(pa.array(texts, pa.string(), from_pandas=True))


def read_frame(frame: pd.DataFrame, source: str, crs: CrsLike = None) -> Iterator[Rows]:
    """The rows of a frame, counted from 0. An index with a name or with dates is a column too."""
    series = [(str(name), frame.iloc[:, index]) for index, name in enumerate(frame.columns)]
    if active := getattr(frame, "active_geometry_name", None):
        crs = frame.crs
        series = [("geometry" if name == str(active) else name, values) for name, values in series]
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        name = name or ("time" if values.dtype.kind in "mM" else None)
        if name is not None and name not in frame.columns:
            series.append((str(name), values.to_series()))
    heading = Heading(source, [name for name, _ in series], "row", crs=crs)
    for start in range(0, len(frame) if series else 0, 4 * BATCH):
        columns = [_arrow(values.iloc[start : start + 4 * BATCH]) for _, values in series]
        yield Rows(heading, columns, start + np.arange(len(columns[0])))
