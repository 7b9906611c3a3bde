"""From a path, glob, folder, archive or URL to files whose bytes can be read.

Compression is recognised by content. Archives are read in place, so no member is ever
written under its own name.
"""

import atexit
import bz2
import gzip
import lzma
import os
import re
import shutil
import sys
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

import fsspec
import pyarrow as pa
from tqdm import tqdm

from optran_xr.errors import InputError

HEAD_BYTES = 1 << 16
Decompressors = dict[bytes, Callable[[Any], Any]]
_DECOMPRESSORS: Decompressors = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    b"\x28\xb5\x2f\xfd": partial(pa.CompressedInputStream, compression="zstd"),
    **{b"BZh%d" % level: bz2.open for level in range(1, 10)},
}
# Arrow's gzip is faster and releases the GIL, but delivers nothing of a damaged stretch.
_FAST_DECOMPRESSORS: Decompressors = {
    **_DECOMPRESSORS,
    b"\x1f\x8b": partial(pa.CompressedInputStream, compression="gzip"),
}
BROKEN_STREAM = (
    EOFError,
    OSError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    tarfile.TarError,
)
# What comes with data sets without being data.
_COMPANION = re.compile(
    r"(^|/)(__MACOSX/.*|(\.|~\$)[^/]*|(readme|licen[sc]e|copying|notice)(\.txt)?|labels\.txt"
    r"|_(cabs\.txt|success|(common_)?metadata)|thumbs\.db|desktop\.ini"
    r"|[^/]*\.(params|ns_params|md|rst|pdf|docx?|html?|png|jpe?g|py|ipynb|ya?ml))$",
    re.IGNORECASE,
)


