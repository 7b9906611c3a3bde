"""Tells a file's format from its content, and finds the reader for it."""

import re
from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd

from optran_xr.errors import InputError, suggest
from optran_xr.traces.fixes import Fixes, Reading
from optran_xr.traces.formats import bonnmotion, fixed, gpx, gridded, ns2, ns3, sumo, table
from optran_xr.traces.formats.markup import root_name
from optran_xr.traces.options import ReadOptions
from optran_xr.traces.tables.sources import Table, foreign_format, read_table
from optran_xr.traces.text import head_text

READERS: dict[str, Callable[[Any, Reading], Iterator[Fixes]]] = {
    "table": table.read,
    "tdrive": table.read_tdrive,
    "ns2": ns2.read,
    "ns3": ns3.read,
    "bonnmotion": bonnmotion.read,
    "sumo-xml": sumo.read_xml,
    "sumo-table": sumo.read_tables,
    "one": fixed.read_one,
    "gpx": gpx.read,
    "geolife": fixed.read_geolife,
    "cabspotting": fixed.read_cabspotting,
}
FORMATS = (*READERS, "sumo", "netcdf", "zarr")
# What users also call them, without separators.
_OTHER_NAMES = {
    **dict.fromkeys(("csv", "tsv", "parquet", "excel", "xlsx", "json", "geojson", "ais"), "table"),
    **dict.fromkeys(("fcd", "sumofcd"), "sumo"),
    **dict.fromkeys(("sumocsv", "sumoparquet"), "sumo-table"),
    "theone": "one",
    "nc": "netcdf",
    "plt": "geolife",
}
# The options that only some formats can honour.
_TABLE_OPTIONS = (
    "columns",
    "names",
    "dayfirst",
    "time_format",
    "frame_rate",
    "interval",
    "decimal",
    "sheet",
)


def format_name(given: object) -> str | None:
    """The `format` argument as one of FORMATS."""
    if given is None:
        return None
    key = re.sub(r"[-_ ]", "", str(given).lower())
    known = {name.replace("-", ""): name for name in FORMATS} | _OTHER_NAMES
    if key not in known:
        raise InputError(
            f"format={given!r} is unknown.{suggest(given, FORMATS)} "
            f"The formats are {', '.join(FORMATS)}."
        )
    return known[key]


def recognise(file: Table, options: ReadOptions) -> str | None:
    """A file's format, or None if it is empty."""
    if isinstance(file, pd.DataFrame):
        return "sumo-table" if sumo.is_fcd_header(list(map(str, file.columns))) else "table"
    if gridded.is_netcdf(file):
        return "netcdf"
    if file.magic.startswith(b"PK\x03\x04") or foreign_format(file):
        return "table"
    if file.magic.startswith(b"PAR1"):
        rows = next(read_table(file, options), None)
        if rows is None:
            return None
        return "sumo-table" if sumo.is_fcd_header(rows.heading.names) else "table"
    head = head_text(file, options.encoding)
    if not head.strip():
        return None
    if (root := root_name(head)) is not None:
        return {"gpx": "gpx", "fcd-export": "sumo-xml", "": "sumo-xml"}.get(root, f"<{root}>")
    if any(
        sumo.is_fcd_header(re.split(r'[;,\t|"]', line)[:200]) for line in head.split("\n", 20)[:20]
    ):
        return "sumo-table"
    tests: dict[str, Callable[[str], bool]] = {
        "geolife": fixed.is_geolife,
        "ns2": ns2.is_ns2,
        "ns3": ns3.is_ns3,
    }
    if not options.names and not options.columns:  # else the user knows it for a table
        tests |= {
            "tdrive": table.is_tdrive,
            "cabspotting": fixed.is_cabspotting,
            "bonnmotion": lambda head: (
                bonnmotion.is_bonnmotion(head, file.name)
                and (".movements" in file.name or not fixed.is_one(head))
            ),
        }
    if not options.columns:
        tests["one"] = fixed.is_one
    return next((name for name, test in tests.items() if test(head)), "table")


def choose_format(files: list[Any], reading: Reading) -> tuple[str, list[Any]]:
    """The one format of these files, and those of them that are to be read."""
    options = reading.options
    found = [recognise(file, options) for file in files]
    kinds = {kind: file for kind, file in zip(found, files, strict=True) if kind}
    if not kinds:
        raise InputError(f"{reading.name} is empty: there is no data from line 1 on.")
    if "tdrive" in kinds and "table" in kinds:  # some taxis have too few fixes to be recognised
        found = [kind and kind.replace("table", "tdrive") for kind in found]
        del kinds["table"]
    chosen = options.format
    if chosen == "sumo":
        chosen = "sumo-table" if "sumo-xml" not in kinds else "sumo-xml"
    if chosen is None and len(kinds) > 1:
        examples = "; ".join(f"{file.name} is {kind}" for kind, file in kinds.items())
        choices = "".join(f"pass format={kind!r}, or " for kind in kinds if kind in FORMATS)
        raise InputError(
            f"{reading.name} holds several formats ({examples}): {choices}narrow the path."
        )
    chosen = chosen or next(iter(kinds))
    if chosen.startswith("<"):
        raise InputError(
            f"{reading.name} is XML that starts with {chosen}. Only SUMO's <fcd-export> "
            "(from --fcd-output) and <gpx> hold traces that can be read."
        )
    if chosen == "zarr" or (isinstance(files[0], pd.DataFrame) and "table" not in chosen):
        raise InputError(f"{reading.name} is not in format={chosen!r}. Leave format out.")
    if chosen in ("ns2", "ns3", "bonnmotion", "gpx", "sumo-xml"):
        for option in _TABLE_OPTIONS:
            if getattr(options, option) and (chosen, option) != ("sumo-xml", "columns"):
                name = "columns" if option == "names" else option
                raise InputError(f"{reading.name} is {chosen}, which has no use for {name}=.")
    # Files of another format that is recognised for sure are passed over, if any others remain.
    fitting = {chosen, "table"} if chosen not in kinds else {chosen}
    wanted = [file for file, kind in zip(files, found, strict=True) if kind in fitting]
    wanted = wanted or [file for file, kind in zip(files, found, strict=True) if kind]
    reading.counts["skipped_files"] += len(files) - len(wanted)
    return chosen, wanted
