"""Solve a trace or a workflow file, prove the result and write a report."""

import argparse
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from optran_xr.cli.reading import add_reading_arguments, reading_options
from optran_xr.cli.running import add_cluster_arguments, progress_bar
from optran_xr.errors import InputError

if TYPE_CHECKING:
    from optran_xr.runs.folder import RunFolder
    from optran_xr.runs.workflow import Workflow

# Flags that are the workflow key of the same name.
_PLAIN = (
    "solvers",
    "split",
    "alpha",
    "max_range",
    "overflow",
    "handover_cost",
    "tolerance",
    "headroom",
    "seed",
)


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

    problem = parser.add_argument_group("the problem")
    add = problem.add_mutually_exclusive_group().add_argument
    add("--stations", metavar="FILE|COUNT", help="a table of stations, or how many to place")
    add("--moving-stations", metavar="TRACE", help="a trace whose terminals are the stations")
    add = problem.add_argument
    add("--capacity", metavar="C", help="a number, one for each station as a,b,c, or equal")
    add("--solver", dest="solvers", metavar="A,B", help="default: optran,nearest")
    add("--demand", metavar="COLUMN", help="the trace's column with each terminal's demand")
    add("--split", action=argparse.BooleanOptionalAction, help="share terminals between stations")
    add("--alpha", metavar="A", help="path loss exponent, from 1 to 6 (default: 2)")
    add("--max-range", metavar="METRES", help="the greatest distance at which a station serves")
    add("--overflow", choices=("raise", "drop"), help="if not all can be served (default: raise)")
    add("--handover-cost", metavar="COST", help="in units of energy: m^2 with alpha 2")
    add("--tolerance", metavar="SHARE", help="keep the weights up to this share of overload")
    add("--headroom", metavar="SHARE", help="spare capacity for --capacity equal")
    add("--seed", metavar="N", help="for placing stations (default: 0)")
    add("--sweep", metavar="NAME=A,B", action="append", help="solve for each value; repeatable")
    add("--solver-option", metavar="NAME=VALUE", action="append", help="for the paper's solvers")
    add_reading_arguments(parser)
    add = parser.add_argument_group("reading the file of --stations").add_argument
    add("--near", metavar="DISTANCE", help="keep stations this close to a terminal, such as 2km")
    add("--stations-crs", metavar="CRS", help="coordinate system of its x and y")
    add("--stations-columns", metavar="SPEC", help="such as id=site,capacity=slots")
    add_cluster_arguments(parser)


def main(args: argparse.Namespace) -> int:
    from optran_xr.runs.folder import claimed
    from optran_xr.runs.run import is_done
    from optran_xr.runs.summary import summary_table
    from optran_xr.storage.store import open_result

    workflow = _workflow(args)
    if workflow.solvers is None:
        workflow.solvers, refused = workflow.default_solvers()
        if refused:
            print(f"Running optran alone: nearest cannot honour {', '.join(sorted(refused))}.")
    with claimed(args.out or workflow.out or _default_out(Path(args.source))) as folder:
        if not args.overwrite and is_done(folder, workflow, args.report):
            proof = "This run is already finished. `optran verify` proves it again."
        else:
            proof = _run(folder, workflow, args)
        print(summary_table(open_result(folder.result)), "", proof, sep="\n")
    print(f"Result: {folder.result}")
    if args.report:
        print(f"Report: {folder.report}")
    return 0


