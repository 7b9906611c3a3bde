"""What every reader delivers: batches of fixes, and what it learnt about them on the way.

A fix is one position of one terminal at one time.
"""

import re
import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike, NDArray

from optran_xr.arrays import Flags, Integers
from optran_xr.errors import InputError
from optran_xr.traces.options import FOREVER, SECOND, CrsLike, ReadOptions

FIX = np.dtype(
    [
        ("time", "i8"),
        ("x", "f8"),
        ("y", "f8"),
        ("demand", "f8"),
        ("height", "f8"),
        ("line", "i8"),
        ("terminal", "i4"),
        ("file", "i4"),
        ("joined", "?"),  # whether to interpolate from the terminal's previous fix to this one
    ],
    align=True,
)
Records = NDArray[np.void]  # of any type that has a time and a terminal
Fixes = Records  # of the type FIX
BATCH = 1 << 16
NO_TIME = np.iinfo(np.int64).min
# Far beyond any orbit, yet small enough to square and sum.
MAX_COORDINATE = 1e15
# Signs of a wrong text encoding: four accented letters in a row, or a symbol right beside one.
_GARBLED = re.compile(
    r"[\xc0-\xff]{4,}|[\x80-\x9f\u0192]|[^\0-\x7f][\xa1-\xbf\u2020-\u2030][^\0-\x7f]"
    r"|[\xa1-\xbf\u2020-\u2030][^\0-\x7f]{2}"
)

# Each count becomes an attribute of the Dataset, and a phrase of the one report.
COUNTS = {
    "skipped_files": "skipped files that are empty or of another format",
    "skipped_blank": "skipped blank lines",
    "dropped_notes": "dropped lines of titles, comments, totals or repeated headers",
    "dropped_empty": "dropped rows with an empty cell",
    "dropped_untimed": "dropped points without a time",
    "dropped_out_of_range": "dropped positions outside the range of longitude and latitude",
    "dropped_at_zero": "dropped positions at (0, 0)",
    "dropped_too_fast": "dropped fixes beyond max_speed",
    "dropped_outside_window": "dropped fixes before start or after end",
    "dropped_far": "dropped stations that are not near the trace",
    "dropped_not_heard": "levels that stand for 'not heard', such as 0",
    "dropped_no_cell": "dropped levels without a cell",
    "dropped_not_rsrp": "dropped levels of GSM or UMTS cells",
    "merged_levels": "dropped the weaker of two levels that a report gives for one cell",
    "merged_serving": "reports with two serving cells, of which one was kept",
    "missed_handovers": "recorded handovers that fall between snapshots or into gaps",
    "merged_repeats": "merged exact repeats",
    "merged_conflicts": "merged fixes that give a terminal two positions at once",
    "empty_steps": "rows of a simulation that name nobody",
    "moved_to_snapshot": "terminals moved to the snapshot nearest in time",
    "between_snapshots": "terminals present only between snapshots",
    "switched_off": "stations that the list says are off",
    "renamed_stations": "stations renamed because their id is empty or repeated",
}


