"""Writing a local file or folder so that it appears whole or not at all."""

import json
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from optran_xr.errors import InputError

DRAFT = ".optran-draft"
UNFINISHED_FILE = ".partial"
CHUNK_LIST = ".chunks"

# pathlib has often folded the two slashes into one by now. One letter is a Windows drive.
_URL = re.compile(r"^[a-z][a-z0-9+.:-]+:[/\\]|://", re.IGNORECASE)
_ZARR_METADATA = ("zarr.json", ".zgroup", ".zattrs", ".zmetadata", ".zarray", CHUNK_LIST)
_CHUNK = re.compile(rf"c?[\d.]*|.*{re.escape(UNFINISHED_FILE)}")


def local_path(path: str | os.PathLike[str], name: str = "path") -> Path:
    """The absolute form of a path on this machine. A URL is refused, not taken for folders."""
    if not isinstance(path, str | os.PathLike) or _URL.search(str(path)):
        shown = str(path) if isinstance(path, os.PathLike) else path
        raise InputError(f"{name} must be a local path, not {shown!r:.80}. Mount remote storage.")
    return Path(path).expanduser().resolve()


@contextmanager
def drafted(target: Path) -> Iterator[Path]:
    """A temporary path on the same disk as `target`. Whatever is left there is removed."""
    local_path(target)
    target.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(DRAFT, ".", target.parent, ignore_cleanup_errors=True) as folder:
        yield Path(folder) / target.name


@contextmanager
def written_whole(target: Path) -> Iterator[Path]:
    """A draft that takes the place of `target` if the block ends without an error."""
    with drafted(target) as draft:
        yield draft
        put_in_place(draft, target)


def put_in_place(draft: Path, target: Path) -> None:
    """Replace `target` so that it is never seen half removed.

    The only kind of folder that may be replaced is a Zarr store.
    """
    if is_zarr_store(target):
        _carry_over_additions(target, draft)
    elif not (target.is_file() and draft.is_dir()):
        draft.replace(target)
        return
    with drafted(target) as old:
        target.rename(old)
        draft.rename(target)


def is_zarr_store(path: Path) -> bool:
    return any((path / mark).is_file() for mark in ("zarr.json", ".zgroup"))


def _carry_over_additions(store: Path, draft: Path) -> None:
    """Copy what somebody has put into a store into the one that replaces it."""
    for addition in _additions(store):
        copy = draft / addition.relative_to(store)
        if copy.exists() or not draft.is_dir():
            raise InputError(
                f"{addition} is no part of the store, and would be lost. Move it away."
            )
        copy.parent.mkdir(parents=True, exist_ok=True)
        if addition.is_dir() and not addition.is_symlink():
            shutil.copytree(addition, copy, symlinks=True)
        else:
            shutil.copy2(addition, copy, follow_symlinks=False)


def _additions(store: Path) -> Iterator[Path]:
    for entry in store.iterdir():
        if _is_array(entry):
            for folder, _, names in os.walk(entry):
                strays = (n for n in names if not (n in _ZARR_METADATA or _CHUNK.fullmatch(n)))
                yield from (Path(folder, name) for name in strays)
        elif entry.name not in _ZARR_METADATA:
            yield entry


def _is_array(folder: Path) -> bool:
    try:
        return json.loads((folder / "zarr.json").read_bytes())["node_type"] == "array"
    except (OSError, ValueError, KeyError, TypeError):
        # Zarr 2, or an array that has lost its metadata.
        return (folder / ".zarray").is_file() or (folder / "c" / "0").exists()
