import os

import pytest


@pytest.fixture
def seeds():
    """Seeds for a property test. OPTRAN_SEEDS=50 tries fifty times as many."""
    return lambda count: range(count * int(os.environ.get("OPTRAN_SEEDS", "1")))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _without_skips((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _without_skips((yield))


def _without_skips(report):
    """With OPTRAN_NO_SKIPS set, whatever skips has failed: nothing should be missing."""
    if report.skipped and os.environ.get("OPTRAN_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"No test may skip here: {report.longrepr}"
    return report
