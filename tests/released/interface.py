"""The public names, arguments, defaults and flags of whichever release is imported, as text.

Each release's folder has the `interface.txt` that this module printed under that release.
"""

import argparse
import dataclasses
import inspect
from importlib import import_module
from pathlib import Path
from tomllib import loads
from typing import get_args

import optran_xr as ox
from optran_xr.cli import build_parser
from optran_xr.runs.sections import Section
from optran_xr.runs.workflow import Workflow

EXPORTING = ["", ".plot", ".geometry", ".scenarios", ".controller", ".plugins.simulators"]
NAMED_IN_THE_MANUAL = {
    ".proof": ["Verdict"],
    ".plugins.intake_catalog": ["catalog"],
    ".plugins.intake_reader": ["TraceReader", "StationsReader"],
    ".plugins.intake_source": ["TraceSource", "StationsSource", "ScenarioSource"],
    ".plugins.xarray_backend": ["TraceBackend"],
    ".plugins.simulators.report": ["plot_peak_load", "plot_throughput"],
}


def interface():
    """A line for each promise. A later release may have more lines, and no fewer."""
    modules = {name: import_module(f"optran_xr{name}").__all__ for name in EXPORTING}
    for module, names in (modules | NAMED_IN_THE_MANUAL).items():
        for name in names:
            yield from _of(f"ox{module}.{name}", getattr(import_module(f"optran_xr{module}"), name))
    yield from (f"ox.catalog[{name!r}]" for name in ox.catalog)
    yield from _flags("optran", build_parser())
    yield from _keys("workflow", Workflow)
    yield from _snapshot_fields()
    project = loads((Path(ox.__file__).parents[1] / "pyproject.toml").read_text())["project"]
    yield from (f"extra {name}" for name in project["optional-dependencies"])
    for group, entries in project["entry-points"].items():
        yield from (f"entry point {group} {name}" for name in entries)


def _of(name, thing):
    yield name
    if inspect.isclass(thing):
        ours = [base for base in thing.__mro__ if base.__module__.startswith("optran_xr")]
        if issubclass(thing, Exception):
            yield from (f"{name} is a {base.__name__}" for base in thing.__mro__[1:-3])
            return
        members = {key for base in ours for key in (*vars(base), *inspect.get_annotations(base))}
        for member in sorted(key for key in members if key == "__call__" or key[0] != "_"):
            yield from _of(f"{name}.{member}", getattr(thing, member, None))
        # The records that we return are read by users, and not built.
        if not dataclasses.is_dataclass(thing) and any("__init__" in vars(base) for base in ours):
            yield from _arguments(name, thing)
        yield from (f"{name}[{i}] is {key}" for i, key in enumerate(getattr(thing, "_fields", ())))
    elif inspect.isroutine(thing) and callable(thing):
        yield from _arguments(name, thing)


def _arguments(name, function):
    required = []
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind in (each.VAR_KEYWORD, each.VAR_POSITIONAL):
            yield f"{name}({'**' if each.kind is each.VAR_KEYWORD else '*'})"
            continue
        where = "" if each.kind is each.KEYWORD_ONLY else f"{place}: "
        default = getattr(each.default, "__name__", None) or repr(each.default)
        if each.default is each.empty:
            required.append(each.name)
        else:
            yield f"{name}({each.name}={default})"
        if where or each.default is each.empty:
            yield f"{name}({where}{each.name})"
    yield f"{name} needs {' '.join(required)}".rstrip()


def _flags(command, parser):
    required = []
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, child in action.choices.items():
                yield from _flags(f"{command} {name}", child)
        elif not isinstance(action, argparse._HelpAction | argparse._VersionAction):
            flags = action.option_strings or [f"<{action.dest}>"]
            required += flags[:1] * action.required
            repeats = " repeats" * isinstance(action, argparse._AppendAction)
            for flag in flags:
                yield f"{command} {flag} nargs={action.nargs} default={action.default!r}{repeats}"
                yield from (f"{command} {flag} {choice}" for choice in action.choices or ())
    yield f"{command} needs {' '.join(required)}".rstrip()


def _keys(where, section):
    for key, field in section.model_fields.items():
        yield f"{where}.{key}"
        if not field.is_required() and field.default_factory is None:
            yield f"{where}.{key} default={field.default!r}"
        for inner in _sections_in(field.annotation):
            yield from _keys(f"{where}.{key}", inner)
    yield from (f"{where}.{key}" for key in section.passed_on())
    required = [key for key, field in section.model_fields.items() if field.is_required()]
    yield f"{where} needs {' '.join(required)}".rstrip()


def _sections_in(annotation):
    if inspect.isclass(annotation) and issubclass(annotation, Section):
        yield annotation
    for inner in get_args(annotation):
        yield from _sections_in(inner)


def _snapshot_fields():
    """What a user's function can read of the snapshot that it is given."""
    names = "terminals stations capacity demand previous time ids cost memory"
    names += " rx_power sinr peak_rate"
    found = []

    def look(snapshot):
        found.extend(name for name in names.split() if hasattr(snapshot, name))
        return [0] * len(snapshot.terminals)

    ox.assign(*ox.scenarios.hetnet(3, snapshots=1), radio=ox.Radio(), solvers=look)
    yield from (f"snapshot.{name}" for name in found)


if __name__ == "__main__":
    print(*interface(), sep="\n")
