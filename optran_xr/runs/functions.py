"""Methods that a workflow names as `policy.py:mine`: a function in a file of the user's."""

import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType

from optran_xr.errors import InputError, suggest
from optran_xr.methods.registry import DeferredFunction

REFERENCE = re.compile(r"(?P<path>.+\.py):(?P<name>\w+)")


def with_functions(solvers: object, change: Callable[[str, str], object]) -> object:
    """`solvers`, with `change(path, name)` in place of each function that it names."""

    def changed(method: object) -> object:
        if isinstance(method, dict) and "solver" in method:
            return method | {"solver": changed(method["solver"])}
        found = REFERENCE.fullmatch(method) if isinstance(method, str) else None
        return change(found["path"], found["name"]) if found else method

    if isinstance(solvers, dict):
        return {label: changed(method) for label, method in solvers.items()}
    return [*map(changed, solvers)] if isinstance(solvers, list) else solvers


def function_files(solvers: object) -> list[str]:
    """The files whose code these methods would run."""
    paths: list[str] = []
    with_functions(solvers, lambda path, name: paths.append(path))
    return list(dict.fromkeys(paths))


def stand_in(path: str, name: str) -> Callable[..., None]:
    """Takes the place of a function while a workflow is checked, so that no code is run yet."""

    def function(snapshot: object, **settings: object) -> None:
        raise NotImplementedError(f"{path}:{name} has not been loaded.")

    function.__name__ = name
    return function


class FileFunction(DeferredFunction):
    """A function with the text of its file.

    The file is read once. Workers are sent that text, so they run what the checksum describes.
    """

    def __init__(self, path: str, name: str) -> None:
        if not Path(path).is_file():
            raise InputError(f"solvers: {path} does not exist. Paths are relative to the workflow.")
        self.path, self.__name__, self.source = path, name, Path(path).read_bytes()
        known = [key for key, each in vars(_module(path, self.source)).items() if callable(each)]
        if name not in known:
            raise InputError(f"solvers: {path} has no function {name!r}.{suggest(name, known)}")

    @property
    def checksum(self) -> str:
        return f"sha256:{hashlib.sha256(self.source).hexdigest()}"

    def load(self) -> Callable[..., object]:
        return getattr(_module(self.path, self.source), self.__name__)


@cache
def _module(path: str, source: bytes) -> ModuleType:
    """Run the file, once in each process. As in a script, it may import the files beside it."""
    module = ModuleType(f"optran_xr_user_{hashlib.sha256(source).hexdigest()[:16]}")
    module.__file__ = path
    sys.modules[module.__name__] = module  # dataclasses and pickle look for it there
    if (folder := str(Path(path).parent)) not in sys.path:
        sys.path.append(folder)
    try:
        exec(compile(source, path, "exec"), vars(module))
    except Exception as error:
        raise InputError(
            f"solvers: {path} cannot be loaded: {type(error).__name__}: {error}. Run it with "
            "python to see where."
        ) from error
    return module
