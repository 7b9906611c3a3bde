"""The gate for losses and levels that are given and not modelled, and where a map is read.

Every path passes it: tables in memory, lazy ones chunk by chunk, maps, and a controller's steps.
It judges by the median, so that one odd value neither hides a wrong unit nor passes for one.
"""

import re
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from uuid import uuid4

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from optran_xr.arrays import Flags, Floats
from optran_xr.errors import InputError

Axes = Mapping[str, pd.Index]  # the labels along each dimension of a table
Check = Callable[[Floats, Axes], Floats]

NO_LINK = 999.0  # dB of either sign, or more: what files write where they cannot write inf
MOST_DBM = 80.0
_HIGHEST_REPORTED = 97  # RSRP + 140, as LTE reports it
_LEAST_USUAL_LOSS = 70.0  # dB: the least coupling loss to a macro cell in TR 36.942
_AS_MEASURED = "For measured levels pass Radio(rsrp=), in dBm."


def checked_losses(loss: Floats, axes: Axes) -> Floats:
    """Losses in dB, with NaN for each mark of a missing value. Anything else is refused."""
    loss = np.asarray(loss, loss.dtype if loss.dtype.kind == "f" else np.float64)
    if not (loss < _LEAST_USUAL_LOSS).any():
        return loss
    links = loss[_is_link(loss)]
    typical = np.median(links) if links.size else np.inf
    if typical < 0:
        raise InputError(
            f"path_loss is mostly negative, around {typical:.3g}, but a loss is positive. If it is "
            f"a path gain in dB, pass its negative. {_AS_MEASURED}"
        )
    if typical < 1:
        raise InputError(
            f"path_loss is mostly under 1 dB, around {typical:.3g}. If it is a linear path gain, "
            "as Sionna gives, pass -10 log10 of it."
        )
    if (links < 0).any():
        first = np.argwhere(_is_link(loss) & (loss < 0))[0]
        raise InputError(
            f"path_loss is {loss[*first]:.3g} dB for {_place(first, axes)}, but a loss is "
            "positive. Correct such values, raise them with path_loss.clip(min=1), or make them "
            "no link with path_loss.where(path_loss > 0)."
        )
    if typical < _LEAST_USUAL_LOSS and links.max() <= _HIGHEST_REPORTED:
        warnings.warn(
            "path_loss is unusually small for a loss in dB. If it is a reported RSRP (dBm + 140) "
            f"or an SINR, where more is better, the weakest cell will win. {_AS_MEASURED}",
            stacklevel=2,
        )
    return _without_marks(loss, (loss == 0) | (loss <= -NO_LINK), "path_loss", axes)


def checked_levels(levels: Floats, axes: Axes, name: str = "rsrp", most: float = 0.0) -> Floats:
    """Received powers in dBm, with NaN for each mark of a missing value."""
    levels = np.asarray(levels, np.float64)
    if not (levels >= 0).any():  # the usual case, which a controller meets at every step
        return levels
    heard = levels[_is_link(levels)]
    if heard.size and 0 < np.median(heard) < 1:
        raise InputError(
            f"{name} is mostly between 0 and 1, so it seems to be in milliwatts or watts. Give "
            "dBm, which is 10 log10 of milliwatts."
        )
    marked = (levels == 0) | (levels == NO_LINK) | (np.isfinite(levels) & (levels >= 9999))
    if (too_high := (levels > most) & ~marked).any():
        first = np.argwhere(too_high)[0]
        raise InputError(
            f"{name}: {_place(first, axes)} has {levels[*first]:g}, but a level is under {most:g} "
            "dBm. Give dBm, or NaN for no link. From a reported RSRP (0 to 97), subtract 140."
        )
    if heard.size > 1 and heard.min() > 0:
        warnings.warn(
            f"{name} is above 0 dBm everywhere. If it is a reported RSRP (0 to 97), subtract 140; "
            "if it is a loss, pass it as Radio(path_loss).",
            stacklevel=2,
        )
    return _without_marks(levels, marked, name, axes)


