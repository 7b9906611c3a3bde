"""Write a trace's snapshots as zarr, netCDF, CSV or ns-2 movements."""

import argparse
from pathlib import Path

from optran_xr.cli.inspect import summary
from optran_xr.cli.reading import add_source_arguments, read_source


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the input and output files, and the options for reading."""
    add_source_arguments(parser)
    parser.add_argument("out", metavar="OUT", type=Path, help="*.zarr, *.nc, *.csv, *.ns_movements")
    parser.add_argument(
        "--to", choices=("zarr", "netcdf", "csv", "ns2"), help="the format, whatever OUT is called"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace OUT if it exists")


def main(args: argparse.Namespace) -> int:
    """Convert, and print what was read and written."""
    from optran_xr.traces.writers import output_format, write_trace

    format = output_format(args.out, args.to, args.overwrite)
    opened = read_source(args)
    print(summary(opened), flush=True)
    write_trace(opened.trace, opened.tracks, args.out, format)
    print(f"Wrote {args.out} ({format}).")
    if format == "ns2":
        print(
            "The ns-2 format holds neither demands nor absences. A terminal that is absent "
            "waits where it is first or last seen."
        )
    return 0
