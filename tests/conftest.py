import os

import pytest


@pytest.fixture
def seeds():
    """Seeds for a property test. OPTRAN_SEEDS=50 tries fifty times as many."""
    return lambda count: range(count * int(os.environ.get("OPTRAN_SEEDS", "1")))
