"""Holds fixes in memory while they are few, and in temporary files when they are many."""

import shutil
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from optran_xr.traces.files import scratch_folder
from optran_xr.traces.fixes import FIX, Fixes

PART_SIZE = 1 << 20


def append(path: Path, fixes: Fixes) -> None:
    """Add fixes to the end of a file."""
    with path.open("ab") as stream:
        fixes.tofile(stream)


def concatenate(batches: list[Fixes]) -> Fixes:
    """Join batches as plain bytes, which NumPy does far faster than field by field."""
    return np.concatenate([np.empty(0, np.uint8)] + [b.view(np.uint8) for b in batches]).view(FIX)


class Spool:
    """Takes fixes in any order, and gives them back in parts that hold whole terminals."""

    def __init__(self) -> None:
        self.size = 0
        self._held: list[Fixes] = []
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

    def add(self, fixes: Fixes) -> None:
        """Take a batch."""
        self.size += len(fixes)
        self._held.append(fixes)
        if self.size > PART_SIZE:
            self._folder = self._folder or scratch_folder()
            append(self._folder / "all", concatenate(self._held))
            self._held = []

    def parts(self) -> Iterator[Fixes]:
        """Every part that is not empty. A terminal's fixes keep the order they came in."""
        if self._folder is None:
            self._held = self._held if len(self._held) == 1 else [concatenate(self._held)]
            yield from filter(len, self._held)
        else:
            for path in self._split(self._folder):
                yield np.fromfile(path, FIX)

    def rewrite(self, change: Callable[[Fixes], Fixes]) -> None:
        """Replace each part by what `change` makes of it."""
        if self._folder is None:
            self._held = [change(part) for part in self.parts()]
            self.size = sum(map(len, self._held))
        else:
            for path in self._split(self._folder):
                change(np.fromfile(path, FIX)).tofile(path)
            self.size = sum(path.stat().st_size for path in self._paths) // FIX.itemsize

    def _split(self, folder: Path) -> list[Path]:
        if not self._paths:
            count = -(-self.size // PART_SIZE)
            self._paths = [folder / str(part) for part in range(count)]
            with (folder / "all").open("rb") as stream:
                while len(fixes := np.fromfile(stream, FIX, PART_SIZE)):
                    part = fixes["terminal"] % count
                    ends = np.cumsum(np.bincount(part, minlength=count))
                    grouped = np.split(fixes.take(np.argsort(part, kind="stable")), ends[:-1])
                    for path, group in zip(self._paths, grouped, strict=True):
                        append(path, group)
            (folder / "all").unlink()
        return [path for path in self._paths if path.stat().st_size]
