"""From a path, glob, folder, archive or URL to its data files.

Archives are read in place, so no member is ever written under its own name.
"""

import glob
import os
import re
import tarfile
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, cast

import fsspec

from optran_xr.errors import InputError
from optran_xr.traces.files import BROKEN_STREAM, File, Opener, scratch_folder
from optran_xr.traces.options import StorageOptions

Entry = tuple[str, int, Opener]  # a member's name and size, and how to open it
_SIDECARS = (".shx", ".dbf", ".prj", ".cpg")
# Files that come with data sets but hold no data, such as READMEs, images and parameters.
_NOT_DATA = re.compile(
    r"(^|/)(__MACOSX/.*|(\.|~\$)[^/]*|(readme|licen[sc]e|copying|notice)(\.txt)?|labels\.txt"
    r"|_(cabs\.txt|success|(common_)?metadata)|thumbs\.db|desktop\.ini|result\.zarr/.*"
    r"|[^/]*\.(params|ns_params|changes|road_network\.dat|md|rst|pdf|docx?|html?|png|jpe?g|py|ipynb|ya?ml))$",
    re.IGNORECASE,
)


def is_zarr(path: str, storage_options: StorageOptions) -> bool:
    """Whether the path is the root of a zarr group."""
    filesystem, root = locate(path, storage_options)
    if filesystem.isfile(root) and not root.rstrip("/").endswith(".zarr"):
        return False
    return any(filesystem.isfile(f"{root}/{mark}") for mark in ("zarr.json", ".zgroup"))


def path_text(path: object) -> str:
    """A path argument as text."""
    if not isinstance(path, str | os.PathLike) or not str(path):
        raise InputError(
            "path must be a file, folder, glob or URL, a list of them, or a DataFrame, "
            f"not {path!r:.60}."
        )
    return str(path)


def locate(path: str, storage_options: StorageOptions) -> tuple[fsspec.AbstractFileSystem, str]:
    """The file system of a path or URL, and the path within it."""
    if os.path.exists(path):
        return fsspec.filesystem("file"), os.path.abspath(path).replace(os.sep, "/")
    if path.startswith(("http://", "https://")):
        # Many servers cannot send a range of bytes, and every reader looks ahead and back.
        cache = {"simplecache": {"cache_storage": str(scratch_folder())}}
        path, storage_options = (
            f"simplecache::{path}",
            {path.split(":")[0]: storage_options, **cache},
        )
    try:
        return fsspec.core.url_to_fs(path, **storage_options)
    except (ImportError, ValueError, *BROKEN_STREAM) as error:
        raise InputError(f"{path} cannot be opened: {error}") from None


def find_files(source: object, storage_options: StorageOptions, stack: ExitStack) -> list[File]:
    """Every data file that `source` stands for. Archives stay open as long as `stack`."""
    files: list[File] = []
    for path in source if isinstance(source, list | tuple) else [source]:
        found = [
            member
            for file in _matching(path_text(path), storage_options)
            for member in _members(file, stack)
        ]
        found = _with_sidecars(found)
        if not found:
            raise InputError(f"{path} holds no data files.")
        files += found
    if not files:
        raise InputError("path is an empty list. Name at least one file.")
    return files


def _with_sidecars(files: list[File]) -> list[File]:
    """Attach its other parts to each shapefile, and drop the second copy of a BonnMotion run."""
    by_name = {file.name.lower(): file for file in files}
    extra = set()
    for name, file in by_name.items():
        if name.endswith(".shp"):
            file.sidecars = {
                e: by_name[name[:-4] + e] for e in _SIDECARS if name[:-4] + e in by_name
            }
            extra |= {
                name[:-4] + end for end in (*_SIDECARS, ".sbn", ".sbx", ".qix", ".qmd", ".shp.xml")
            }
        elif name.endswith((".movements", ".movements.gz")):
            extra.add(name.removesuffix(".gz") + ".geo.gz")
    return [file for file in files if file.name.lower() not in extra]


def _matching(path: str, storage_options: StorageOptions) -> list[File]:
    filesystem, root = locate(path, storage_options)
    if root.endswith(".params"):  # BonnMotion names a scenario by this file
        root = glob.escape(root.removesuffix("params")) + "movements*"
    elif root.lower().endswith(".shp") and filesystem.isfile(root):
        names = [root[:-4] + (end.upper() if root[-1] == "P" else end) for end in _SIDECARS]
        return [_file(name, filesystem, name) for name in (root, *names) if filesystem.isfile(name)]
    if filesystem.isfile(root):
        return [_file(path, filesystem, root)]
    matches = [root] if filesystem.isdir(root) else filesystem.glob(root)
    if not matches:
        raise InputError(f"{path}: there is no such file. Check the path.")
    files = []
    for match in sorted(matches):
        names = sorted(filesystem.find(match)) if filesystem.isdir(match) else [match]
        files += [
            _file(name, filesystem, name)
            for name in names
            if not _NOT_DATA.search(name) and "/." not in name.removeprefix(match)
        ]
    return list({file.name: file for file in files}.values())


def _file(name: str, filesystem: fsspec.AbstractFileSystem, path: str) -> File:
    local = path if "file" in filesystem.protocol else None
    return File(name, filesystem.size(path) or 0, partial(filesystem.open, path, "rb"), local)


def _members(file: File, stack: ExitStack, depth: int = 0) -> list[File]:
    """The data files in an archive, or the file itself if it is not one."""
    zipped = file.magic.startswith((b"PK\x03\x04", b"PK\x05\x06"))
    if not zipped and file.magic[257:263] not in (b"ustar\0", b"ustar "):
        return [file]
    if depth > 2:
        raise InputError(f"{file.name}: archives are nested more than three deep. Unpack it.")
    try:
        entries = _zip_entries(file, stack) if zipped else _tar_entries(file, stack)
    except InputError:
        raise
    except (*BROKEN_STREAM, RuntimeError, ValueError) as error:
        raise file.damaged(error) from None
    if any(name in ("[Content_Types].xml", "mimetype") for name, _, _ in entries):
        return [file]  # a workbook
    return [
        member
        for name, size, opener in sorted(entries, key=lambda entry: entry[0])
        if not _NOT_DATA.search(name)
        for member in _members(File(f"{file.name}/{name}", size, opener), stack, depth + 1)
    ]


def _zip_entries(file: File, stack: ExitStack) -> list[Entry]:
    archive = stack.enter_context(zipfile.ZipFile(stack.enter_context(file.seekable())))
    members = [entry for entry in archive.infolist() if not entry.is_dir()]
    return [(entry.filename, entry.file_size, partial(archive.open, entry)) for entry in members]


def _tar_entries(file: File, stack: ExitStack) -> list[Entry]:
    path = Path(file.full_name)
    if not file.is_plain_local:
        path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "archive"
        with path.open("wb") as copy:
            copy.writelines(file.pieces(1 << 20))

    @contextmanager
    def open_member(entry: tarfile.TarInfo) -> Iterator[IO[bytes]]:
        with tarfile.TarFile(path) as own:  # threads that shared one would move its position
            yield cast(IO[bytes], own.extractfile(entry))

    with tarfile.TarFile(path) as archive:
        members = [entry for entry in archive if entry.isfile()]
    return [(entry.name, entry.size, partial(open_member, entry)) for entry in members]
