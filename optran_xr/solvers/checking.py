"""What errors call the times, terminals and stations, and the checks that all arrays share."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from optran_xr.arrays import Flags, Floats
from optran_xr.errors import InputError

_NAMES_SHOWN = 8


class Labels(NamedTuple):
    """What to call times, terminals and stations in an error. None falls back to positions."""

    time: Any = None
    terminal: Any = None
    station: Any = None

    def when(self, snapshot: int) -> str:
        """Such as "at time 3.0, "; empty for a lone snapshot, which has no time."""
        if self.time is None:
            return ""
        time = np.asarray(self.time)[snapshot]
        if isinstance(time, np.datetime64):
            text = str(np.datetime_as_string(time, "us")).rstrip("0").rstrip(".")
            return f"at {text.replace('T', ' ')}, "
        return f"at time {time}, "

    def sentence(self, snapshot: int, clause: str) -> str:
        """A message about a snapshot, which opens with its time."""
        text = self.when(snapshot) + clause
        return text[0].upper() + text[1:]

    def seconds(self, span: slice) -> Floats:
        """The times of some snapshots as numbers. Dates count from 1970."""
        times = np.asarray([0.0] if self.time is None else self.time[span])
        if times.dtype.kind not in "Mm":
            return times.astype(np.float64)
        since = times - np.datetime64(0, "s") if times.dtype.kind == "M" else times
        return since / np.timedelta64(1, "s")

    def names(self, kind: str, positions: ArrayLike) -> str:
        """Such as "terminal 'a'" or "stations 0, 3 and 12 more"."""
        chosen = np.atleast_1d(positions)
        labels = getattr(self, kind)
        shown = chosen[:_NAMES_SHOWN]
        text = ", ".join(
            map(repr, (shown if labels is None else np.asarray(labels)[shown]).tolist())
        )
        more = f" and {len(chosen) - len(shown)} more" if len(chosen) > len(shown) else ""
        return f"{kind}{'s' if len(chosen) > 1 else ''} {text}{more}"

    def first(self, faulty: Flags, values: Floats, kind: str) -> str:
        """Where the first fault in an array over (time, kind) is, and its value."""
        snapshot, position = np.argwhere(faulty)[0]
        return f"{self.when(snapshot)}{self.names(kind, position)} has {values[snapshot, position]}"


def as_floats(values: ArrayLike, argument: str) -> Floats:
    """`values` as float64, or an error that names the argument."""
    try:
        if isinstance(values, np.ma.MaskedArray):
            return np.ma.filled(values.astype(np.float64), np.nan)
        array = np.asarray(values)
        if array.dtype.kind in "cmMSU":
            raise TypeError(f"found {array.dtype}")
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"{argument} must be an array of real numbers: {error}.") from None


def as_points(values: ArrayLike, argument: str) -> Floats:
    """`values` as (x, y) rows."""
    points = as_floats(values, argument)
    if points.shape == (0,):
        return points.reshape(0, 2)
    if points.ndim != 2 or points.shape[1] != 2:
        raise InputError(f"{argument} has shape {points.shape}, but needs one (x, y) row for each.")
    return points


def spread(values: Floats, shape: tuple[int, ...], argument: str) -> Floats:
    """A new array over (time, terminal) or (time, station), from all or part of one."""
    if values.shape not in ((), shape[1:], shape):
        raise InputError(
            f"{argument} has shape {values.shape}, but needs one value or {shape[1]} "
            f"({'one for each terminal' if argument == 'demand' else 'one for each station'})."
        )
    full = np.empty(shape)
    full[...] = values
    return full
