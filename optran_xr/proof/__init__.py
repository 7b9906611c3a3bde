"""`verify`: the proof of a result from its stored numbers. Nothing here comes from the solvers."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr

from optran_xr.errors import VerificationError
from optran_xr.proof.blocks import check_blocks
from optran_xr.proof.claims import CLAIMS
from optran_xr.proof.plan import FlawError
from optran_xr.results import Need, cases_of, read_result
from optran_xr.schema import name_snapshot

__all__ = ["Verdict", "verify"]


@dataclass(frozen=True)
class Verdict:
    """What `verify` found: how many answers have each status, and the largest gap of an optimum.

    `bounded_gap` is the most by which the total of a plan over the whole trace exceeds its proved
    bound, in the units of its costs; None if there is no such plan.
    """

    snapshots: int
    statuses: Mapping[str, int]
    largest_gap: float
    bounded_gap: float | None = None

    def __str__(self) -> str:
        gaps = {
            "optimal": f" (largest gap {self.largest_gap:.1e})",
            "bounded": f" (in all at most {self.bounded_gap or 0:.3g} above a proved bound)",
        }
        counts = ", ".join(
            f"{self.statuses[status]:,} {claim.meaning}{gaps.get(status, '')}"
            for status, claim in CLAIMS.items()
            if status in self.statuses
        )
        plural = "" if self.snapshots == 1 else "s"
        return f"Verified {self.snapshots:,} snapshot{plural}. Answers: {counts or 'none'}."


def verify(result: xr.Dataset, *, progress: Callable[[int], Any] | None = None) -> Verdict:
    """Recheck every snapshot of a result from its stored costs, capacities and weights.

    Loads, energies and handovers are summed again, and each answer is held to what its status
    claims, under its own method's options. "optimal" is proved by duality against every station,
    terminal by terminal. For "bounded", the bound on the whole trace is worked out again from the
    weights, over every link. The work goes block by block, so the result may be larger than memory.

    Parameters
    ----------
    result : Dataset
        From `assign`, `sweep` or `open_result`, or a selection of solvers, times or cases.
    progress : callable, optional
        Called with the number of snapshots in each block that has been checked.

    Returns
    -------
    Verdict
        Always true. It prints as a sentence, and has `snapshots`, `statuses`, `largest_gap`
        and `bounded_gap`.

    Raises
    ------
    VerificationError
        Names the first snapshot that fails, its solver and the reason.

    Examples
    --------
    >>> import optran_xr as ox, xarray as xr
    >>> dims = ("time", "terminal")
    >>> trace = xr.Dataset({"x": (dims, [[1, 2], [3, 2]]), "y": (dims, [[0, 0], [0, 0]])})
    >>> ox.verify(ox.assign(trace, [[0, 0], [10, 0]], capacity=1)).statuses
    {'optimal': 2}
    """
    whole = read_result(result, Need.ALL & ~Need.ORDER)
    if result.attrs.get("complete", 1) != 1:
        raise VerificationError("The result is unfinished. Run the same command again to go on.")
    statuses: Counter[str] = Counter()
    largest_gap, bounded_gaps = 0.0, []
    for places, case in cases_of(whole):
        swept = "".join(f", {dim}={case[dim].item()!r}" for dim in places if dim in case.coords)
        for span, findings in check_blocks(case, progress or (lambda count: None)):
            if findings.flaw:
                snapshot, solver, flaw = findings.flaw
                where = name_snapshot(case, span.start + snapshot)
                raise VerificationError(
                    f"In {where}, solver {solver!r}{swept}: {_told(flaw, case)}."
                )
            statuses += findings.statuses
            largest_gap = max(largest_gap, findings.largest_gap)
        bounded_gaps += [max(paths.gap, 0.0) for paths in findings.paths.values()]
    result.encoding["verified"] = True  # a report then proves it again, without being asked
    gaps = float(largest_gap), max(bounded_gaps, default=None)
    return Verdict(result.sizes.get("time", 1), dict(statuses), *gaps)


def _told(flaw: FlawError, case: xr.Dataset) -> str:
    text, *places = flaw.args
    names = {
        dim: f"{dim} {case[dim].values[[place]].tolist()[0]!r}"
        for dim, place in zip(("terminal", "station"), places, strict=True)
        if f"{{{dim}}}" in text and place is not None
    }
    return text.format(**names)
