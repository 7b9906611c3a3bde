"""Every notebook is committed clean, and runs top to bottom with quick=True."""

from pathlib import Path

import nbformat
import papermill
import pytest

NOTEBOOKS = sorted((Path(__file__).parents[1] / "workflows").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in nbformat.read(notebook, 4).cells if cell.cell_type == "code"]


@each_notebook
def test_it_has_no_outputs_and_the_parameter_quick(notebook):
    assert not any(cell.outputs or cell.execution_count for cell in code_cells(notebook))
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
    complaints = [output.text for output in outputs if output.get("name") == "stderr"]
    assert [text for text in complaints if "warning" in text.lower()] == []
