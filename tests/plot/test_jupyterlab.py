"""Plots in a real JupyterLab stay drawn when cells are run again and the page is reloaded."""

import json
import os
import subprocess
import sys
import time

import nbformat
import pytest
from playwright.sync_api import expect

import optran_xr as ox
from tests.plot.helpers import crowd_result

CELLS = [
    "import optran_xr as ox\nresult = ox.open_result('result.zarr').compute()",
    "ox.plot.over_time(result)",
    "ox.plot.assignment_map(result, frames=3)",
]
SETTINGS = [
    "--no-browser",
    "--allow-root",
    "--ip=127.0.0.1",
    "--port=0",
    "--log-level=ERROR",
    "--expose-app-in-browser",
    "--LabApp.news_url=None",
    "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    "--LabApp.extension_manager=readonly",
]
TITLES = "[...window.Bokeh?.index?.all_views() ?? []].map(view => view.model.title?.text).join()"


@pytest.fixture
def lab(tmp_path):
    """The address of the notebook, in a JupyterLab of its own."""
    ox.save(crowd_result(dated=True), tmp_path / "result.zarr")
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    cells = [nbformat.v4.new_code_cell(source) for source in CELLS]
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=kernel), tmp_path / "plots.ipynb")
    homes = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    environment = os.environ | dict.fromkeys(homes, str(tmp_path / "home"))
    command = [sys.executable, "-m", "jupyterlab", *SETTINGS]
    with subprocess.Popen(command, cwd=tmp_path, env=environment) as server:
        try:
            while not list(tmp_path.glob("home/jpserver-*.html")):
                assert server.poll() is None
                time.sleep(0.2)
            info = json.loads(next(tmp_path.glob("home/jpserver-*.json")).read_text())
            yield f"{info['url']}lab/tree/plots.ipynb?token={info['token']}"
        finally:
            server.terminate()


def run(page, command):
    page.evaluate("async name => { await jupyterapp.commands.execute(name) }", command)


def wait_for_kernel(page):
    kernel = "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel"
    page.wait_for_function(f"{kernel}?.status == 'idle'")


def select(page, place):
    page.evaluate(f"jupyterapp.shell.currentWidget.content.activeCellIndex = {place}")


def save_and_reload(page):
    run(page, "docmanager:save")
    page.reload()
    wait_for_kernel(page)


def expect_plots(page, *places):
    for place in places:
        expect(page.locator(".jp-CodeCell").nth(place).locator("canvas").first).to_be_visible()


@pytest.mark.slow
def test_plots_stay_drawn_and_play(lab, browser_page):
    page, *_ = browser_page
    page.set_viewport_size({"width": 1300, "height": 1800})
    page.goto(lab)
    wait_for_kernel(page)
    run(page, "notebook:run-all-cells")
    expect_plots(page, 1, 2)

    select(page, 1)
    run(page, "notebook:run-cell")
    save_and_reload(page)
    expect_plots(page, 1, 2)
    page.get_by_role("button", name="Play").click()
    page.wait_for_function(f"{TITLES}.includes('00:05:00')")

    run(page, "notebook:clear-all-cell-outputs")
    save_and_reload(page)
    run(page, "notebook:run-all-cells")
    expect_plots(page, 1, 2)

    select(page, 1)
    run(page, "notebook:delete-cell")
    select(page, 1)
    run(page, "notebook:run-cell")
    save_and_reload(page)
    expect_plots(page, 1)