def scratch_folder() -> Path:
    """A private folder that is removed when Python exits, at the latest."""
    folder = tempfile.mkdtemp(prefix="optran-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def progress_bar(wanted: bool | None, **settings: Any) -> tqdm:
    """A bar on standard error. Unasked, it appears after two seconds, if somebody is watching."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    shown = watched if wanted is None else wanted
    return tqdm(disable=not shown, delay=0 if wanted else 2, leave=False, **settings)


@dataclass
class File:
    """One file, or one member of an archive."""

    name: str
    size: int
    open_stored: Callable[[], Any]
    local_path: str | None = None
    on_progress: Callable[[int], object] | None = None

    @property
    def full_name(self) -> str:
        """The name with all its folders."""
        return self.local_path or self.name

    @property
    def is_plain_local(self) -> bool:
        """Whether a library can open the file by its name."""
        with self._streams() as (stored, plain):
            return plain is stored and self.local_path is not None

    @property
    def stem(self) -> str:
        """The name without folders and endings."""
        name = re.sub(r"\.(gz|bz2|xz|zst)$", "", PurePosixPath(self.name).name)
        return re.sub(r"\.[A-Za-z]\w*$", "", name)

    @contextmanager
    def _streams(
        self, decompressors: Decompressors = _DECOMPRESSORS
    ) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
        with self.open_stored() as stored:
            magic = stored.read(8)
            stored.seek(0)
            for mark, decompress in decompressors.items():
                if magic.startswith(mark):
                    with decompress(stored) as plain:
                        yield stored, plain
                    return
            yield stored, stored

    @cached_property
    def magic(self) -> bytes:
        """Enough of the decompressed start to tell binary formats apart."""
        return self.head(512)

    def head(self, size: int = HEAD_BYTES) -> bytes:
        """The decompressed start. Later damage is left for the reader, which knows the line."""
        head = b""
        try:
            with self._streams() as (_, plain):
                read = getattr(plain, "read1", plain.read)
                while len(head) < size and (piece := read(size - len(head))):
                    head += piece
        except (*BROKEN_STREAM, RuntimeError) as error:  # zipfile's word for "encrypted"
            if not head:
                raise self.damaged(error, line=1) from None
        return head

    def pieces(self, size: int) -> Iterator[bytes]:
        """The decompressed bytes."""
        done = 0
        try:
            with self._streams(_FAST_DECOMPRESSORS) as (stored, plain):
                while piece := plain.read(size):
                    yield piece
                    if self.on_progress:
                        self.on_progress(stored.tell() - done)
                        done = stored.tell()
        except BROKEN_STREAM as error:
            raise self.damaged(error, self._intact_lines() + 1) from None

    def _intact_lines(self) -> int:
        lines = 0
        with suppress(*BROKEN_STREAM), self._streams() as (_, plain):
            while piece := getattr(plain, "read1", plain.read)(HEAD_BYTES):
                lines += piece.count(b"\n")
        return lines

    @contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        """The decompressed bytes, for formats that jump about in them."""
        with self._streams() as (stored, plain), ExitStack() as stack:
            if plain is not stored or isinstance(stored, zipfile.ZipExtFile):
                copy = stack.enter_context(tempfile.TemporaryFile())
                try:
                    shutil.copyfileobj(plain, copy)
                except BROKEN_STREAM as error:
                    raise self.damaged(error) from None
                copy.seek(0)
                plain = copy
            yield plain

    def damaged(self, error: Exception, line: int | None = None) -> InputError:
        """The error for bytes that cannot be read."""
        where = self.name if line is None else f"{self.name}, line {line}"
        return InputError(
            f"{where}: the file is cut off or damaged ({error}). Fetch or write it again."
        )


def is_zarr(path: str, storage_options: dict[str, Any]) -> bool:
    """Whether the path is the root of a zarr group."""
    filesystem, root = locate(path, storage_options)
    if filesystem.isfile(root) and not root.rstrip("/").endswith(".zarr"):
        return False
    return any(filesystem.isfile(f"{root}/{mark}") for mark in ("zarr.json", ".zgroup"))


def path_text(path: Any) -> str:
    """A path argument as text."""
    if not isinstance(path, str | os.PathLike) or not str(path):
        raise InputError(
            "path must be a file, folder, glob or URL, a list of them, or a DataFrame, "
            f"not {path!r:.60}."
        )
    return str(path)


def locate(path: str, storage_options: dict[str, Any]) -> tuple[Any, str]:
    """The file system of a path or URL, and the path within it."""
    if os.path.exists(path):
        return fsspec.filesystem("file"), os.path.abspath(path)
    if path.startswith(("http://", "https://")):
        # Many servers cannot send a range of bytes, and every reader looks ahead and back.
        cache = {"simplecache": {"cache_storage": str(scratch_folder())}}
        path, storage_options = (
            f"simplecache::{path}",
            {path.split(":")[0]: storage_options} | cache,
        )
    try:
        return fsspec.core.url_to_fs(path, **storage_options)
    except (ImportError, ValueError, *BROKEN_STREAM) as error:
        raise InputError(f"{path} cannot be opened: {error}") from None


def find_files(source: Any, storage_options: dict[str, Any], stack: ExitStack) -> list[File]:
    """Every data file that `source` stands for. Archives stay open as long as `stack`."""
    files: list[File] = []
    for path in source if isinstance(source, list | tuple) else [source]:
        found = [
            member
            for file in _matching(path_text(path), storage_options)
            for member in _members(file, stack)
        ]
        if not found:
            raise InputError(f"{path} holds no data files.")
        files += found
    if not files:
        raise InputError("path is an empty list. Name at least one file.")
    return files


def _matching(path: str, storage_options: dict[str, Any]) -> list[File]:
    filesystem, root = locate(path, storage_options)
    if root.endswith(".params"):  # BonnMotion names a scenario by this file
        root = root.removesuffix("params") + "movements*"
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
            if not _COMPANION.search(name) and "/." not in name.removeprefix(match)
        ]
    return list({file.name: file for file in files}.values())


def _file(name: str, filesystem: Any, path: str) -> File:
    local = path if "file" in filesystem.protocol else None
    return File(name, filesystem.size(path) or 0, partial(filesystem.open, path, "rb"), local)


def _members(file: File, stack: ExitStack, depth: int = 0) -> list[File]:
    """The data files in an archive, or the file itself if it is not one."""
    zipped = file.magic.startswith((b"PK\x03\x04", b"PK\x05\x06"))
    if not zipped and file.magic[257:263] not in (b"ustar\0", b"ustar "):
        return [file]
    if depth > 2:
        raise InputError(f"{file.name}: archives are nested more than three deep. Unpack it.")
    entries: list[tuple[str, int, Callable[[], Any]]]
    try:
        stream = stack.enter_context(file.seekable())
        if zipped:
            archive = stack.enter_context(zipfile.ZipFile(stream))
            if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
                return [file]  # a workbook
            entries = [
                (entry.filename, entry.file_size, partial(archive.open, entry))
                for entry in archive.infolist()
                if not entry.is_dir()
            ]
        else:
            tar = stack.enter_context(tarfile.TarFile(fileobj=stream))
            entries = [
                (entry.name, entry.size, partial(tar.extractfile, entry))
                for entry in tar
                if entry.isfile()
            ]
    except InputError:
        raise
    except (*BROKEN_STREAM, RuntimeError, ValueError) as error:
        raise file.damaged(error) from None
    return [
        member
        for name, size, opener in sorted(entries, key=lambda entry: entry[0])
        if not _COMPANION.search(name)
        for member in _members(File(f"{file.name}/{name}", size, opener), stack, depth + 1)
    ]
