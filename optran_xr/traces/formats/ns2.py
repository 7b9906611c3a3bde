"""ns-2 movement files. They are Tcl, which is matched against patterns and never evaluated."""

import math
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from optran_xr.traces.cleaning import sort_fixes
from optran_xr.traces.files import File
from optran_xr.traces.fixes import BATCH, Fixes, Reading, by_terminal
from optran_xr.traces.formats.paths import Corner, node_prefixes, path_fixes, settle_timeline
from optran_xr.traces.formats.table import names_from_paths
from optran_xr.traces.options import FOREVER, SECOND
from optran_xr.traces.spool import Spool
from optran_xr.traces.text import NUMBER, numbered_lines, shown

_COMMAND = re.compile(
    rf"(?:\$ns_?\s+at\s+({NUMBER})\s+[\"{{]\s*)?\\?\$(\w+)\(\s*(\w+)\s*\)\s+"
    rf"(?:setdest\s+({NUMBER})\s+({NUMBER})(?:\s+({NUMBER}))?\s+({NUMBER})"
    rf"|set\s+([XYZ])_\s+({NUMBER}))"
    r"\s*[\"}]?\s*(?:;\s*)?(?:#.*)?"
)
_NEXT_COMMAND = re.compile(r";\s*(?=\$)")
_MOVES = re.compile(r"\bsetdest\b|\bset\s+[XYZ]_")
_OTHER_TCL = re.compile(
    r"\$god_|\$ns_?\s+at\s+\S+\s+[\"{].*[\"}]|set\s+\w+|puts\s|\$\w+\(\w+\)\s+\w+"
)
# While commands wait to be sorted, `demand` holds the speed of a setdest, or one of these.
_SET_X, _SET_Y, _SET_Z = _SETS = -1.0, -2.0, -3.0
_BEFORE_START = -1.0


def is_ns2(head: str) -> bool:
    """Whether a file has ns-2's commands."""
    pattern = r"^[ \t]*(\$ns_?\s+at\s|\$god_\s|\$\w+\(\w+\)\s+(set\s+[XYZ]_|setdest)\s)"
    return re.search(pattern, head, re.MULTILINE) is not None


def read(files: list[File], reading: Reading) -> Iterator[Fixes]:
    """The corners of every node's path."""
    for file, prefix in zip(files, node_prefixes(names_from_paths(files)), strict=True):
        reading.enter(file.name)
        with Spool() as spool:
            commands = _commands(file, prefix, reading)
            while batch := list(islice(commands, BATCH)):
                node, seconds, x, y, z, speed, line = np.array(batch).T
                time = reading.nanoseconds(seconds, line.astype(int))
                waiting = reading.fixes(node, time, x, y, line)
                waiting["demand"], waiting["height"] = speed, z
                spool.add(waiting)
            for part in map(sort_fixes, spool.parts()):
                for own in by_terminal(part):
                    yield path_fixes(reading, own["terminal"][0], _follow(own, reading))
    settle_timeline(reading, round_up=True)


def _statements(file: File, reading: Reading) -> Iterator[tuple[int, str]]:
    for number, line in numbered_lines(file, reading.options.encoding):
        for statement in _NEXT_COMMAND.split(line) if ";" in line and "#" not in line else [line]:
            yield number, statement


def _commands(file: File, prefix: str, reading: Reading) -> Iterator[tuple[float, ...]]:
    for number, line in _statements(file, reading):
        command = _COMMAND.fullmatch(line)
        if command is None or (command[1] is not None and line.count('"') % 2 and "#" not in line):
            if _MOVES.search(line) or not _OTHER_TCL.match(line):
                raise reading.error(
                    number,
                    f"{shown(line)} is not a movement with plain numbers, and Tcl is not "
                    'evaluated. Write it as: $ns_ at 1.0 "$node_(0) setdest 10 20 1.5".',
                )
            continue
        at, array, node, x, y, z, speed, axis, value = command.groups()
        node = (node.lstrip("0") or "0") if node.isdigit() else node
        code = reading.code(prefix + (node if array in ("node_", "node") else f"{array}({node})"))
        if float(at or 0) < 0 or not 0 <= float(speed or 0) < math.inf:
            raise reading.error(number, "a time or a speed must be finite, and zero or more.")
        if axis is None:
            yield code, float(at or 0), float(x), float(y), float(z or "nan"), float(speed), number
        elif axis != "Z" or at is None:
            when = _BEFORE_START if at is None else float(at)
            yield code, when, float(value), 0, 0, _SETS["XYZ".index(axis)], number


def _follow(commands: Fixes, reading: Reading) -> list[Corner]:
    """Carry out one node's commands, in order of time."""
    is_z = commands["demand"] == _SET_Z
    z = goal_z = commands["x"][is_z][-1] if is_z.any() else 0.0
    commands = commands if is_z.all() else commands[~is_z]
    first = commands[0]
    if first["demand"] >= 0:
        reading.doubts.append(
            f"{reading.name}: some nodes have no 'set X_' and 'set Y_', and start at (0, 0)."
        )
    # A node that is first placed at some later time is absent until then.
    now = max(first["time"] / SECOND, 0.0) if first["demand"] < 0 else 0.0
    x = y = 0.0
    corners: list[Corner] = [(now, x, y, first["line"])]
    goal: Corner | None = None
    steps = commands[["time", "x", "y", "height", "demand", "line"]].tolist()
    for time, to_x, to_y, to_z, speed, line in steps:
        then, now = now, max(time / SECOND, 0.0)
        if goal is not None and goal[0] <= now:
            corners.append(goal)
            x, y, z = *goal[1:3], goal_z
        elif goal is not None:
            done = (now - then) / (goal[0] - then)
            x, y = x + done * (goal[1] - x), y + done * (goal[2] - y)
            z += done * (goal_z - z)
        goal = None
        corners.append((now, x, y, line))
        if speed in (_SET_X, _SET_Y):
            x, y = (to_x, y) if speed == _SET_X else (x, to_x)
            corners.append((now, x, y, line))
        elif speed > 0:
            goal_z = z if math.isnan(to_z) else to_z  # the climb takes its share of the speed
            goal = (now + math.hypot(to_x - x, to_y - y, goal_z - z) / speed, to_x, to_y, line)
    if goal is not None and goal[0] * SECOND > FOREVER / 2:
        raise reading.error(goal[3], "at this speed the node never arrives. Use 0 to stop it.")
    return corners if goal is None else [*corners, goal]
