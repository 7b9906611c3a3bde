"""Browse a stored result in an app that only this machine can reach."""

import argparse

from optran_xr.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="DIR", help="a run's folder, or a stored result")
    parser.add_argument("--port", type=int, default=0, help="default: any free port")
    parser.add_argument("--no-browser", action="store_true", help="only print the address")
    parser.add_argument(
        "--tiles", action="store_true", help="put OpenStreetMap beneath the map (needs the network)"
    )


def main(args: argparse.Namespace) -> int:
    if not 0 <= args.port <= 65535:
        raise InputError(f"--port must be from 0 to 65535, not {args.port}.")
    from optran_xr.storage.store import open_result

    result = open_result(args.result)
    if args.tiles and not result.attrs.get("crs"):
        raise InputError(f"--tiles needs a CRS, and {args.result} has none. Leave it out.")

    import webbrowser

    from optran_xr.plot.app import serve

    def announce(address: str) -> None:
        print(f"Serving {args.result} at {address} (Ctrl-C stops it)", flush=True)
        if not args.no_browser:
            webbrowser.open(address)

    serve(result, port=args.port, tiles=args.tiles, announce=announce)
    return 0
