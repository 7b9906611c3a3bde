"""A file whose bytes can be read, with its compression recognised by content."""

import atexit
import bz2
import gzip
import lzma
import re
import shutil
import sys
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

import pyarrow as pa
from tqdm import tqdm

from optran_xr.errors import InputError

HEAD_BYTES = 1 << 16
Opener = Callable[[], AbstractContextManager[IO[bytes]]]
Decompressors = dict[bytes, Callable[..., Any]]  # by the first bytes of a file
_DECOMPRESSORS: Decompressors = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    b"\x28\xb5\x2f\xfd": partial(pa.CompressedInputStream, compression="zstd"),
    **{b"BZh%d" % level: bz2.open for level in range(1, 10)},
}
# Arrow's gzip is faster and releases the GIL, but gives no bytes of a damaged block.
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


def scratch_folder() -> Path:
    """A private folder that is removed when Python exits, at the latest."""
    folder = tempfile.mkdtemp(prefix="optran-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def progress_bar(wanted: bool | None, **settings: Any) -> tqdm:
    """A bar on standard error. By default it appears after 2 s, in a terminal or a notebook."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    shown = watched if wanted is None else wanted
    return tqdm(disable=not shown, delay=0 if wanted else 2, leave=False, **settings)


@dataclass
class File:
    """One file, or one member of an archive."""

    name: str
    size: int
    open_stored: Opener  # the bytes as they are stored, perhaps compressed
    local_path: str | None = None
    on_progress: Callable[[int], object] | None = None
    sidecars: "dict[str, File]" = field(default_factory=dict)  # of a shapefile, by ending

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
        """The decompressed bytes, for formats that need random access."""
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
