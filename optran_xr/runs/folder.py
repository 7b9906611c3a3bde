"""A run's folder: who may use it, what in it is ours, and whether it holds this same run."""

import json
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from filelock import FileLock, Timeout

from optran_xr.atomic_writes import DRAFT, written_whole
from optran_xr.errors import InputError
from optran_xr.runs.workflow_file import HEADER
from optran_xr.schema import check_format
from optran_xr.storage import layout
from optran_xr.storage.chunkfiles import UNFINISHED_FILE
from optran_xr.storage.store import RESULT_NAME, local_path

# Values of a store's attribute `complete`.
FINISHED, UNFINISHED, REFUSED = 1, 0, -1

_DIFFERENCES_SHOWN = 6


@dataclass(frozen=True)
class RunFolder:
    path: Path

    @property
    def result(self) -> Path:
        return self.path / RESULT_NAME

    @property
    def report(self) -> Path:
        return self.path / "report.html"

    @property
    def workflow(self) -> Path:
        return self.path / "workflow.yaml"

    def stored_attrs(self) -> dict[str, Any] | None:
        return layout.read_attrs(self.result)

    def refuse_foreign_files(self) -> None:
        """Not even --overwrite replaces what a run did not write."""
        attrs = self.stored_attrs()
        ours = {
            self.workflow: was_emitted(self.workflow),
            self.result: attrs is not None
            or (self.result.is_dir() and not any(self.result.iterdir())),
            self.report: self.report.is_file()
            and ("workflow" in (attrs or ()) or was_emitted(self.workflow)),
        }
        for path, is_ours in ours.items():
            if path.exists() and not is_ours:
                raise InputError(
                    f"{path} was not written by `optran run`, which would replace it. Move it "
                    "away, or choose another --out."
                )

    def differences(self, wanted: Mapping[str, Any]) -> list[str]:
        """How the stored run differs from one with these attributes."""
        stored = self.stored_attrs() or {}
        check_format(stored.get("format_version"), str(self.result))
        if "workflow" not in stored:
            return ["it was not made by `optran run`"]
        before, now = (_flat(yaml.safe_load(attrs["workflow"])) for attrs in (stored, wanted))
        # An input is known by its content, so it may move.
        changes = [
            f"{key} was {before.get(key)!r:.60} and is now {now.get(key)!r:.60}"
            for key in before | now
            if before.get(key) != now.get(key) and key.rpartition(".")[2] != "path"
        ]
        before, now = (json.loads(attrs["input_checksums"]) for attrs in (stored, wanted))
        changes += [
            f"the content of {key} has changed" for key in now if before.get(key) != now[key]
        ]
        return changes

    def refusal(self, differences: list[str]) -> InputError:
        more = len(differences) - _DIFFERENCES_SHOWN
        listed = "; ".join(differences[:_DIFFERENCES_SHOWN]) + f"; and {more} more" * (more > 0)
        return InputError(
            f"{self.path} holds another run: {listed}. Pass --overwrite to replace it, or choose "
            "another --out."
        )

    def write_workflow(self, text: str) -> None:
        with written_whole(self.workflow) as draft:
            draft.write_text(text, encoding="utf-8")

    def remove_drafts(self) -> None:
        """Clear away what a killed run was in the middle of writing."""
        for folder in self.path.glob(f".*{DRAFT}"):
            shutil.rmtree(folder, ignore_errors=True)
        if self.stored_attrs() is not None:
            for file in self.result.rglob(f"*{UNFINISHED_FILE}"):
                file.unlink(missing_ok=True)


def was_emitted(file: Path) -> bool:
    """Whether this is the workflow.yaml of a run."""
    if not file.is_file():
        return False
    with file.open("rb") as stream:
        return stream.readline(len(HEADER) + 1).rstrip() == HEADER.encode().rstrip()


@contextmanager
def claimed(path: Any) -> Iterator[RunFolder]:
    """The folder, for this process alone. The system frees the lock when its holder dies."""
    folder = local_path(path)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--out must be a folder, but {folder} is a file.")
    made = [each for each in (folder, *folder.parents) if not each.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    lock_file = folder / ".optran.lock"
    lock = FileLock(lock_file, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"Another run is using {folder}. Wait for it or stop it, or choose another --out."
        ) from None
    try:
        yield RunFolder(folder)
    finally:
        unused = bool(made) and set(folder.glob("*")) <= {lock_file}
        lock.release()
        if unused:
            with suppress(OSError):
                lock_file.unlink(missing_ok=True)
                for each in made:
                    each.rmdir()


def _flat(content: Any, prefix: str = "") -> dict[str, Any]:
    if isinstance(content, list) and any(isinstance(each, dict) for each in content):
        content = dict(enumerate(content))
    if not isinstance(content, dict):
        return {prefix[1:]: content}
    return {
        name: value
        for key, each in content.items()
        for name, value in _flat(each, f"{prefix}.{key}").items()
    }
