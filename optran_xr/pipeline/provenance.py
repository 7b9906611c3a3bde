"""What a stored result says of how it was made."""

import hashlib
import json
import platform
from importlib.metadata import version
from pathlib import Path

from optran_xr import __version__

_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "xarray", "dask", "zarr", "pyproj")


def library_versions() -> str:
    """As JSON, since netCDF takes no mappings."""
    ours = {"optran_xr": __version__, "python": platform.python_version()}
    return json.dumps(ours | {name: version(name) for name in _LIBRARIES})


def checksum(files: list[Path]) -> str:
    """The SHA-256 of one file, or that of the SHA-256s of several."""
    digests = []
    for file in files:
        with file.open("rb") as stream:
            digests.append(hashlib.file_digest(stream, "sha256").hexdigest())
    whole = (
        digests[0] if len(digests) == 1 else hashlib.sha256("".join(digests).encode()).hexdigest()
    )
    return f"sha256:{whole}"