def _run(folder: "RunFolder", workflow: "Workflow", args: argparse.Namespace) -> str:
    from optran_xr.cli.verify import prove
    from optran_xr.runs.cluster import cluster
    from optran_xr.runs.run import recording, solve_into
    from optran_xr.storage.store import open_result

    def progress(done: int, total: int) -> Any:
        if done:
            print(f"Going on after {done:,} of {total:,} snapshots.", file=sys.stderr)
        return bars.enter_context(progress_bar("Solving", total, args, done))

    try:
        with cluster(args.workers, args.scheduler) as client:
            if args.workers and not args.quiet:
                print(f"Dashboard: {client.dashboard_link}", file=sys.stderr)
            with recording(folder, workflow):
                with ExitStack() as bars:
                    solve_into(folder, workflow, _open_entry, args.overwrite, progress)
                result = open_result(folder.result)
                proof = prove(result, args)
            if args.report:
                from optran_xr.plot.report import write_report

                with folder.new_report() as draft:
                    write_report(result, draft, proof=proof)
    except (OSError, KeyboardInterrupt) as error:
        if folder.stored_attrs() is not None:
            error.add_note("Finished chunks are kept: run the same command again to go on.")
        raise
    return proof


def _open_entry(name: str, parameters: dict[str, Any]) -> Any:
    from optran_xr.plugins.intake_catalog import catalog
    from optran_xr.runs.workflow import refuse_unknown

    try:
        refuse_unknown([name], list(catalog), "file or catalog entry")
    except ValueError as error:
        raise InputError(f"trace: {error}") from None
    return catalog[name].read(**parameters)


def _workflow(args: argparse.Namespace) -> "Workflow":
    from optran_xr.runs.workflow_file import make_workflow, read_workflow

    changes = _changes(args)
    if _is_workflow(Path(args.source)):
        return read_workflow(Path(args.source).expanduser(), changes)
    if "stations" not in changes and "stations" not in changes.get("sweep", ()):
        raise InputError("--stations is missing. Give a file of stations, or how many to place.")
    return make_workflow({"trace": args.source}, Path.cwd(), changes)


def _changes(args: argparse.Namespace) -> dict[str, Any]:
    """The flags that were given, as the keys of a workflow."""
    from optran_xr.runs.workflow_file import anchored

    changes = {name: getattr(args, name) for name in _PLAIN if getattr(args, name) is not None}
    reading = reading_options(args) | ({} if args.demand is None else {"demand": args.demand})
    if (chunks := reading.pop("chunks", "auto")) != "auto":
        changes["chunks"] = chunks
    if reading:
        changes["trace"] = reading
    if args.stations is not None:
        counted = _is_number(args.stations)
        changes["stations"] = (
            {"count": args.stations} if counted else {"path": anchored(args.stations, Path.cwd())}
        )
    if args.moving_stations is not None:
        changes["stations"] = {"trace": {"path": anchored(args.moving_stations, Path.cwd())}}
    columns = args.stations_columns and _pairs(
        args.stations_columns.split(","), "--stations-columns"
    )
    for name, value in {"near": args.near, "crs": args.stations_crs, "columns": columns}.items():
        if value is not None:
            changes.setdefault("stations", {})[name] = value
    if args.capacity is not None:
        changes["capacity"] = args.capacity.split(",") if "," in args.capacity else args.capacity
    if args.sweep:
        pairs = _pairs(args.sweep, "--sweep")
        changes["sweep"] = {name: values.split(",") for name, values in pairs.items()}
    if args.solver_option:
        pairs = _pairs(args.solver_option, "--solver-option")
        changes["solver_options"] = {name: _scalar(text) for name, text in pairs.items()}
    return changes


def _pairs(texts: list[str], flag: str) -> dict[str, str]:
    pairs = {}
    for text in texts:
        name, _, value = text.partition("=")
        name = name.strip().replace("-", "_")
        if not value or name in pairs:
            raise InputError(f"{flag} takes NAME=VALUE, once for each name, not {text!r}.")
        pairs[name] = value
    return pairs


def _scalar(text: str) -> Any:
    if _is_number(text):
        return int(text) if text.isdecimal() else float(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _is_workflow(source: Path) -> bool:
    return source.suffix.lower() in (".yaml", ".yml")


def _default_out(source: Path) -> Path:
    from optran_xr.runs.folder import RunFolder, was_emitted

    if source == RunFolder(source.parent).workflow and was_emitted(source):
        return source.parent
    return Path("runs", source.name.lstrip(".").partition(".")[0] or "run")
