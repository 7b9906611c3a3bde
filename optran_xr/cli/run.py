"""Solve a trace or a workflow file, prove the result and write a report."""

import argparse
import sys
import textwrap
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

from optran_xr.cli import problem
from optran_xr.cli.problem import given, pairs, parse_capacity, parse_methods, scalar
from optran_xr.cli.reading import add_reading_arguments, reading_options
from optran_xr.cli.running import add_cluster_arguments, progress_bar
from optran_xr.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from optran_xr.runs.folder import RunFolder
    from optran_xr.runs.record import RunRecord
    from optran_xr.runs.workflow import Workflow

_TITLE_LINES = 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Flags take the place of a workflow file's values. After a kill, Ctrl-C or a full disk, "
        "the same command goes on from the finished chunks."
    )
    add = parser.add_argument
    add("source", metavar="WORKFLOW.yaml|TRACE", help="a workflow, a trace or a catalog entry")
    add("--out", metavar="DIR", help="the run's folder (default: runs/NAME)")
    add("--overwrite", action="store_true", help="replace another or a finished run in DIR")
    add("--no-report", dest="report", action="store_false", help="solve and prove, and no more")
    add("--allow-code", action="store_true", help="run the methods that are given as FILE.py:NAME")
    add("--tiles", action="store_true", help="a base map in the report, for readers who are online")

    group = parser.add_argument_group("the problem")
    add = group.add_mutually_exclusive_group().add_argument
    add("--stations", metavar="FILE|COUNT", help="a table of stations, or how many to place")
    add("--moving-stations", metavar="TRACE", help="a trace whose terminals are the stations")
    add = group.add_argument
    add("--capacity", metavar="C", type=parse_capacity, help=problem.CAPACITY_HELP)
    default = "default: optran,nearest, or with a radio fair,a3,strongest"
    add("--solver", dest="solvers", metavar="A,B", help=f"{problem.METHODS_HELP} ({default})")
    add("--demand", metavar="COLUMN", help="the trace's column with each terminal's demand")
    problem.add_option_arguments(group)
    add("--cost", metavar="FILE", help="netCDF or zarr over ([time,] terminal, station)")
    add("--load-cost", metavar="fair|A,B", help="n log n, or what each further terminal costs")
    add("--traffic", metavar="BIT/S", help="what each terminal wants; needs a radio")
    add("--seed", metavar="N", help="for placing stations, and for a scenario (default: 0)")
    add("--sweep", metavar="NAME=A,B", action="append", help="solve for each value; repeatable")
    add("--infeasible", choices=("raise", "mark"), help="mark what cannot all be served, and go on")
    add("--solver-option", metavar="NAME=VALUE", action="append", help="a setting of all solvers")
    problem.add_radio_arguments(parser)

    add = parser.add_argument_group("placing the stations of --stations COUNT").add_argument
    add(
        "--placement",
        choices=("kmeans", "capacity"),
        help="default: capacity with --capacity peak or a flag below, else kmeans",
    )
    add("--existing", metavar="FILE", help="stations that stay, and to which COUNT are added")
    add("--candidates", metavar="FILE", help="the sites to choose among")
    add("--stations-max-speed", metavar="M/S", help="let the stations follow the terminals")
    add("--starts", metavar="N", help="how many seeded starts to take the best of")
    add("--cell", metavar="SPEC", help="the new stations' radio, such as power=30,band=B66")
    add_reading_arguments(parser)
    add = parser.add_argument_group("reading the files of stations").add_argument
    add("--near", metavar="DISTANCE", help="keep stations this close to a terminal, such as 2km")
    add("--stations-crs", metavar="CRS", help="coordinate system of its x and y")
    add("--stations-columns", metavar="SPEC", help="such as id=site,capacity=slots")
    add("--stations-units", metavar="SPEC", help="such as power=W,bandwidth=kHz")
    add_cluster_arguments(parser)


