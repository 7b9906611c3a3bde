"""GPX: each track is a terminal, absent between its segments. Waypoints are places, not fixes."""

from collections.abc import Iterator

import numpy as np

from optran_xr.traces.files import File
from optran_xr.traces.fixes import NO_TIME, Fixes, Reading, keep, made_unique
from optran_xr.traces.formats.fixed import LOGGER_MAX_GAP
from optran_xr.traces.formats.markup import feed, new_parser
from optran_xr.traces.formats.table import names_from_paths
from optran_xr.traces.gate import LON_LAT
from optran_xr.traces.tables.clock import Clock
from optran_xr.traces.tables.local_time import LocalTime
from optran_xr.traces.tables.numbers import Numbers
from optran_xr.traces.tables.rows import Heading, from_cells

_TRACKS, _POINTS = ("trk", "rte"), ("trkpt", "rtept")


def read(files: list[File], reading: Reading) -> Iterator[Fixes]:
    """A track has its own name in a single file, and its file's name among many."""
    reading.crs, reading.least_max_gap = LON_LAT, LOGGER_MAX_GAP
    clock, numbers = Clock(reading, lambda: iter(())), Numbers(".")
    labels: list[str] = []
    for file, stem in zip(files, names_from_paths(files), strict=True):
        reading.enter(file.name)
        clock.start_file()
        points = _Points(file, len(labels))
        local_time = reading.options.tz and LocalTime(reading.options.tz, reading)
        heading = Heading(file.name, ["lon", "lat", "time"])
        for _ in feed(points.parser, file, reading.options.encoding):
            found, points.found = points.found, []
            if not found:
                continue
            cells, lines, tracks, joined = map(list, zip(*found, strict=True))
            rows = from_cells(heading, cells, lines)
            x, y = numbers.read(rows, 0, angle=True), numbers.read(rows, 1, angle=True)
            times = clock.read(rows, 2, None, numbers)
            timed, placed = times.values != NO_TIME, ~(np.isnan(x) | np.isnan(y))
            reading.counts["dropped_untimed"] += int((~timed).sum())
            reading.counts["dropped_empty"] += int((timed & ~placed).sum())
            x, y = np.where(placed, x, 0), np.where(placed, y, 0)
            fixes = reading.fixes(tracks, times.values, x, y, lines)
            fixes["joined"] = joined
            fixes = keep(fixes, timed & placed)
            if local_time:
                naive = np.broadcast_to(times.naive, len(rows))[timed & placed]
                fixes = local_time.convert(fixes, naive)
            yield fixes
        if local_time:
            yield from local_time.finish()
        for number, name in enumerate(points.names, 1):
            several = len(points.names) > 1
            if len(files) == 1:
                labels.append(name or (f"{stem}/{number}" if several else stem))
            else:
                labels.append(f"{stem}/{name or number}" if several else stem)
    reading.codes = {label: code for code, label in enumerate(made_unique(labels))}


class _Points:
    """Collects ([lon, lat, time], line, track, joined) as the parser goes."""

    def __init__(self, file: File, tracks_before: int) -> None:
        self.parser = new_parser(file)
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.CharacterDataHandler = self._text
        self.found: list[tuple[list[str], int, int, bool]] = []
        self.names: list[str] = []
        self._tracks_before = tracks_before
        self._path = ["", ""]
        self._space: tuple[str, str | None] | None = None
        self._point, self._line, self._joined = ["", "", ""], 0, False

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        prefix, _, tag = tag.rpartition(":")
        space = (prefix, attributes.get("xmlns"))
        self._space = self._space or space
        if tag in ("time", "name") and space not in (self._space, (self._space[0], None)):
            tag = ""  # GPX 1.0 lets elements of other namespaces stand among its own
        self._path.append(tag)
        if tag in _TRACKS or (tag in _POINTS and not self.names):
            self.names.append("")
        if tag in (*_TRACKS, "trkseg"):
            self._joined = False
        elif tag in _POINTS:
            self._point = [attributes.get("lon", ""), attributes.get("lat", ""), ""]
            self._line = self.parser.CurrentLineNumber

    def _text(self, text: str) -> None:
        parent, tag = self._path[-2:]
        if tag == "time" and parent in _POINTS:
            self._point[2] += text
        elif tag == "name" and parent in _TRACKS:
            self.names[-1] += text

    def _end(self, _: str) -> None:
        tag = self._path.pop()
        if tag in _POINTS:
            track = self._tracks_before + len(self.names) - 1
            self.found.append((self._point, self._line, track, self._joined))
            self._joined |= bool(self._point[2].strip())
        elif tag in _TRACKS:
            self.names[-1] = self.names[-1].strip()
