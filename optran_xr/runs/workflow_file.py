"""Workflows to and from YAML."""

import os
from collections.abc import Hashable, Iterator, Mapping
from contextlib import suppress
from glob import iglob
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from optran_xr.errors import InputError
from optran_xr.options import CAPACITY_RULES
from optran_xr.runs.sections import RadioSection, Section, StationsSection, TraceSection
from optran_xr.runs.workflow import Workflow
from optran_xr.storage import layout
from optran_xr.storage.store import RESULT_NAME

# The first line of a file that a run wrote, and may therefore replace.
HEADER = (
    "# Written by `optran run`, with every option resolved. Running it gives the same numbers.\n"
)

# The attribute in which a run's result notes where the run's folder was.
RUN_FOLDER = "run_folder"

_LARGEST_FILE = 1_000_000
_PROBLEMS_SHOWN = 5
_SECTIONS: dict[str, type[Section]] = {
    "trace": TraceSection,
    "stations": StationsSection,
    "radio": RadioSection,
}
_SOURCES, _EVENTS = ("count", "path", "trace"), ("capacity", "moving", "outages")
# Written only where they are used, so that a run which began without them is still the same run.
_IF_USED = ("cost", "load_cost", "radio", "traffic", "infeasible")
# What a key takes, where pydantic would name only the first of its types.
_TAKES = {
    "capacity": f"a number, one for each station, or {' or '.join(map(repr, CAPACITY_RULES))}",
    "traffic": "the bit/s that a terminal wants: one number, or one for each terminal",
    "load_cost": "'fair', a list of numbers, or such a list for each station",
}
# What was wanted, by the type of pydantic's error or by the first word of that type.
_WANTED = {
    "float": "must be a valid number",
    "int": "must be a whole number",
    "bool": "must be true or false",
    "string": "must be text",
    "list": "needs a list",
    "dict": "needs a mapping of keys",
    "model": "needs a mapping of keys",
    "literal": "must be {expected}",
    "greater_than_equal": "must be greater than or equal to {ge}",
    "less_than_equal": "must be less than or equal to {le}",
    "too_short": "needs at least one entry",
}
_SCALARS = ("null", "bool", "int", "float", "str", "timestamp")
_NODES: dict[str, type[yaml.Node]] = {"seq": yaml.SequenceNode, "map": yaml.MappingNode}
_NODES |= dict.fromkeys(_SCALARS, yaml.ScalarNode)


class _Loader(yaml.SafeLoader):
    """Refuses what would be lost or blown up in silence, and leaves dates as text."""

    def compose_node(self, parent: yaml.Node | None, index: int) -> yaml.Node | None:
        if self.check_event(yaml.AliasEvent):
            mark = self.peek_event().start_mark
            raise yaml.MarkedYAMLError(
                problem="write the value out, not an alias", problem_mark=mark
            )
        return super().compose_node(parent, index)

    def construct_object(self, node: yaml.Node, deep: bool = False) -> object:
        kind = node.tag.removeprefix("tag:yaml.org,2002:")
        problem = f"the tag {node.tag!r:.80} has no meaning in a workflow"
        if isinstance(node, _NODES.get(kind, ())):
            # PyYAML meets a value that does not fit its tag with whatever error comes first.
            with suppress(LookupError, ValueError, ArithmeticError):
                return super().construct_object(node, deep)
        if kind in _NODES:
            is_single = isinstance(node, yaml.ScalarNode)
            shown = f"{node.value!r:.60}" if is_single else "a list or a mapping"
            problem = f"{shown} cannot be read as !!{kind}"
        raise yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark)

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"the key {key.value!r} occurs twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


_Loader.add_constructor("tag:yaml.org,2002:timestamp", lambda _, node: node.value)


def read_workflow(file: Path, changes: Mapping[str, Any] | None = None) -> Workflow:
    """A workflow file, with `changes` from the command line laid over it."""
    if not file.is_file():
        raise InputError(f"{file} does not exist. `optran init` writes a workflow to start from.")
    if file.stat().st_size > _LARGEST_FILE:
        raise InputError(f"{file} is over 1 MB, too large for a workflow. Put tables in files.")
    try:
        content = yaml.load(file.read_bytes(), _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{file}{line}: {error.problem}.") from None
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"{file} is not YAML in UTF-8: {reason}.") from None
    if not isinstance(content, dict):
        raise InputError(f"{file} needs keys such as trace and stations. See `optran init`.")
    folder = file.absolute().parent
    made_in = (layout.read_attrs(folder / RESULT_NAME) or {}).get(RUN_FOLDER)
    former_folder = Path(made_in) if made_in and was_emitted(file) else None
    return make_workflow(content, folder, changes, f"{file}: ", former_folder)


def was_emitted(file: Path) -> bool:
    """Whether this is the workflow.yaml of a run."""
    if not file.is_file():
        return False
    with file.open("rb") as stream:
        return stream.readline(len(HEADER) + 1).rstrip() == HEADER.encode().rstrip()


