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

    def at(self, snapshot: int) -> str:
        """The opening of a message about a snapshot; empty for a lone one."""
        if self.time is None:
            return ""
        time = np.asarray(self.time)[snapshot]
        if isinstance(time, np.datetime64):
            text = str(np.datetime_as_string(time, "us")).rstrip("0").rstrip(".")
            return f"At {text.replace('T', ' ')}, "
        return f"At time {time}, "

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
        at = self.at(snapshot)
        return (
            f"{at[:1].lower()}{at[1:]}{self.names(kind, position)} has {values[snapshot, position]}"
        )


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
