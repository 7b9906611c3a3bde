"""The controller's examples in docs/simulators.md run as written."""

import re
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

import optran_xr as ox

PAGE = Path(__file__).parents[2] / "docs" / "simulators.md"


def run_example(marker):
    blocks = re.findall(r"^```python\n(.*?)^```", PAGE.read_text("utf-8"), re.M | re.S)
    (source,) = [block for block in blocks if marker in block]
    exec(source, names := {})
    return names


class Cell(NamedTuple):
    xy: tuple


class Street:
    """A small simulator: five users walk past two cells."""

    def __init__(self):
        self.now, self.done, self.reported = 0.0, False, []
        self.walkers = [SimpleNamespace(name=f"u{i}", xy=[-i, 0], cell=None) for i in range(5)]

    def cells(self):
        return [Cell((0, 1)), Cell((10, 1))]

    def users(self):
        return self.walkers

    def rate(self, user, cell):
        return 1e7 / (1 + np.hypot(*np.subtract(user.xy, cell.xy)))

    def connect(self, user, cell):
        user.cell = cell

    def advance(self, period):
        self.reported.append([self.cells().index(u.cell) if u.cell else -2 for u in self.walkers])
        self.now += period
        self.done = self.now >= 8
        for user in self.walkers:
            user.xy[0] += 2 * period


def test_the_first_example():
    assert run_example('"cy"')["step"].handovers == [("bob", 0, 1)]


def test_the_loop_for_another_simulator():
    street = Street()
    history = run_example("def run(simulator")["run"](street)
    np.testing.assert_array_equal(history["assignment"][0], street.reported)
    assert history["handovers"].sum() > 0
    ox.verify(history)