def make_workflow(
    content: Mapping[str, Any],
    folder: Path,
    changes: Mapping[str, Any] | None = None,
    where: str = "",
    former_folder: Path | None = None,
) -> Workflow:
    """A checked workflow whose paths, given relative to `folder`, are absolute.

    If a run's folder has moved and left an input behind, that is found from `former_folder`.
    """

    def located(path: str) -> str:
        places = [anchored(path, each) for each in (folder, former_folder) if each is not None]
        return next(filter(_exists, places), places[0]) if len(set(places)) > 1 else places[0]

    content = dict(content)
    for key, value in (changes or {}).items():
        content[key] = _laid_over(key, content.get(key), value)
    try:
        workflow = Workflow.model_validate({k: v for k, v in content.items() if v is not None})
    except ValidationError as error:
        problems = list(dict.fromkeys(_problems(error, content)))[:_PROBLEMS_SHOWN]
        raise InputError(where + " ".join(problems)) from None
    workflow.change_paths(located)
    for trace in (workflow.trace, workflow.stations.trace):
        if trace is not None:
            _adopt_catalog_entry(trace, folder)
    if workflow.out is not None:
        workflow.out = anchored(workflow.out, folder)
    return workflow


def anchored(path: str, folder: Path) -> str:
    return path if "://" in path else os.path.abspath(folder / os.path.expanduser(path))


def _exists(path: str) -> bool:
    return os.path.exists(path) or any(iglob(path, recursive=True))


def _relative(path: str, folder: Path) -> str:
    """The path as seen from `folder`. A URL stays, as does a path with only the root in common."""
    start = Path(os.path.abspath(folder))
    if "://" in path or Path(path).parts[:2] != start.parts[:2]:
        return path
    relative = Path(os.path.relpath(path, start)).as_posix()
    return f"./{relative}" if relative.startswith("~") else relative


def as_plain(workflow: Workflow) -> dict[str, Any]:
    """Every option by name. Within the trace and the stations, what is empty is left out."""

    def pruned(value: object) -> object:
        if isinstance(value, list):
            return [pruned(each) for each in value]
        if isinstance(value, dict):
            return {key: pruned(each) for key, each in value.items() if each not in (None, [], {})}
        return value

    idle = {key for key in _IF_USED if getattr(workflow, key) == Workflow.model_fields[key].default}
    plain = workflow.model_dump(exclude={"out", *idle})
    if workflow.networks:
        networks = plain["sweep"]["network"]
        plain["sweep"]["network"] = {label: pruned(each) for label, each in networks.items()}
    return plain | {key: pruned(plain[key]) for key in ("trace", "stations")}


def as_yaml(workflow: Workflow, folder: Path | None = None) -> str:
    """The text of a run's workflow.yaml, with paths relative to the run's `folder`."""
    if folder is not None:
        workflow = workflow.model_copy(deep=True)
        workflow.change_paths(lambda path: _relative(path, folder))
    return HEADER + yaml.safe_dump(as_plain(workflow), sort_keys=False, allow_unicode=True)


def _laid_over(key: str, before: object, change: object) -> object:
    """A flag changes one entry of a section and keeps the others."""
    if before is None or not isinstance(change, dict) or key == "solvers":
        return change
    if key in _SECTIONS:
        before = _SECTIONS[key].spelled_out(before)
    if key == "stations" and isinstance(before, dict) and change.keys() & {*_SOURCES}:
        kept = StationsSection.model_fields if "count" in change else _EVENTS
        before = {name: before[name] for name in before if name in kept and name not in _SOURCES}
    return before | change if isinstance(before, dict) else before


def _adopt_catalog_entry(trace: TraceSection, folder: Path) -> None:
    """A bare name that is no file may be a scenario, or an entry of the catalog."""
    if trace.path is None or Path(trace.path).exists():
        return
    path = Path(trace.path)
    if not path.suffix and path.parent == Path(os.path.abspath(folder)):
        trace.path = path.name
        setattr(trace, "scenario" if trace.names_scenario else "catalog", path.name)
        trace.path = None


def _problems(error: ValidationError, content: Mapping[str, object]) -> Iterator[str]:
    """One sentence for each key at fault, however many types it could have had."""
    told = set()
    for problem in sorted(error.errors(), key=lambda each: each["type"] != "greater_than_equal"):
        keys: list[str] = []
        value: Any = content
        for step in problem["loc"][: -1 if problem["type"] == "missing" else None]:
            listed = isinstance(value, list) and isinstance(step, int)
            if listed or (isinstance(value, dict) and step in value):
                keys.append(str(step))
                value = value[step]
        if problem["type"] == "missing":
            yield f"{'.'.join([*keys, str(problem['loc'][-1])])} is missing."
        elif (place := ".".join(keys)) not in told:
            told.add(place)
            kind, context = problem["type"], problem.get("ctx", {})
            if kind == "value_error":
                text = str(context["error"])
            elif place in _TAKES and kind != "greater_than_equal":
                text = f"needs {_TAKES[place]}, not {value!r:.60}"
            else:
                wanted = _WANTED.get(kind) or _WANTED.get(kind.partition("_")[0])
                text = (
                    f"{wanted.format(**context)}, not {value!r:.60}" if wanted else problem["msg"]
                )
            names_itself = text.startswith((f"{place} ", f"{place}: "))
            lead = "" if names_itself or not place else f"{place}: "
            yield f"{lead}{text}{'' if text.endswith(('.', '?')) else '.'}"
