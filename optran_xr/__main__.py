"""`python -m optran_xr` is the `optran` command."""

from optran_xr.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