@dataclass
class Reading:
    """The state that the readers of one trace or station list share.

    `motion` says what the fixes are: "measured" ones may be wrong, "stepped" ones list who is
    present at each step of a simulation, and "planned" ones are the corners of exact paths.
    """

    options: ReadOptions
    name: str
    motion: Literal["measured", "stepped", "planned"] = "measured"
    dated: bool = False  # whether times are dates, and not seconds of a simulation
    crs: CrsLike = None  # as the file states it
    says_degrees: bool | None = False  # None: the format does not tell
    says_metres: bool = False
    extras: tuple[str, ...] = ()  # which of demand and height the fixes have
    in_order_of_arrival: bool = False  # of terminals, so that few stored tiles hold any
    span: tuple[int, int] | None = None  # the first and last time, if the format states them
    period: int | None = None  # the step, likewise
    least_max_gap: int = 0
    holds_last_fix: bool = False  # whether a terminal stays for max_gap after a last fix
    time_zone: str = ""  # as the first time with a zone or an offset states it
    columns: str = ""  # which column has which role, in words
    unread: str = ""  # a column of heights that was not read, since height= did not name it
    remedies: dict[str, str] = field(default_factory=dict)  # columns= to "swap", or for a "plane"
    counts: Counter[str] = field(default_factory=Counter)
    doubts: list[str] = field(default_factory=list)  # the warnings to raise at the end
    codes: dict[str, int] = field(default_factory=dict)  # each terminal's number, by its label
    places: list[str] = field(default_factory=list)  # each file's name, and its word for a line

    def enter(self, name: str, unit: str = "line") -> None:
        """Start on another file, whose records are called `unit`."""
        self.places.append(f"{name}, {unit}")

    def error(self, line: int | np.integer, message: str) -> InputError:
        """An error about a line of the current file."""
        return InputError(f"{self.places[-1]} {line}: {message}")

    def where(self, fix: np.void) -> str:
        """The file and line that a fix came from."""
        return f"{self.places[fix['file']]} {fix['line']}"

    def label(self, fix: np.void) -> str:
        """The name of a fix's terminal."""
        return list(self.codes)[fix["terminal"]]

    def code(self, label: str) -> int:
        """The number that stands for a terminal in the fixes."""
        return self.codes.setdefault(label, len(self.codes))

    def encode(self, labels: pa.Array) -> Integers:
        """`code` for a column of labels."""
        encoded = labels.dictionary_encode()
        known, distinct = self.codes, encoded.dictionary.to_numpy(zero_copy_only=False)
        codes = np.array([known.setdefault(label, len(known)) for label in distinct], np.int32)
        return codes[encoded.indices.to_numpy()]

    def cover(self, first: int, last: int) -> None:
        """Widen the time that the files say they cover."""
        known = self.span or (first, last)
        self.span = (min(first, known[0]), max(last, known[1]))

    def nanoseconds(self, seconds: ArrayLike, lines: ArrayLike) -> Integers:
        """A simulator's seconds as nanoseconds. `lines` are for the error."""
        values = np.asarray(seconds, float)
        invalid = ~(np.abs(values) < FOREVER / SECOND)
        if invalid.any():
            line = np.broadcast_to(lines, values.shape)[invalid][0]
            raise self.error(
                line, f"{values[invalid][0]} s is not a usable time. Correct the line."
            )
        return np.rint(values * SECOND).astype(np.int64)

    def fixes(
        self, terminal: ArrayLike, time: ArrayLike, x: ArrayLike, y: ArrayLike, line: ArrayLike
    ) -> Fixes:
        """A batch of fixes from the current file."""
        fixes = np.zeros(np.shape(time), FIX)
        fixes["terminal"], fixes["time"], fixes["line"] = terminal, time, line
        fixes["x"], fixes["y"], fixes["joined"] = x, y, True
        fixes["file"] = len(self.places) - 1
        invalid = ~(np.maximum(np.abs(x), np.abs(y)) < MAX_COORDINATE)
        if invalid.any():
            fix = fixes[invalid.argmax()]
            raise self.error(
                fix["line"], f"({fix['x']}, {fix['y']}) is not a position. Correct the line."
            )
        return fixes

    def swapping(self) -> str:
        """What to do about longitudes and latitudes that are swapped."""
        return f"pass {self.remedies['swap']}" if self.remedies else "swap them in the file"

    def doubt_spelling(self, labels: list[str]) -> None:
        """Warn of ids that look like another script decoded as Windows-1252."""
        if self.options.encoding is None and (garbled := _GARBLED.search("\n".join(labels))):
            self.doubts.append(
                f"{self.name}: an id holds {garbled[0]!r}, so the file may be in another code "
                "page. Name it with encoding=, such as 'cp1251', 'gbk' or 'cp1252'."
            )

    def zone_attrs(self) -> dict[str, str]:
        """The attribute `time_zone`, by which plots show local times, unless that is UTC."""
        zone = self.time_zone if self.options.tz is None else str(self.options.tz)
        zone = re.sub(r"^UTC|^[-+]00:00$", "", zone)
        is_name = re.fullmatch(r"[-+]\d\d:\d\d|[\w/+-]+", zone)
        return {"time_zone": zone} if self.dated and is_name else {}

    def tallies(self) -> dict[str, int]:
        """The counts that are not zero."""
        return {name: int(self.counts[name]) for name in COUNTS if self.counts[name]}

    def warn(self, stacklevel: int) -> None:
        """Raise each doubt about the data as a warning, once."""
        for doubt in dict.fromkeys(self.doubts):
            warnings.warn(doubt, UserWarning, stacklevel=stacklevel + 1)


def describe_counts(attrs: Mapping[str, object]) -> list[str]:
    """What was dropped or merged, in words."""
    return [f"{phrase}: {attrs[name]:,}" for name, phrase in COUNTS.items() if name in attrs]


def keep(fixes: Records, wanted: Flags) -> Records:
    """`fixes[wanted]`, several times faster."""
    return fixes if wanted.all() else fixes.compress(wanted)


def follows(fixes: Records) -> Flags:
    """For sorted fixes: whether each has the same terminal as the one before."""
    same = np.zeros(len(fixes), bool)
    np.equal(fixes["terminal"][1:], fixes["terminal"][:-1], out=same[1:])
    return same


def by_terminal(fixes: Records) -> list[Records]:
    """Sorted fixes, split into one array for each terminal."""
    return np.split(fixes, np.flatnonzero(~follows(fixes))[1:])


def since_last(values: NDArray) -> NDArray:
    """The difference of each value from the one before; zero for the first."""
    change = np.zeros(len(values), values.dtype)
    np.subtract(values[1:], values[:-1], out=change[1:])
    return change


def made_unique(labels: list[str]) -> list[str]:
    """Labels in which each repeat has a number: "a", "a (2)"."""
    taken, seen, unique = set(labels), Counter[str](), []
    for label in labels:
        seen[label] += 1
        new = label
        while seen[label] > 1 and (new := f"{label} ({seen[label]})") in taken:
            seen[label] += 1
        taken.add(new)
        unique.append(new)
    return unique
