"""ns-3's ascii mobility trace: a position and a velocity at each change of course."""

import math
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from optran_xr.traces.cleaning import sort_fixes
from optran_xr.traces.files import File
from optran_xr.traces.fixes import BATCH, Fixes, Reading, by_terminal
from optran_xr.traces.formats.paths import node_prefixes, path_fixes, settle_timeline
from optran_xr.traces.formats.table import names_from_paths
from optran_xr.traces.options import SECOND, instant
from optran_xr.traces.spool import Spool
from optran_xr.traces.text import NUMBER, numbered_lines, shown
from optran_xr.traces.units import SECONDS

_UNITS = SECONDS | {"ps": 1e-12, "fs": 1e-15}
_CHANGE = re.compile(
    rf"now=({NUMBER})(s|ms|us|ns|ps|fs|min|h|d)\s+node=(\d+)\s+"
    rf"pos=({NUMBER}):({NUMBER}):{NUMBER}\s+vel=({NUMBER}):({NUMBER}):{NUMBER}"
)


def is_ns3(head: str) -> bool:
    """Whether a file has ns-3's course changes."""
    return re.search(r"^[ \t]*now=\S+\s+node=", head, re.MULTILINE) is not None


def read(files: list[File], reading: Reading) -> Iterator[Fixes]:
    """The corners of every node's path. After its last change, a node keeps its course."""
    with Spool() as positions, Spool() as velocities:
        for file, prefix in zip(files, node_prefixes(names_from_paths(files)), strict=True):
            reading.enter(file.name)
            changes = _changes(file, prefix, reading)
            while batch := list(islice(changes, BATCH)):
                node, seconds, x, y, east, north, line = np.array(batch).T
                time = reading.nanoseconds(seconds, line.astype(int))
                reading.cover(int(time.min()), int(time.max()))
                positions.add(reading.fixes(node, time, x, y, line))
                velocities.add(reading.fixes(node, time, east, north, line))
        last = reading.span[1] if reading.span else 0
        until = max(last, instant(reading.options.end, "end", False, None) or 0) / SECOND
        for places, speeds in zip(positions.parts(), velocities.parts(), strict=True):
            nodes = (by_terminal(sort_fixes(part)) for part in (places, speeds))
            for own, course in zip(*nodes, strict=True):
                yield path_fixes(reading, own["terminal"][0], _corners(own, course, until))
    settle_timeline(reading, round_up=False)


def _changes(file: File, prefix: str, reading: Reading) -> Iterator[tuple[float, ...]]:
    for number, line in numbered_lines(file, reading.options.encoding):
        if (change := _CHANGE.fullmatch(line)) is None:
            raise reading.error(
                number,
                f"{shown(line)} is not 'now=+0ns node=0 pos=x:y:z vel=x:y:z'. Correct the line.",
            )
        now, unit, node, *vectors = change.groups()
        yield reading.code(prefix + node), float(now) * _UNITS[unit], *map(float, vectors), number


def _corners(places: Fixes, velocities: Fixes, until: float) -> np.ndarray:
    """A corner at each change of course, and another before each jump to the next change."""
    now = places["time"] / SECOND
    then = np.append(now[1:], max(until, now[-1]))
    x, y = (places[axis] + velocities[axis] * (then - now) for axis in "xy")
    # The file rounds to millimetres, and its times to six digits.
    speed = np.hypot(velocities["x"], velocities["y"])
    slack = math.sqrt(2) * (1e-3 + 5e-4 * (then - now)) + 1e-5 * np.abs(then) * speed
    jumps = np.hypot(x - np.roll(places["x"], -1), y - np.roll(places["y"], -1)) > slack
    jumps[-1] = True
    corners = np.array(
        [[now, places["x"], places["y"], places["line"]], [then, x, y, places["line"]]]
    )
    return corners.transpose(2, 0, 1)[np.column_stack([np.ones_like(jumps), jumps])]
