"""What a stored result says of how it was made."""

import hashlib
import json
import platform
from glob import escape, glob
from importlib.metadata import version
from pathlib import Path
from uuid import uuid4

import numpy as np
import xarray as xr
from dask.task_spec import Task

from optran_xr import __version__, time_chunks

_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "xarray", "dask", "zarr", "pyproj")
_FILES_PER_TASK = 16


def library_versions() -> str:
    """The versions of Python and the libraries as JSON, since netCDF takes no mappings."""
    ours = {"optran_xr": __version__, "python": platform.python_version()}
    return json.dumps(ours | {name: version(name) for name in _LIBRARIES})


def files_of(path: str) -> list[Path]:
    """The local files behind a file, folder or glob, in order. A URL has none."""
    if path.endswith(".params"):  # names a BonnMotion scenario, whose movements lie beside it
        path = escape(path.removesuffix("params")) + "movements*"
    matches = [Path(path)] if Path(path).exists() else map(Path, glob(path, recursive=True))
    found = {file for match in matches for file in (match, *match.rglob("[!.]*"))}
    return sorted(file for file in found if file.is_file())


def checksum_of_files(files: list[Path], on_workers: bool) -> str:
    """The SHA-256 of one file, or that of the hexadecimal SHA-256s of several, joined."""
    label = f"checksum-{uuid4().hex}"
    tasks = [
        Task((label, span.start), _digests, files[span])
        for span in time_chunks.even_spans(len(files), _FILES_PER_TASK)
    ]
    graph = {task.key: task for task in tasks}
    joined = "".join(time_chunks.compute(graph, list(graph), stay_here=not on_workers))
    return "sha256:" + (joined if len(files) == 1 else hashlib.sha256(joined.encode()).hexdigest())


def checksum_of_data(dataset: xr.Dataset) -> str:
    """For an input that is no local file: the SHA-256 of its labels and values."""
    digest = hashlib.sha256()
    for name in sorted(dataset.variables, key=str):
        variable = dataset.variables[name]
        rows = variable.shape[0] if variable.ndim > 1 else 1
        for span in time_chunks.even_spans(
            rows, time_chunks.chunk_length(rows, variable.size // rows, 1)
        ):
            values = (variable[span] if variable.ndim > 1 else variable).to_numpy()
            if values.dtype.kind == "f":
                digest.update(np.where(np.isnan(values), np.nan, values).astype("<f8").tobytes())
            else:
                digest.update(json.dumps(values.astype(str).tolist()).encode())
    return f"sha256-of-data:{digest.hexdigest()}"


def _digests(files: list[Path]) -> str:
    digests = []
    for file in files:
        with file.open("rb") as stream:
            digests.append(hashlib.file_digest(stream, "sha256").hexdigest())
    return "".join(digests)
