"""Writing a file or a folder so that it appears whole or not at all."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

DRAFT = ".optran-draft"


@contextmanager
def drafted(target: Path) -> Iterator[Path]:
    """A free path on the disk of `target`. Whatever is left there is removed."""
    target.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(DRAFT, ".", target.parent, ignore_cleanup_errors=True) as folder:
        yield Path(folder) / target.name


def is_zarr_store(path: Path) -> bool:
    return any((path / mark).is_file() for mark in ("zarr.json", ".zgroup"))


def put_in_place(draft: Path, target: Path) -> None:
    """Replace `target`, which is never seen half removed. Of folders, only a Zarr store may go."""
    if is_zarr_store(target) or (target.is_file() and draft.is_dir()):
        with drafted(target) as old:
            target.rename(old)
            draft.rename(target)
    else:
        draft.replace(target)


@contextmanager
def written_whole(target: Path) -> Iterator[Path]:
    """A draft that takes the place of `target` if the block ends without an error."""
    with drafted(target) as draft:
        yield draft
        put_in_place(draft, target)
