import logging

import pytest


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