def main(args: argparse.Namespace) -> int:
    from optran_xr.runs.folder import claimed
    from optran_xr.runs.functions import function_files
    from optran_xr.runs.record import RunRecord
    from optran_xr.runs.run import is_done

    if args.tiles and not args.report:
        raise InputError("--tiles is for the report. Leave out it or --no-report.")
    workflow = _workflow(args)
    if (files := function_files(workflow.solvers)) and not args.allow_code:
        raise InputError(
            f"This run would execute the code in {', '.join(files)}, which can do anything that "
            "you can. If you trust it, pass --allow-code."
        )
    if workflow.solvers is None:
        workflow.solvers, left_out = workflow.default_solvers()
        for name, refused in left_out.items():
            running = " and ".join(workflow.solvers)
            print(f"Running {running} alone: {name} cannot honour {', '.join(sorted(refused))}.")
    is_repeat = _is_workflow(Path(args.source))
    with claimed(args.out or workflow.out or _default_out(Path(args.source))) as folder:
        recorded = RunRecord.of_workflow(Path(args.source).expanduser()) if is_repeat else None
        if recorded is None and not args.overwrite:
            recorded = RunRecord.of_workflow(folder.workflow)
        announce = partial(_compare_with_record, recorded)
        reported = not args.report or folder.has_report(args.tiles)
        if not args.overwrite and reported and is_done(folder, workflow):
            announce(RunRecord.now({}))
            proof = "This run is already finished. `optran verify` proves it again."
            _sum_up(_opened(folder), proof)
        else:
            _run(folder, workflow, args, announce)
    print(f"Result: {folder.result}")
    if args.report:
        print(f"Report: {folder.report}")
    return 0


def _compare_with_record(recorded: "RunRecord | None", now: "RunRecord") -> None:
    for sentence in now.differences(recorded) if recorded else ():
        print(f"Note: {sentence}", flush=True)


def _run(
    folder: "RunFolder",
    workflow: "Workflow",
    args: argparse.Namespace,
    announce: Callable[["RunRecord"], None],
) -> None:
    from optran_xr.cli.verify import prove
    from optran_xr.runs.cluster import cluster
    from optran_xr.runs.run import recording, solve_into

    def progress(done: int, total: int) -> Callable[[int], object]:
        if done:
            print(f"Going on after {done:,} of {total:,} snapshots.", file=sys.stderr)
        return bars.enter_context(progress_bar("Solving", total, args, done))

    try:
        with cluster(args.workers, args.scheduler) as client:
            if client and args.workers and not args.quiet:
                print(f"Dashboard: {client.dashboard_link}", file=sys.stderr)
            with recording(folder, workflow):
                with ExitStack() as bars:
                    solve_into(folder, workflow, _open_entry, args.overwrite, progress, announce)
                result = _opened(folder)
                proof = prove(result, args)
            _sum_up(result, proof)
            if args.report:
                _write_report(folder, result, proof, args.tiles)
    except (OSError, KeyboardInterrupt) as error:
        if folder.stored_attrs() is not None:
            error.add_note("Finished chunks are kept: run the same command again to go on.")
        raise


def _opened(folder: "RunFolder") -> "xr.Dataset":
    """The stored result. A small one is read once, for the proof, the table and the report."""
    from optran_xr.plot.selection import for_many_plots
    from optran_xr.storage.store import open_result

    return for_many_plots(open_result(folder.result))


def _sum_up(result: "xr.Dataset", proof: str) -> None:
    """Print the report's own tables and warnings."""
    from optran_xr.plot.summaries import console_summary
    from optran_xr.plot.text import Caution

    for item in console_summary(result):
        if isinstance(item, str):
            print(textwrap.fill(f"Note: {item}" if isinstance(item, Caution) else item, 100))
        else:
            print(*_as_lines(item), "", sep="\n")
    print(proof, flush=True)


def _as_lines(table: "pd.DataFrame") -> list[str]:
    """A table in columns of text, with each heading wrapped to its column's width."""
    from optran_xr.plot.text import number

    columns = []
    for title, values in table.items():
        cells = [each if isinstance(each, str) else number(each) for each in values]
        width = max(map(len, [*cells, *title.split()]))
        heading = next(h for w in count(width) if len(h := textwrap.wrap(title, w)) <= _TITLE_LINES)
        lines = [""] * (_TITLE_LINES - len(heading)) + heading + cells
        pad = str.ljust if title in ("Run", "Solver", "Unit", "Status") else str.rjust
        columns.append([pad(line, max(map(len, lines))) for line in lines])
    rows = ("  ".join(row).rstrip() for row in zip(*columns, strict=True))
    return [row for row in rows if row]


def _write_report(folder: "RunFolder", result: "xr.Dataset", proof: str, tiles: bool) -> None:
    from optran_xr.plot.report import write_report

    if tiles and not result.attrs.get("crs"):
        raise InputError(
            "--tiles needs a CRS, and the trace has none. Leave it out: the result is kept, and "
            "only the report is left to write."
        )
    with folder.new_report(tiles) as draft:
        write_report(result, draft, proof=proof, tiles=tiles)


