"""Holds records in memory while they are few, and in temporary files when they are many."""

import shutil
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from optran_xr.errors import InputError
from optran_xr.traces.files import scratch_folder
from optran_xr.traces.fixes import FIX, Records

Change = Callable[[Records], Records]
HELD_SIZE = 1 << 20
# A part that fits in the processor's cache is worked on twice as fast.
PART_SIZE = 1 << 15
# More records than this do not travel in a dask graph: workers read them from a folder.
MOST_IN_GRAPH = 100_000


def append(path: Path, fixes: Records) -> None:
    """Add fixes to the end of a file."""
    with path.open("ab") as stream:
        fixes.tofile(stream)


def concatenate(batches: list[Records], dtype: np.dtype = FIX) -> Records:
    """Join batches as plain bytes, which NumPy does far faster than field by field."""
    as_bytes = [batch.view(np.uint8) for batch in batches]
    return np.concatenate([np.empty(0, np.uint8), *as_bytes]).view(dtype)


class Spool:
    """Takes fixes in any order, and gives them back in parts that hold whole terminals."""

    def __init__(self, dtype: np.dtype = FIX) -> None:
        self.dtype, self.size = dtype, 0
        self._held: list[Records] = []
        self._grouped = False
        self._folder: Path | None = None
        self._paths: list[Path] = []

    def __enter__(self) -> "Spool":
        return self

    def __exit__(self, *error: object) -> None:
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)

    @property
    def on_disk(self) -> bool:
        """Whether the fixes outgrew memory."""
        return self._folder is not None

    def add(self, fixes: Records) -> None:
        """Take a batch."""
        self.size += len(fixes)
        self._held.append(fixes)
        if self.size > HELD_SIZE:
            self._folder = self._folder or scratch_folder()
            append(self._folder / "all", concatenate(self._held, self.dtype))
            self._held = []

    def parts(self) -> Iterator[Records]:
        """Every part, none empty, by terminal. A terminal's fixes keep the order they came in."""
        if self._folder is None:
            if not self._grouped:
                self._held, self._grouped = (
                    list(_by_terminal(concatenate(self._held, self.dtype))),
                    True,
                )
            yield from filter(len, self._held)
        else:
            for path in self._split(self._folder):
                yield from _by_terminal(np.fromfile(path, self.dtype))

    def rewrite(self, change: Change, prepare: Change | None = None) -> None:
        """Replace each part by `change(prepare(part))`. `prepare` runs ahead, in other threads."""

        def changed(parts: Iterator[Records]) -> list[Records]:
            if prepare is None or self.size <= PART_SIZE:
                return [change(prepare(part) if prepare else part) for part in parts]
            with ThreadPoolExecutor(2, "optran-read") as pool:
                return [change(part) for part in pool.map(prepare, parts)]

        if self._folder is None:
            self._held = changed(self.parts())
            self.size = sum(map(len, self._held))
        else:
            for path in self._split(self._folder):
                parts = changed(_by_terminal(np.fromfile(path, self.dtype)))
                concatenate(parts, self.dtype).tofile(path)
            self.size = sum(path.stat().st_size for path in self._paths) // self.dtype.itemsize

    def _split(self, folder: Path) -> list[Path]:
        if not self._paths:
            count = -(-self.size // HELD_SIZE)
            self._paths = [folder / str(part) for part in range(count)]
            with (folder / "all").open("rb") as stream:
                while len(fixes := np.fromfile(stream, self.dtype, HELD_SIZE)):
                    order, ends = _grouping(fixes["terminal"] % count, count)
                    for path, rows in zip(self._paths, np.split(order, ends[:-1]), strict=True):
                        append(path, fixes.take(rows))
            (folder / "all").unlink()
        return [path for path in self._paths if path.stat().st_size]


class Shelf:
    """Finished records and an index to them: in memory, or in a folder that local workers read."""

    def __init__(self, dtype: np.dtype, index_dtype: np.dtype, source: Spool, lazy: bool) -> None:
        self.dtype, self.size = dtype, 0
        on_disk = source.size > MOST_IN_GRAPH and (lazy or source.on_disk)
        self.folder = scratch_folder() if on_disk else None
        self._held: list[Records] = []
        self._index = np.empty(0, index_dtype)

    def add(self, records: Records) -> int:
        """Append records, and give the row of the first."""
        if self.folder:
            append(self.folder / "records", records)
        else:
            self._held.append(records)
        self.size += len(records)
        return self.size - len(records)

    def closed(self, index: Records) -> "Shelf":
        """The shelf with its index, ready to be read."""
        if self.folder:
            index.tofile(self.folder / "index")
        else:
            self._held, self._index = [concatenate(self._held, self.dtype)], index
        return self

    def arrays(self) -> tuple[Records, Records]:
        """The records and the index."""
        if self.folder is None:
            return self._held[0], self._index
        if not self.folder.is_dir():
            raise InputError(
                f"This trace's fixes are in {self.folder}, which only the machine that opened it "
                "can read, and only until that Python exits. Write it to shared storage with "
                "`optran convert FILE trace.zarr` or to_zarr(), and open that."
            )
        files = {"records": self.dtype, "index": self._index.dtype}
        records, index = (
            np.memmap(self.folder / name, mode="r").view(dtype) for name, dtype in files.items()
        )
        return records, index

    def discard(self) -> None:
        """Remove the folder, when nothing will read it again."""
        if self.folder:
            shutil.rmtree(self.folder)


def _grouping(keys: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The stable order of keys below `count`, and where each key's run ends in it."""
    narrow = keys.astype(np.min_scalar_type(count))  # up to 16 bits, NumPy sorts in linear time
    return np.argsort(narrow, kind="stable"), np.cumsum(np.bincount(narrow, minlength=count))


def _by_terminal(fixes: Records) -> Iterator[Records]:
    if len(fixes):
        order, ends = _grouping(fixes["terminal"], int(fixes["terminal"].max()) + 1)
        cuts = ends[np.flatnonzero(np.diff(ends // PART_SIZE, prepend=0))]
        yield from (fixes.take(rows) for rows in np.split(order, cuts) if len(rows))
