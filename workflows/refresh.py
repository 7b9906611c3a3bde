"""Run notebooks of this folder, and store their outputs with static pictures.

    python workflows/refresh.py [NAME ...]

A live plot needs megabytes of script and a trusted notebook. A picture shows anywhere.
"""

import os
import re
import sys
from base64 import b64decode, b64encode
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
from nbclient import NotebookClient
from PIL import Image

HERE = Path(__file__).resolve().parent
LARGEST = 1_000_000
SETUP = """
import xarray
from optran_xr.plot.export import show_as_pictures

xarray.set_options(display_style="text")
show_as_pictures()
"""
STATIC = ("image/png", "text/html", "text/markdown", "text/plain")


def smaller(png: str) -> str:
    image = Image.open(BytesIO(b64decode(png))).convert("RGB")
    image.quantize(method=Image.Quantize.MAXCOVERAGE).save(
        packed := BytesIO(), "PNG", optimize=True
    )
    return b64encode(packed.getvalue()).decode()


def is_static(output: nbformat.NotebookNode) -> bool:
    data = output.get("data", {})
    scripted = any("javascript" in kind or "holoviews" in kind for kind in data)
    return not scripted and not re.search("<script", data.get("text/html", ""))


def stored(output: nbformat.NotebookNode, folders: dict[str, str]) -> nbformat.NotebookNode:
    """The output with a small picture, and without the paths of this machine."""

    def anywhere(text: str) -> str:
        for folder, name in folders.items():
            text = text.replace(folder + os.sep, name)
        return text

    if "text" in output:
        output.text = anywhere(output.text)
    elif "image/png" in output.data:
        output.update(data={"image/png": smaller(output.data["image/png"])}, metadata={})
    else:
        output.data = {kind: anywhere(output.data[kind]) for kind in STATIC if kind in output.data}
    return output


def refresh(path: Path) -> None:
    notebook = nbformat.read(path, 4)
    metadata = dict(notebook.metadata)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(SETUP))
    with TemporaryDirectory() as scratch:
        where = {"metadata": {"path": scratch}}
        client = NotebookClient(notebook, resources=where, record_timing=False, startup_timeout=300)
        client.coalesce_streams = True
        client.execute()
    del notebook.cells[0]
    notebook.metadata = nbformat.from_dict(metadata)
    folders = {scratch: "", sys.prefix: "", str(HERE.parent): "", str(Path.home()): f"~{os.sep}"}
    if data := os.environ.get("OPTRAN_DATA"):
        folders = {data: f"data{os.sep}"} | folders
    for count, cell in enumerate((each for each in notebook.cells if "outputs" in each), 1):
        cell.outputs = [stored(output, folders) for output in cell.outputs if is_static(output)]
        for counted in (cell, *cell.outputs):
            if "execution_count" in counted:
                counted.execution_count = count
    if (size := len(nbformat.writes(notebook).encode())) > LARGEST:
        sys.exit(f"{path.name} would be {size:,} bytes, over {LARGEST:,}. Show fewer pictures.")
    nbformat.write(notebook, path)
    print(f"{path.name}: {size:,} bytes")


if __name__ == "__main__":
    named = [(HERE / Path(name).name).with_suffix(".ipynb") for name in sys.argv[1:]]
    for each in named or sorted(HERE.glob("*.ipynb")):
        refresh(each)
