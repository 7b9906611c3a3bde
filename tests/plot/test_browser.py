"""The report and the app in real Chromium."""

import re
import signal
import socket
import subprocess
import sys

import pytest
from playwright.sync_api import expect

import optran_xr as ox
from optran_xr.cli import main
from tests.plot.helpers import (
    MARKUP,
    crowd_result,
    handover_sweep,
    radio_result,
    two_band_result,
    with_markup,
)

# The view of the first map, and that of its stations.
FIND_MAP = """
const views = [...Bokeh.index.all_views()];
const stations = views.find(view => view.model.data_source?.data.load !== undefined);
const map = stations?.plot_view;
"""


@pytest.fixture
def page(browser_page):
    """A page that must log no error, and ask for nothing but files and loopback."""
    page, errors, outside = browser_page
    yield page
    assert (errors, outside) == ([], [])


@pytest.fixture
def view(tmp_path):
    """Starts `optran view` on a result and gives its address; Ctrl-C must end it quietly."""
    started = []

    def start(result):
        ox.save(result, tmp_path / "result.zarr")
        command = [sys.executable, "-m", "optran_xr", "view", tmp_path, "--no-browser"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen(command, **pipes))
        return re.search(r"http://127\.0\.0\.1:\d+/", started[0].stdout.readline())[0]

    yield start
    for server in started:
        server.send_signal(signal.SIGINT)
        try:
            assert (server.communicate(timeout=60)[1], server.returncode) == ("", 0)
        finally:
            server.kill()


def wait_for_map(page, title):
    expect(page.locator(".bk-Div", has_text=title).first).to_be_visible()
    page.wait_for_function(f"() => {{ {FIND_MAP} return map?.is_idle; }}")


def on_map(page, expression):
    return page.evaluate(f"() => {{ {FIND_MAP} return {expression}; }}")


def each_tab(page):
    """Opens the report's tabs in turn, and gives each once its plots are drawn."""
    for label, section in zip(
        page.locator(".tabs > label").all(), page.locator(".tabs > section").all(), strict=True
    ):
        label.click()
        for figure in section.locator("figure").all():
            expect(figure.locator("canvas").first).to_be_visible()
        yield section


def check_slider_and_hover(page):
    wait_for_map(page, "00:03:00")
    picture = "map.export('png').canvas.toDataURL()"
    before = on_map(page, picture)
    assert on_map(page, "stations.model.data_source.get_length()") == 5
    page.locator(".noUi-handle").first.press("Home")
    wait_for_map(page, "00:00:00")
    page.wait_for_function(f"old => {{ {FIND_MAP} return {picture} != old; }}", arg=before)
    page.wait_for_function(
        f"() => {{ {FIND_MAP} return stations.model.data_source.get_length() == 3; }}"
    )

    on_map(page, "map.el.scrollIntoView()")
    columns = "[...stations.model.data_source.data.{}]"
    data = {name: on_map(page, columns.format(name)) for name in ("x", "y", "station")}
    at = data["station"].index(MARKUP)
    x = f"map.el.getBoundingClientRect().x + map.frame.x_scale.compute({data['x'][at]})"
    y = f"map.el.getBoundingClientRect().y + map.frame.y_scale.compute({data['y'][at]})"
    page.mouse.move(on_map(page, x), on_map(page, y), steps=5)
    expect(page.locator(".bk-tooltip-content", has_text="load/capacity")).to_contain_text(MARKUP)
    assert page.locator("b", has_text=re.compile("^x")).count() == 0

    page.get_by_role("button", name="Play").first.click()
    wait_for_map(page, "00:02:00")
    page.get_by_role("button", name="Pause").click()


@pytest.mark.slow
def test_the_report(page, tmp_path):
    path = ox.plot.write_report(with_markup(crowd_result(dated=True)), tmp_path / "report.html")
    page.goto(path.as_uri())
    check_slider_and_hover(page)
    for section in each_tab(page):
        if section.locator("h2").text_content() in ("Load", "Provenance"):
            expect(section.get_by_role("cell", name=MARKUP, exact=True)).to_be_visible()


@pytest.mark.slow
@pytest.mark.parametrize("make", [radio_result, handover_sweep])
def test_the_report_fits_a_phone(make, page, tmp_path):
    page.set_viewport_size({"width": 375, "height": 700})
    page.goto(ox.plot.write_report(make(), tmp_path / "report.html").as_uri())
    wait_for_map(page, "terminals")
    overflowing = "[...document.querySelectorAll('html, .wide, figure')].filter(each => "
    overflowing += "each.scrollWidth > each.clientWidth).map(each => each.outerHTML.slice(0, 80))"
    for _ in each_tab(page):
        assert page.evaluate(overflowing) == []


@pytest.mark.slow
def test_the_reader_chooses_a_band(page, tmp_path):
    page.goto(ox.plot.write_report(two_band_result(), tmp_path / "report.html").as_uri())
    wait_for_map(page, "90 terminals")
    page.locator("select").first.select_option("Band high")
    wait_for_map(page, "fair, high")
    shown = on_map(page, "[...stations.model.data_source.data.station]")
    assert shown == [name for name in two_band_result().station.values if "high" in name]


@pytest.mark.slow
def test_tiles_are_asked_for_where_the_trace_is(browser_page, tmp_path):
    page, _, outside = browser_page
    result = crowd_result().assign_attrs(crs="+proj=laea +lat_0=40 +lon_0=-74")
    with page.expect_event("requestfailed") as refused:  # the fixture lets nothing out
        page.goto(ox.plot.write_report(result, tmp_path / "report.html", tiles=True).as_uri())
    zoom, column, _ = map(int, re.findall(r"\d+", refused.value.url))
    assert all(url.startswith("https://tile.openstreetmap.org/") for url in outside)
    assert abs(column - 2**zoom * (180 - 74) / 360) < 6


@pytest.mark.slow
def test_the_app(view, page):
    page.goto(view(with_markup(crowd_result(dated=True))))
    check_slider_and_hover(page)
    page.get_by_label("Side by side with").select_option("nearest (ignores capacity)")
    wait_for_map(page, "of 120 differ")
    for tab in (
        "Findings",
        "Links",
        "Over time",
        "Load",
        "Trade-offs",
        "Provenance",
        "Map",
    ):
        page.locator(".bk-tab", has_text=tab).click()
        if tab in ("Load", "Provenance"):
            expect(page.get_by_role("cell", name=MARKUP, exact=True)).to_be_visible()
    page.locator(".noUi-handle").first.press("End")
    wait_for_map(page, "00:05:00")


@pytest.mark.slow
def test_the_app_reaches_every_run_of_a_sweep(view, page):
    page.goto(view(handover_sweep()))
    page.locator(".bk-tab", has_text="Findings").click()
    page.get_by_label("Run").select_option("handover_cost = 10000000")
    expect(page.get_by_text("plus handover costs")).to_be_visible()


def test_view_refuses_what_it_cannot_serve(tmp_path, capsys):
    assert main(["view", str(tmp_path / "missing")]) == 1
    assert "does not exist" in capsys.readouterr().err
    ox.save(crowd_result(), tmp_path / "result.zarr")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        assert main(["view", str(tmp_path), "--no-browser", "--port", port]) == 1
    assert f"port {port}" in capsys.readouterr().err
