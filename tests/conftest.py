import os
import signal

import pytest


@pytest.fixture
def seeds():
    """Seeds for a property test. OPTRAN_SEEDS=50 tries fifty times as many."""
    return lambda count: range(count * int(os.environ.get("OPTRAN_SEEDS", "1")))


@pytest.fixture(autouse=True, scope="session")
def _ctrl_c():
    """A shell starts background jobs with SIGINT ignored, and so would the processes we start."""
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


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
