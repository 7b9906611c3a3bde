"""Draws the manual's pictures: python docs/images/draw.py

The picture of the report needs Chromium on PATH.
"""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from playwright.sync_api import sync_playwright

import optran_xr as ox

here = Path(__file__).parent
trace = ox.catalog["harbor"].read()
stations = ox.place_stations(trace, 8, capacity="peak", headroom=0.1)
ships = ox.assign(trace, stations, "peak", headroom=0.1, solvers=["optran", "nearest"])
ox.plot.save(ox.plot.difference_map(ships), here / "harbor.png", dpi=130)

capacity = ox.plot.utilisation(ships, solver="nearest") + ox.plot.prices(ships)
ox.plot.save(capacity.cols(1), here / "capacity.png", dpi=120)

walkers, cells = ox.scenarios.hetnet()
methods = ["fair", "strongest", "optran"]
rated = ox.assign(walkers, cells, radio=ox.Radio(), solvers=methods)
panels = (
    ox.plot.assignment_map(ships, time="2020-06-30 00:30").opts(
        title="optran: shortest links within capacity\nShips in New York harbor"
    )
    + ox.plot.assignment_map(rated, time=150, beneath="best_server").opts(
        title="fair: the best rates, shared fairly\nWalkers among sectors and small cells"
    )
    + ox.plot.cdf(rated).opts(
        title="Where rates matter, use fair\nThe same walkers",
        frame_width=600,
        frame_height=590,
        legend_position="top_left",
    )
)
ox.plot.save(panels, here / "answers.png", dpi=130, width=11)

loads = ox.plot.difference_map(rated, "fair", "strongest", time=150, colour="load")
ox.plot.save(loads, here / "load.png", dpi=110)

with TemporaryDirectory() as folder, sync_playwright() as playwright:
    report = ox.plot.write_report(ships, Path(folder, "report.html"))
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
    page = browser.new_page(viewport={"width": 1200, "height": 900})
    page.goto(report.as_uri())
    page.wait_for_function("Bokeh.documents[0]?.is_idle", timeout=120_000)
    page.screenshot(path=here / "report.png")
