"""A run's folder: who may use it, what in it is ours, and whether it holds this same run."""

import hashlib
import json
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from filelock import FileLock, Timeout

from optran_xr.atomic_writes import DRAFT, UNFINISHED_FILE, local_path, written_whole
from optran_xr.errors import InputError
from optran_xr.runs.functions import with_functions
from optran_xr.runs.record import without_record
from optran_xr.runs.workflow import Workflow
from optran_xr.runs.workflow_file import as_plain, as_yaml, read_workflow, was_emitted
from optran_xr.schema import check_format
from optran_xr.storage import layout
from optran_xr.storage.stamps import STORE_ID
from optran_xr.storage.store import RESULT_NAME

_DIFFERENCES_SHOWN = 6
# The order of these mappings is that of the result's axes, so it is part of the run.
_ORDERED = ("solvers", "sweep", "sweep.radio", "sweep.network")
_REPORT_TITLE = b"<title>Assignment report</title>"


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
            self.report: self.has_report(),
        }
        for path, is_ours in ours.items():
            if path.exists() and not is_ours:
                raise InputError(
                    f"{path} was not written by `optran run`, which would replace it. Move it "
                    "away, or choose another --out."
                )

    def has_report(self, tiles: bool | None = None) -> bool:
        """Whether report.html is as a run wrote it, and if that matters, with or without tiles."""
        attrs = self.stored_attrs() or {}
        if not self.report.is_file() or tiles not in (None, attrs.get("report_tiles", False)):
            return False
        if "reports" in attrs or STORE_ID in attrs:
            return _digest(self.report) in attrs.get("reports", ())
        # The store is gone, or is from a release that kept no record.
        with self.report.open("rb") as stream:
            return _REPORT_TITLE in stream.read(1000) and was_emitted(self.workflow)

    @contextmanager
    def new_report(self, tiles: bool) -> Iterator[Path]:
        """Yield where to write the report.

        The store records the checksums of the old and the new report before the new one takes its
        name. So whichever of them a kill leaves behind is still recognised as a run's own.
        """
        with written_whole(self.report) as draft:
            yield draft
            known = [_digest(file) for file in (self.report, draft) if file.is_file()]
            layout.update_attrs(self.result, reports=known)
        layout.update_attrs(self.result, report_tiles=tiles)

    def keeps_workflow(self, request: Workflow, text: str) -> bool:
        """Whether the user has edited workflow.yaml, which is then kept and must match the run."""
        if not self.workflow.is_file():
            return False
        found = self.workflow.read_text("utf-8", errors="replace")
        if found in (text, (self.stored_attrs() or {}).get("workflow")):
            return False
        with suppress(InputError):
            edited = read_workflow(self.workflow)
            if self.stored_attrs() is None and without_record(found) in (
                as_yaml(edited, self.path),
                as_yaml(edited),  # release 0.1 wrote absolute paths
            ):
                return False
            if as_plain(edited.with_solvers()) == as_plain(request):
                return True
        raise InputError(
            f"{self.workflow} has changes that this run would replace. Run that file as it is, "
            "move it away, or choose another --out."
        )

    def differences(self, wanted: Mapping[str, Any]) -> list[str]:
        """How the stored run differs from one with these attributes."""
        stored = self.stored_attrs() or {}
        check_format(stored.get("format_version"), str(self.result))
        if "workflow" not in stored:
            return ["it was not made by `optran run`"]
        before, now = (_settings(attrs["workflow"]) for attrs in (stored, wanted))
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


def without_runs(files: list[Path]) -> list[Path]:
    """The files of an input, less what a run whose folder lies among them has written."""
    runs = [RunFolder(file.parent) for file in files if file.name == "workflow.yaml"]
    runs = [run for run in runs if was_emitted(run.workflow)]
    ours = {path for run in runs for path in (run.result, run.report, run.workflow)}
    return [
        file
        for file in files
        if not any(path in ours or path.name.endswith(DRAFT) for path in (file, *file.parents))
    ]


@contextmanager
def claimed(path: str | Path) -> Iterator[RunFolder]:
    """The folder, for this process alone. The system frees the lock when its holder dies."""
    folder = local_path(path, "--out")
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


def _digest(file: Path) -> str:
    return hashlib.sha256(file.read_bytes()).hexdigest()


def _settings(workflow: str) -> dict[str, object]:
    """Every value in a workflow's text, by its dotted key. A function is known by its name."""
    content = yaml.safe_load(workflow)
    return _flat(content | {"solvers": with_functions(content["solvers"], lambda _, name: name)})


def _flat(content: object, prefix: str = "") -> dict[str, object]:
    if isinstance(content, list) and any(isinstance(each, dict) for each in content):
        content = dict(enumerate(content))
    if not isinstance(content, dict):
        return {prefix[1:]: content}
    order: dict[str, object] = {prefix[1:]: list(content)} if prefix[1:] in _ORDERED else {}
    return order | {
        name: value
        for key, each in content.items()
        for name, value in _flat(each, f"{prefix}.{key}").items()
    }
