"""Path loss that is given and not modelled: what it may hold, and where a map is read."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from optran_xr.errors import InputError

Floats = NDArray[np.float64]


def check_losses(loss: NDArray[Any]) -> None:
    """Refuse a gain that was given for a loss."""
    if (loss < 0).any():
        raise InputError(
            f"path_loss holds {np.nanmin(loss):g} dB, but a loss is positive. "
            "If it is a path gain in dB, pass its negative."
        )


def checked_losses(loss: NDArray[Any]) -> NDArray[Any]:
    loss = np.asarray(loss, loss.dtype if loss.dtype.kind == "f" else np.float64)
    check_losses(loss)
    if 0 < np.max(loss, where=np.isfinite(loss), initial=0) < 1:
        raise InputError(
            "path_loss is under 1 dB everywhere. If it is a linear path gain, as Sionna gives, "
            "pass -10 log10 of it."
        )
    return loss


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
