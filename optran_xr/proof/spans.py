"""The check of one method over a span of snapshots.

Snapshots that share no terminal and no station are one problem, which is optimal exactly if each
of them is. So a span under a radio is checked as one plan, in which snapshot t has the terminals
from t × n and the stations from t × k on. Such a plan is given no benefit of the doubt: if anything
is amiss, even by rounding, the span is cut up until single snapshots decide.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from optran_xr.arrays import Flags, Floats, Integers
from optran_xr.methods import Method
from optran_xr.proof.claims import check_claim
from optran_xr.proof.plan import ABSENT, UNSERVED, FlawError, Plan

if TYPE_CHECKING:
    from optran_xr.proof.radio_links import RadioLinks

NEEDS_THE_PAST = (
    "handover_cost ties the answer to the snapshot before, which this selection leaves out. "
    "Verify the result from its first snapshot on"
)
_PIECES = 16
_JOINABLE = ("optimal", "bounded", "unconstrained", "heuristic")
_OF_TERMINALS, _OF_STATIONS = ("terminal_x", "terminal_y"), ("station_x", "station_y", "capacity")


class Paths(NamedTuple):
    """The pass so far, and `gap`, the plan's total less the bound.

    `arrival` is over (terminal, station): the least that a path pays, beyond the terminal's
    shortest so far, to be at that station in the next snapshot.
    """

    arrival: Floats
    gap: float


@dataclass
class Findings:
    """Of one block. `flaw` is the earliest: its snapshot in the block, its solver and the error."""

    statuses: Counter[str] = field(default_factory=Counter)
    largest_gap: float = 0.0
    flaw: tuple[int, str, FlawError] | None = None
    paths: dict[str, Paths] = field(default_factory=dict)  # of each method that claims a bound


@dataclass(frozen=True)
class Answers:
    """One method's stored answers in consecutive rows of a block, from `start` on."""

    method: Method
    timed: Mapping[str, Any]  # with time first
    timeless: Mapping[str, Any]
    previous: Integers  # the assignment of the snapshot before each
    weights_before: Floats
    knows_previous: Flags
    knows_weights: Flags
    radio: "RadioLinks | None" = None
    start: int = 0

    def __len__(self) -> int:
        return len(self.previous)

    def __getitem__(self, span: slice) -> "Answers":
        return replace(
            self,
            timed={name: array[span] for name, array in self.timed.items()},
            previous=self.previous[span],
            weights_before=self.weights_before[span],
            knows_previous=self.knows_previous[span],
            knows_weights=self.knows_weights[span],
            radio=self.radio and replace(self.radio, channel=self.radio.channel[span]),
            start=self.start + span.start,
        )

    def over_time(self, name: str, *shape: int) -> Any:
        values = self.timed[name] if name in self.timed else self.timeless[name]
        return np.broadcast_to(values, (len(self), *shape))


def check_answers(answers: Answers, findings: Findings) -> None:
    """Add to `findings`, and stop at the first flaw."""
    if answers.radio is None or len(answers) == 1:
        for index in range(len(answers)):
            try:
                _check_snapshot(answers, index, findings)
            except FlawError as flaw:
                findings.flaw = (answers.start + index, answers.method.label, flaw)
                return
    elif not _holds_as_one(answers, findings):
        length = -(-len(answers) // _PIECES)
        for start in range(0, len(answers), length):
            if not findings.flaw:
                check_answers(answers[start : start + length], findings)


def _check_snapshot(answers: Answers, index: int, findings: Findings) -> None:
    row = {**answers.timeless, **{name: array[index] for name, array in answers.timed.items()}}
    previous = answers.previous[index] if answers.knows_previous[index] else None
    weights = answers.weights_before[index] if answers.knows_weights[index] else None
    _check(row, answers, previous, weights, findings)


def _check(
    row: Mapping[str, Any],
    answers: Answers,
    previous: Integers | None,
    weights: Floats | None,
    findings: Findings,
) -> None:
    held_to = None
    if "handover" in answers.method.also_priced:
        held_to = row.get("previous", previous)
        if held_to is None:
            raise FlawError(NEEDS_THE_PAST)
    plan = Plan(row, answers.method, held_to, answers.radio)
    status, gap = check_claim(plan, weights)
    plan.check_sums(previous)
    findings.statuses[status] += plan.snapshots
    findings.largest_gap = max(findings.largest_gap, gap)


def _holds_as_one(answers: Answers, findings: Findings) -> bool:
    """Whether the snapshots can be joined, and then pass. If not, `findings` stays as it is."""
    assert answers.radio is not None
    _, terminals, stations = answers.radio.channel.shape
    stored = {**answers.timeless, **answers.timed}
    status, gap = answers.over_time("status"), answers.over_time("gap")
    assignment, known = answers.timed["assignment"], answers.knows_previous
    if not (
        status[0] in _JOINABLE
        and (status == status[0]).all()
        and (np.isnan(gap) == np.isnan(gap[0])).all()
        and np.isnan(answers.over_time("drop_price")).all()
        and (known == known[0]).all()
        and "demand" not in stored
        and np.all(stored.get("share_terminal", ABSENT) == ABSENT)
        and not isinstance(answers.method.load_cost, np.ndarray)
        and assignment.dtype.kind == "i"
        and ((assignment >= UNSERVED) & (assignment < stations)).all()
    ):
        return False

    def renumbered(station: Integers) -> Integers:
        first = stations * np.arange(len(answers))[:, None]
        # A damaged station must not turn into one of the next snapshot.
        named = np.where(station < stations, station + first, ABSENT)
        return np.where(station >= 0, named, station).ravel()

    row = {"status": status[0], "gap": np.abs(gap).max(), "drop_price": np.nan}
    row["assignment"] = renumbered(assignment)
    if "previous" in stored:
        row["previous"] = renumbered(answers.over_time("previous", terminals))
    for names, size in ((_OF_TERMINALS, terminals), ((*_OF_STATIONS, "load", "weight"), stations)):
        row |= {name: answers.over_time(name, size).ravel() for name in names}
    for name in stored.keys() & {"energy", "objective", "unserved", "overload", "handovers"}:
        row[name] = answers.over_time(name)
    try:
        _check(row, answers, renumbered(answers.previous) if known[0] else None, None, findings)
    except FlawError:
        return False
    return True