def checked_table(table: Floats, axes: Axes, given: xr.DataArray, name: str) -> Floats:
    """The table `name`, which is the part of `given` on these axes, checked. Lazy if it is."""
    check: Check = checked_levels if name == "rsrp" else checked_losses
    if name != "rsrp" and re.search("(?i)rsrp|rsrq|rssi|si?nr", str(given.name)):
        warnings.warn(
            f"path_loss was made from {given.name!r}. A loss worked out from a level has the wrong "
            f"noise, and gets the stations' power and antennas on top. {_AS_MEASURED}",
            stacklevel=2,
        )
    checked = partial(_checked_chunk, check=check, axes=axes, given=given.variable, name=name)
    if not hasattr(table, "dask"):
        return checked(table)
    meta = np.empty((0,) * table.ndim, table.dtype if table.dtype.kind == "f" else np.float64)
    return table.map_blocks(checked, meta=meta, name=f"checked-{uuid4().hex}")  # type: ignore[attr-defined]


def _checked_chunk(
    chunk: Floats,
    block_info: Mapping[int, Mapping[str, list[tuple[int, int]]]] | None = None,
    *,
    check: Check,
    axes: Axes,
    given: xr.Variable,
    name: str,
) -> Floats:
    """Some times may have no link, so only the first chunk looks on, if it has none itself."""
    spans = block_info[0]["array-location"] if block_info else [(0, None)] * chunk.ndim
    dims = list(axes)[-chunk.ndim :]
    own = {dim: axes[dim][slice(*span)] for dim, span in zip(dims, spans, strict=True)}
    is_first = not any(start for start, _ in spans)
    if is_first and chunk.size and not _is_link(chunk).any() and not _has_links(given):
        raise InputError(
            f"{name} holds no link: every value is NaN, infinite, 0, or {NO_LINK:g} or more. Check "
            "how it was made, and give 10 log10 of a plain ratio."
        )
    return check(chunk, own)


def _has_links(given: xr.Variable) -> bool:
    if given.chunks is None:
        return bool(_is_link(given.to_numpy()).any())
    return any(_is_link(each.compute(scheduler="sync")).any() for each in given.data.blocks.ravel())


def _is_link(values: Floats) -> Flags:
    return (values > -NO_LINK) & (values < NO_LINK) & (values != 0)


def _without_marks(values: Floats, marked: Flags, name: str, axes: Axes) -> Floats:
    if not marked.any():
        return values
    first = np.argwhere(marked)[0]
    warnings.warn(
        f"{name}: {values[*first]:.0f} for {_place(first, axes)} was taken to mark a missing "
        f"link. Such marks: {marked.sum():,}. Write NaN to say so.",
        stacklevel=3,
    )
    return np.where(marked, np.nan, values)


def _place(index: NDArray[np.intp], axes: Axes) -> str:
    """Such as "station 'A', y 500, x 900"."""
    dims = list(axes)[-len(index) :]
    labels = (pd.Index(axes[dim]).tolist()[at] for dim, at in zip(dims, index, strict=True))
    return ", ".join(
        f"{dim} {label!r}" if isinstance(label, str) else f"{dim} {label}"
        for dim, label in zip(dims, labels, strict=True)
    )


def map_cells(
    x: Floats, y: Floats, map_x: Floats, map_y: Floats
) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.bool_]]:
    """The nearest row and column of a map with rising axes, and whether the position is on it."""
    (rows, within_y), (columns, within_x) = _nearest(y, map_y), _nearest(x, map_x)
    return rows, columns, within_x & within_y


def _nearest(values: Floats, centres: Floats) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    centres = np.asarray(centres)
    low, high = 1.5 * centres[[0, -1]] - 0.5 * centres[[1, -2]]
    places = np.searchsorted((centres[1:] + centres[:-1]) / 2, values, side="right")
    return places, (low <= values) & (values <= high)
