"""Write a commented workflow file to start from, or copy out the examples."""

import argparse
import shlex
from pathlib import Path

from optran_xr.atomic_writes import local_path
from optran_xr.errors import InputError
from optran_xr.package_data import shipped_folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_mutually_exclusive_group().add_argument
    add("file", metavar="FILE", nargs="?", help="default: workflow.yaml")
    add(
        "--examples",
        metavar="DIR",
        nargs="?",
        const="workflows",
        help="copy the example workflows and notebooks into DIR (default: %(const)s)",
    )


def main(args: argparse.Namespace) -> int:
    if args.examples is None:
        _write_starter(Path(args.file or "workflow.yaml").expanduser())
    else:
        _copy_examples(Path(args.examples).expanduser())
    return 0


def _write_starter(file: Path) -> None:
    if file.is_dir() or not file.suffix:
        file /= "workflow.yaml"
    if file.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"A workflow's name must end in .yaml, not {file.name!r}.")
    if not _copied(shipped_folder("workflows") / "starter.yaml", file):
        raise InputError(f"{file} exists already. Give another name.")
    print(f"Wrote {file}. Edit it, or try it as it is: optran run {shlex.quote(str(file))}")


def _copy_examples(folder: Path) -> None:
    for example in sorted(shipped_folder("workflows").glob("[!.]*.*")):
        file = folder / example.name
        print(f"Wrote {file}" if _copied(example, file) else f"Kept your {file}")


def _copied(source: Path, target: Path) -> bool:
    local_path(target).parent.mkdir(parents=True, exist_ok=True)
    try:
        with target.open("xb") as stream:
            stream.write(source.read_bytes())
    except FileExistsError:
        return False
    return True
