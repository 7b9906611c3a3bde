"""Write a commented workflow file to start from."""

import argparse
import shlex
from pathlib import Path

from optran_xr.errors import InputError
from optran_xr.shipped import shipped_folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", nargs="?", default="workflow.yaml", help="default: %(default)s"
    )


def main(args: argparse.Namespace) -> int:
    file = Path(args.file).expanduser()
    if file.is_dir() or not file.suffix:
        file /= "workflow.yaml"
    if file.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"A workflow's name must end in .yaml, not {file.name!r}.")
    if file.exists():
        raise InputError(f"{file} exists already. Give another name.")
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_bytes((shipped_folder("workflows") / "starter.yaml").read_bytes())
    print(f"Wrote {file}. Edit it, or try it as it is: optran run {shlex.quote(str(file))}")
    return 0
