"""The chunk files of one stored variable, written and read with Zarr's codecs but not its arrays.

A Zarr array fills in a missing chunk without a word, and holds the GIL for milliseconds on each
file, of which a run has some twenty for each chunk of time.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
from dask.base import tokenize
from numcodecs import CRC32C, Blosc, VLenUTF8
from zarr.codecs import BloscCodec, Crc32cCodec

from optran_xr.atomic_writes import UNFINISHED_FILE
from optran_xr.errors import VerificationError
from optran_xr.storage.stamps import Stamp

Index = tuple[int, ...]

# The same two codecs, as Zarr's metadata names them and as functions.
CODECS = (BloscCodec(cname="lz4", shuffle="shuffle"), Crc32cCodec())
_COMPRESSION, _CHECKSUM = Blosc("lz4", shuffle=Blosc.SHUFFLE), CRC32C(location="end")


@dataclass(frozen=True)
class ChunkFiles:
    """Where a variable's chunks lie, and their shape. It is small enough to go into every task."""

    folder: Path
    dims: tuple[str, ...]
    shape: Index
    chunk_shape: Index
    dtype: np.dtype[Any]
    stamp: Stamp

    @classmethod
    def of(cls, folder: Path) -> "ChunkFiles":
        try:
            stamp = Stamp.of_array(folder)
            metadata = json.loads((folder / "zarr.json").read_bytes())
            kind = metadata["data_type"]
            return cls(
                folder,
                tuple(metadata.get("dimension_names") or ()),
                tuple(metadata["shape"]),
                tuple(metadata["chunk_grid"]["configuration"]["chunk_shape"]),
                np.dtype(object if kind == "string" else kind).newbyteorder("<"),
                stamp,
            )
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            raise VerificationError(f"{folder / 'zarr.json'} is missing or damaged.") from None

    @property
    def counts(self) -> Index:
        """The number of chunks along each axis."""
        sizes = zip(self.shape, self.chunk_shape, strict=True)
        return tuple(-(-size // length) if size else 0 for size, length in sizes)

    def indices(self, chunk: int | None = None) -> Iterator[Index]:
        """The index of every file, or of those in one chunk of time."""
        return product(
            *(
                [chunk] if dim == "time" and chunk is not None else range(count)
                for dim, count in zip(self.dims, self.counts, strict=True)
            )
        )

    def file(self, index: Index) -> Path:
        return self.folder.joinpath("c", *map(str, index))

    def region(self, index: Index) -> tuple[slice, ...]:
        """The part of the variable that a file holds."""
        return tuple(
            slice(place * length, min((place + 1) * length, size))
            for place, length, size in zip(index, self.chunk_shape, self.shape, strict=True)
        )

    def write(self, index: Index, block: np.ndarray) -> None:
        """Write one chunk. Its file appears whole or not at all."""
        self.stamp.check()
        is_text = self.dtype.kind == "O"
        whole = np.ascontiguousarray(block, self.dtype)
        if whole.shape != self.chunk_shape:
            whole = np.full(self.chunk_shape, "" if is_text else 0, self.dtype)
            whole[tuple(map(slice, block.shape))] = block
        plain = VLenUTF8().encode(whole.ravel()) if is_text else whole.ravel()
        file = self.file(index)
        file.parent.mkdir(parents=True, exist_ok=True)
        draft = file.with_suffix(f".{uuid4().hex}{UNFINISHED_FILE}")
        try:
            with draft.open("wb") as stream:
                stream.write(_CHECKSUM.encode(_COMPRESSION.encode(plain)))
            draft.replace(file)
        finally:
            draft.unlink(missing_ok=True)

    def read(self, block_id: Index) -> Any:
        """Read one chunk. If it is missing or damaged, the error names its snapshots."""
        try:
            packed = _CHECKSUM.decode(self.file(block_id).read_bytes())
            if self.dtype.kind == "O":
                whole = VLenUTF8().decode(_COMPRESSION.decode(packed)).reshape(self.chunk_shape)
            else:
                whole = np.frombuffer(_COMPRESSION.decode(packed), self.dtype)
                whole = whole.reshape(self.chunk_shape).copy()
        except FileNotFoundError:
            fault = "missing"
        except (ValueError, RuntimeError, IndexError):
            fault = "truncated or damaged"
        else:
            return whole[tuple(slice(span.stop - span.start) for span in self.region(block_id))]
        finally:
            self.stamp.check()
        span = self.region(block_id)[self.dims.index("time")]
        raise VerificationError(
            f"From snapshot {span.start} to {span.stop - 1}, the chunk of {self.folder.name} is "
            f"{fault}: {self.file(block_id)}. If `optran run` wrote it, run the same command "
            "again."
        )

    def lazy(self) -> Any:
        """The variable as a dask array."""
        return da.map_blocks(
            self.read,
            chunks=da.core.normalize_chunks(self.chunk_shape, self.shape),
            meta=np.empty((0,) * len(self.shape), self.dtype),
            name=f"read-{self.folder.name}-{tokenize(str(self.folder), self.stamp.mark)}",
        )

    def is_intact(self, index: Index) -> bool:
        """Whether the file is there and has its checksum, which is quicker to tell than to read."""
        try:
            _CHECKSUM.decode(self.file(index).read_bytes())
        except (FileNotFoundError, ValueError, RuntimeError, IndexError):
            return False
        return True
