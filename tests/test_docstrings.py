"""Every public function says what it takes and returns, and shows an example.

`test_examples.py` runs the examples.
"""

import inspect
import re
from importlib import import_module

import pytest

PUBLIC = ["", ".plot", ".geometry", ".scenarios", ".controller", ".plugins.simulators"]


def public_callables():
    """The exported functions, and the classes that users build."""
    found = {}
    for module in (import_module(f"optran_xr{name}") for name in PUBLIC):
        for name in module.__all__:
            thing = getattr(module, name)
            if inspect.isfunction(thing) or is_built_by_users(thing):
                found[name if module.__name__ == "optran_xr" else f"{module.__name__}.{name}"] = (
                    thing
                )
    return found


def is_built_by_users(thing):
    """Not an error, and not a record that we return, which lists Attributes."""
    if not inspect.isclass(thing) or issubclass(thing, Exception | tuple):
        return False
    return "Parameters" in sections(thing) or "Attributes" not in sections(thing)


def sections(thing):
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(thing) or "", flags=re.M)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


CALLABLES = public_callables()


@pytest.mark.parametrize("name", CALLABLES)
def test_it_documents_its_parameters_and_result_and_has_an_example(name):
    thing = CALLABLES[name]
    found, signature = sections(thing), inspect.signature(thing)
    headings = re.findall(r"^(\S[^:\n]*)", found.get("Parameters", ""), re.M)
    documented = set(re.findall(r"\w+", " ".join(headings)))
    lacking = [f"parameter {each}" for each in signature.parameters if each not in documented]
    returns = inspect.isfunction(thing) and signature.return_annotation is not None
    if returns and not {"Returns", "Yields"} & found.keys():
        lacking.append("Returns")
    if ">>> " not in found.get("Examples", ""):
        lacking.append("Examples")
    assert not lacking, f"{name} lacks {', '.join(lacking)}"
