"""Write a stored result as netCDF, or as a table in CSV, GeoParquet or GeoJSON."""

import argparse
from typing import TYPE_CHECKING

from optran_xr.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("result", metavar="DIR", help="a run's folder, or a stored result")
    add("file", metavar="FILE", help="ending in .nc, .csv, .parquet or .geojson")
    add(
        "--table",
        choices=("terminals", "stations", "snapshots", "cell_summary", "cells"),
        help="what a row is (default: terminals); cell_summary has one for each solver and cell",
    )
    add("--traffic", type=float, metavar="BIT/S", help="what each terminal wants; needs a radio")
    add("--solver", metavar="A,B", help="only these solvers")
    add("--snapshot", type=int, metavar="N", help="only this snapshot, from 0; -1 is the last")
    add("--overwrite", action="store_true", help="replace FILE if it exists")


def main(args: argparse.Namespace) -> int:
    from optran_xr.storage.export import export
    from optran_xr.storage.store import open_result

    result = _selected(open_result(args.result), args.solver, args.snapshot)
    export(result, args.file, table=args.table, traffic=args.traffic, overwrite=args.overwrite)
    print(f"Wrote {args.file}")
    return 0


def _selected(result: "xr.Dataset", solvers: str | None, snapshot: int | None) -> "xr.Dataset":
    if solvers is not None:
        known = result["solver"].values.ravel().tolist()
        labels = [solvers] if solvers in known else [name.strip() for name in solvers.split(",")]
        for label in set(labels) - set(known):
            raise InputError(f"--solver: the result has {', '.join(known)}, but no {label!r}.")
        result = result.sel(solver=labels) if "solver" in result.dims else result
    if snapshot is not None:
        count = result.sizes.get("time", 1)
        if not -count <= snapshot < count:
            raise InputError(f"--snapshot must be from 0 to {count - 1}, not {snapshot}.")
        result = result.isel(time=[snapshot], missing_dims="ignore")
    return result
