import logging
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
PATIENCE_MS = 120_000


@pytest.fixture
def browser_page():
    """A page in Chromium, the errors that it logs, and its requests that were not let out."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("chromium is not on PATH")
    errors, outside = [], []

    def guard(route):
        if route.request.url.startswith(("file:", "http://127.0.0.1:")):
            route.continue_()
        else:
            outside.append(route.request.url)
            route.abort()

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        page = browser.new_page(viewport={"width": 1200, "height": 1500})
        page.set_default_timeout(PATIENCE_MS)
        expect.set_options(timeout=PATIENCE_MS)
        page.route("**/*", guard)
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        yield page, errors, outside
        browser.close()


@pytest.fixture(autouse=True)
def _no_complaints():
    """HoloViews reports a wrong option through param's logger, not as a warning."""
    records = []
    handler = logging.Handler(logging.WARNING)
    handler.emit = records.append
    loggers = [logging.getLogger(name) for name in ("param", "bokeh")]
    for logger in loggers:
        logger.addHandler(handler)
    yield
    for logger in loggers:
        logger.removeHandler(handler)
    assert [record.getMessage() for record in records] == []


@pytest.fixture
def undrawn(monkeypatch):
    """For tests of a report's words: it gets its captions, but no plot is rendered."""

    def caption(panel):
        return "<figure>", panel.opts.get(backend="bokeh").kwargs["title"], None

    monkeypatch.setattr("optran_xr.plot.page._figure", caption)
    monkeypatch.setattr("optran_xr.plot.report.player", lambda *_: "")
    monkeypatch.setattr("optran_xr.plot.sections._still", lambda *_: "")
