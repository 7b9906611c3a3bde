"""BonnMotion: one node a line, as waypoints `t x y`, `t x y z` or `t [lon,lat]`."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from optran_xr.arrays import Floats
from optran_xr.traces.files import File
from optran_xr.traces.fixes import Fixes, Reading
from optran_xr.traces.formats.paths import node_prefixes, path_fixes, settle_timeline
from optran_xr.traces.formats.table import names_from_paths
from optran_xr.traces.gate import LON_LAT
from optran_xr.traces.text import NUMBER, data_lines, head_text, numbered_lines, shown

_NUMBER = re.compile(NUMBER)
_BRACKETS = str.maketrans("[,]", "   ")


def is_bonnmotion(head: str, name: str) -> bool:
    """Whether every line is numbers that start at time 0, and they cannot be a plain table."""
    lines = [
        line.translate(_BRACKETS if ".geo" in name else {}).split()[:300]
        for line in data_lines(head)
    ]
    if not lines or not all(_NUMBER.fullmatch(word) for words in lines for word in words[:-1]):
        return False
    if re.search(r"\.movements(\.geo)?(\.\w+)?$", name):
        return True
    if max(map(len, lines)) == 1:  # DisasterArea's
        return len(lines) >= 4 and lines[0] == ["0.0"]
    starts_at_zero = all(len(words) < 2 or float(words[0]) == 0 for words in lines)
    return starts_at_zero and max(map(len, lines)) >= 6


def read(files: list[File], reading: Reading) -> Iterator[Fixes]:
    """The waypoints. The numbers show whether they have a z, since `.params` may be wrong."""
    for file, prefix in zip(files, node_prefixes(names_from_paths(files)), strict=True):
        reading.enter(file.name)
        if "[" in "".join(data_lines(head_text(file, reading.options.encoding))[:1]):
            reading.crs = LON_LAT
        width = _width(replace(file, on_progress=None), reading)
        for node, (line, numbers) in enumerate(_lines(file, reading)):
            waypoints = numbers.reshape(-1, width)[:, :3]
            corners = np.column_stack([waypoints, np.full(len(waypoints), line)])
            yield path_fixes(reading, reading.code(f"{prefix}{node}"), corners)
    settle_timeline(reading, round_up=True)


def _lines(file: File, reading: Reading) -> Iterator[tuple[int, Floats]]:
    """Each node's numbers. DisasterArea has one to a line, `t x y status`, and nodes start at 0."""
    node: list[float] = []
    for number, line in numbered_lines(file, reading.options.encoding):
        try:
            numbers = np.array(line.translate(_BRACKETS if reading.crs else {}).split(), float)
        except ValueError:
            raise reading.error(number, f"{shown(line)} is not all numbers. Correct it.") from None
        if len(numbers) != 1:
            yield number, numbers
            continue
        if node and len(node) % 4 == 0 and numbers[0] == 0:
            yield number - len(node), np.array(node)
            node = []
        node.append(numbers[0])
    if node:
        yield number - len(node) + 1, np.array(node)


def _width(file: File, reading: Reading) -> int:
    """The numbers in a waypoint, 3 or 4: that count for which the times on every line rise."""
    possible, stalls = {3, 4}, {3: 0, 4: 0}
    for line, numbers in _lines(file, reading):
        for width in tuple(possible):
            times = numbers[::width]
            stalls[width] += int((times[1:] == times[:-1]).sum())
            if len(numbers) % width or not (times[1:] >= times[:-1]).all():
                possible.remove(width)
        if not possible:
            raise reading.error(
                line,
                f"these {len(numbers)} numbers are not waypoints 't x y' (or 't x y z') in order "
                "of time, like the lines before. Correct the line, or pass another format=.",
            )
    marked = head_text(file, reading.options.encoding).lstrip().upper().startswith("#3D")
    marked |= " " not in "".join(data_lines(head_text(file, reading.options.encoding)))
    return 4 if marked and 4 in possible else min(sorted(possible), key=stalls.__getitem__)
