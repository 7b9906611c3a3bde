"""Habits of the source that no linter checks."""

import ast
from collections import defaultdict
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import optran_xr

ROOT = Path(optran_xr.__file__).parent


@cache
def modules():
    """Each module's syntax tree, by its dotted name."""
    files = {file.relative_to(ROOT.parent).with_suffix(""): file for file in ROOT.rglob("*.py")}
    return {
        ".".join(path.parts).removesuffix(".__init__"): ast.parse(file.read_text("utf-8"))
        for path, file in sorted(files.items())
    }


def nodes(*kinds):
    return [
        (name, node)
        for name, tree in modules().items()
        for node in ast.walk(tree)
        if isinstance(node, kinds)
    ]


def test_no_class_name_stands_twice():
    homes = defaultdict(list)
    for module, node in nodes(ast.ClassDef):
        homes[node.name.lstrip("_")].append(module)
    assert {name: found for name, found in homes.items() if len(found) > 1} == {}


def test_no_imports_go_in_a_circle():
    """Those inside functions and under TYPE_CHECKING count too."""
    imports = defaultdict(set)
    for module, node in nodes(ast.Import, ast.ImportFrom):
        for alias in node.names:
            source = node.module if isinstance(node, ast.ImportFrom) else alias.name
            inner = f"{source}.{alias.name}"
            imports[module] |= {inner if inner in modules() else source} - {module}
    TopologicalSorter(imports).prepare()


def test_no_arguments_travel_as_locals():
    calls = [(module, node) for module, node in nodes(ast.Call) if not node.args]
    assert [module for module, call in calls if ast.unparse(call.func) in ("locals", "vars")] == []


def test_no_error_is_made_by_editing_the_text_of_another():
    edits = {"replace", "removeprefix", "removesuffix", "sub"}
    found = []
    for module, handler in nodes(ast.ExceptHandler):
        for call in (node for node in ast.walk(handler) if isinstance(node, ast.Call)):
            if getattr(call.func, "attr", None) in edits and f"str({handler.name})" in ast.unparse(
                call
            ):
                found.append(f"{module}:{call.lineno}")
    assert found == []


def test_few_parameters_are_a_bare_any():
    typed = [ast.unparse(node.annotation) for _, node in nodes(ast.arg) if node.annotation]
    assert typed.count("Any") / len(typed) <= 0.08
