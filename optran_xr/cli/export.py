"""Write a stored result as netCDF, or as a tidy table in CSV or parquet."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="DIR", help="a run's folder, or a stored result")
    parser.add_argument("file", metavar="FILE", help="ending in .nc, .csv or .parquet")
    parser.add_argument(
        "--table",
        choices=("terminals", "stations", "snapshots"),
        help="what a row of the table is, for each solver and time (default: terminals)",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace FILE if it exists")


def main(args: argparse.Namespace) -> int:
    from optran_xr.storage.export import export
    from optran_xr.storage.store import open_result

    export(open_result(args.result), args.file, table=args.table, overwrite=args.overwrite)
    print(f"Wrote {args.file}")
    return 0
