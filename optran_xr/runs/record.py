"""The inputs and versions that a run had, so that a repeat can say what is different now.

The record ends a run's workflow.yaml as comments. It is no part of what the workflow asks for, and
it reaches a colleague who is sent that file without the result.
"""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from optran_xr.storage import layout
from optran_xr.storage.provenance import library_versions
from optran_xr.storage.store import RESULT_NAME

_TITLE = "\n# What this run was made from. A repeat says what is different.\n"
_LINE = re.compile(r"^# (input|version) (.+): (\S+)\s*$", re.MULTILINE)
_NAMES_SHOWN = 6


@dataclass(frozen=True)
class RunRecord:
    """A checksum for each input, and a version for each package."""

    inputs: Mapping[str, str]
    versions: Mapping[str, str]

    @classmethod
    def now(cls, inputs: Mapping[str, str]) -> Self:
        return cls(inputs, json.loads(library_versions()))

    @classmethod
    def of_workflow(cls, file: Path) -> Self | None:
        """That of a run's workflow.yaml. Release 0.1 kept it only in the result beside the file."""
        text = file.read_text("utf-8", errors="replace") if file.is_file() else ""
        if lines := _LINE.findall(text.partition(_TITLE)[2]):
            inputs, versions = (
                {name: value for kind, name, value in lines if kind == wanted}
                for wanted in ("input", "version")
            )
            return cls(inputs, versions)
        attrs = layout.read_attrs(file.parent / RESULT_NAME) or {}
        if attrs.get("workflow") != text:
            return None
        return cls(json.loads(attrs["input_checksums"]), json.loads(attrs["versions"]))

    def as_comments(self) -> str:
        inputs = [
            f"# input {' '.join(name.split())}: {self.inputs[name]}\n" for name in self.inputs
        ]
        versions = [f"# version {name}: {version}\n" for name, version in self.versions.items()]
        return "".join([_TITLE, *inputs, *versions])

    def differences(self, recorded: "RunRecord") -> list[str]:
        """A sentence on the inputs and one on the versions, where they are not as recorded."""
        changed = [
            name for name, old in recorded.inputs.items() if self.inputs.get(name, old) != old
        ]
        more = len(changed) - _NAMES_SHOWN
        inputs = ", ".join(changed[:_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")
        versions = ", ".join(
            f"{name} was {old} and is now {self.versions[name]}"
            for name, old in recorded.versions.items()
            if self.versions.get(name, old) != old
        )
        found = {"inputs": inputs, "versions": versions}
        return [
            f"These {kind} differ from the recorded ones: {s}." for kind, s in found.items() if s
        ]


def without_record(text: str) -> str:
    """The text of a workflow.yaml, less the lines of its record."""
    before, _, after = text.partition(_TITLE)
    return before + _LINE.sub("", after).strip()