def _open_entry(name: str, parameters: dict[str, object]) -> "xr.Dataset":
    from optran_xr.plugins.intake_catalog import catalog
    from optran_xr.runs.sections import refuse_unknown

    refuse_unknown([name], list(catalog), "file or catalog entry", "trace: ")
    return catalog[name].read(**parameters)


def _workflow(args: argparse.Namespace) -> "Workflow":
    from optran_xr import scenarios
    from optran_xr.runs.workflow_file import make_workflow, read_workflow

    changes = _changes(args)
    if _is_workflow(Path(args.source)):
        return read_workflow(Path(args.source).expanduser(), changes)
    has_own = args.source in scenarios.__all__ and "trace" not in changes
    has_own &= not Path(args.source).exists()
    has_own |= args.radio == "measured"  # a log names its cells
    if not (
        has_own or "stations" in changes or {"stations", "network"} & {*changes.get("sweep", ())}
    ):
        raise InputError("--stations is missing. Give a file of stations, or how many to place.")
    return make_workflow({"trace": args.source}, Path.cwd(), changes)


def _changes(args: argparse.Namespace) -> dict[str, Any]:
    """The flags that were given, as the keys of a workflow."""
    from optran_xr.runs.functions import with_functions

    changes = given(args) | given(args, ("capacity", "traffic", "seed", "infeasible"))
    trace = reading_options(args) | given(args, ["demand"])
    if (chunks := trace.pop("chunks", "auto")) != "auto":
        changes["chunks"] = chunks
    radio = problem.radio_settings(args)
    if args.radio is not None and Path(args.radio).stem != args.radio:
        radio["path_loss"] = _file(args.radio)
    sweep, settings = pairs(args.sweep or (), "--sweep"), args.solver_option or ()
    sections: dict[str, Any] = {
        "trace": trace,
        "stations": _stations(args),
        "radio": radio,
        "cost": args.cost is not None and _file(args.cost),
        "sweep": {name: [*map(scalar, text.split(","))] for name, text in sweep.items()},
        "solver_options": {k: scalar(v) for k, v in pairs(settings, "--solver-option").items()},
    }
    if "network" in sweep:
        paths = [_file(path.strip())["path"] for path in sweep["network"].split(",")]
        sections["sweep"]["network"] = paths
    if args.solvers is not None:
        changes["solvers"] = with_functions(
            parse_methods(args.solvers), lambda path, name: f"{_file(path)['path']}:{name}"
        )
    if args.load_cost is not None:
        slots = parse_capacity(args.load_cost)
        changes["load_cost"] = slots if isinstance(slots, str | list) else [slots]
    return changes | {key: section for key, section in sections.items() if section}


def _stations(args: argparse.Namespace) -> dict[str, Any]:
    def spec(flag: str, text: str | None) -> dict[str, str] | None:
        return pairs(text.split(","), flag) if text else None

    reading = {
        "near": args.near,
        "crs": args.stations_crs,
        "columns": spec("--stations-columns", args.stations_columns),
        "units": spec("--stations-units", args.stations_units),
    }
    reading = {name: value for name, value in reading.items() if value is not None}
    files = given(args, ("existing", "candidates"))
    section: dict[str, Any] = {
        name: _file(path) | reading for name, path in files.items()
    } or reading
    section |= given(args, ("placement", "starts"))
    if args.cell:
        section["cell"] = spec("--cell", args.cell)
    if args.stations_max_speed is not None:
        section["max_speed"] = args.stations_max_speed
    if args.stations is not None:
        counted = isinstance(scalar(args.stations), int | float)
        section |= {"count": args.stations} if counted else _file(args.stations)
    if args.moving_stations is not None:
        section["trace"] = _file(args.moving_stations)
    return section


def _file(path: str) -> dict[str, Any]:
    """A flag's path is relative to where the command is given, and not to the workflow."""
    from optran_xr.runs.workflow_file import anchored

    if not path:
        raise InputError("A flag that takes a file was given an empty name.")
    return {"path": anchored(path, Path.cwd())}


def _is_workflow(source: Path) -> bool:
    return source.suffix.lower() in (".yaml", ".yml")


def _default_out(source: Path) -> Path:
    from optran_xr.runs.folder import RunFolder
    from optran_xr.runs.workflow_file import was_emitted

    if source == RunFolder(source.parent).workflow and was_emitted(source):
        return source.parent
    return Path("runs", source.name.lstrip(".").partition(".")[0] or "run")
