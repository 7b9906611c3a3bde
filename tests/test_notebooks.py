"""Every notebook shows its outputs without being run, and runs top to bottom with quick=True."""

import re
from pathlib import Path

import nbformat
import papermill
import pytest

NOTEBOOKS = sorted((Path(__file__).parents[1] / "workflows").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in nbformat.read(notebook, 4).cells if cell.cell_type == "code"]


@each_notebook
def test_it_keeps_small_static_outputs_and_has_the_parameter_quick(notebook):
    cells, text = code_cells(notebook), notebook.read_text("utf-8")
    outputs = [output for cell in cells for output in cell.outputs]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert any("image/png" in output.get("data", ()) for output in outputs)
    assert notebook.stat().st_size < 1_000_000
    assert not re.search(
        r"<script|javascript|\"/(tmp|home|root|work|Users)/| /(tmp|home|work)/", text
    )
    assert papermill.inspect_notebook(notebook)["quick"]["default"] == "False"


@pytest.mark.slow
@each_notebook
def test_it_runs_and_draws(notebook, tmp_path):
    executed = tmp_path / notebook.name
    papermill.execute_notebook(
        notebook, executed, {"quick": True}, cwd=tmp_path, progress_bar=False, start_timeout=300
    )
    outputs = [output for cell in code_cells(executed) for output in cell.outputs]
    kinds = {kind for output in outputs for kind in output.get("data", ())}
    assert kinds & {"application/vnd.holoviews_exec.v0+json", "image/png"}
    shown = [output.data for output in outputs if output.output_type == "execute_result"]
    assert [
        data for data in shown if list(data) == ["text/plain"] and data["text/plain"][0] == ":"
    ] == []
    complaints = [output.text for output in outputs if output.get("name") == "stderr"]
    assert [text for text in complaints if "warning" in text.lower()] == []
