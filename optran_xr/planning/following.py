"""Paths for stations that follow the terminals, no faster than they may."""

import numpy as np
from scipy.linalg import lapack

from optran_xr.arrays import Floats
from optran_xr.planning.blocks import BLOCK_CELLS
from optran_xr.planning.service import Places, Service
from optran_xr.time_chunks import even_spans

_STEPS = 40  # of ADMM, for each penalty
_PENALTIES = (1.0, 10.0, 100.0, 1000.0)
_IDLE = 1e-9  # the stiffness of a station that serves nobody, as a share of its mean
_MARGIN = 1 - 1e-6  # against rounding in whoever measures the speed


def within_reach(reach: Floats, aims: Places, service: Service) -> Places:
    """Paths over (time, station) that are near the aims, with no step longer than `reach`.

    No path is further from its aims than the station's present path, measured as the sum of
    stiffness × squared distance.
    """
    if len(aims) == 1:
        return aims
    for some in even_spans(aims.shape[1], max(1, BLOCK_CELLS // (8 * len(aims)))):
        aim, now, stiffness = aims[:, some], service.places[:, some], service.stiffness[:, some]
        stiffness = stiffness / np.maximum(stiffness.mean(axis=0), np.finfo(float).tiny) + _IDLE
        change = _speed_limited(_smoothed(aim, stiffness, reach), reach) - now
        # The allowed paths form a convex set, so every point of this line search is allowed.
        towards = (stiffness * ((aim - now) * change.conj()).real).sum(axis=0)
        length = (stiffness * np.abs(change) ** 2).sum(axis=0)
        aims[:, some] = now + change * np.clip(towards / np.where(length > 0, length, 1), 0, 1)
    return aims


def _smoothed(aims: Places, stiffness: Floats, reach: Floats) -> Places:
    """The paths nearest to the aims that almost keep the speed limit.

    They are found by ADMM on the steps, with a rising penalty.
    """
    times, stations = aims.shape
    wanted = (stiffness * aims).T
    steps = _shortened(np.diff(aims.T), reach)
    force = np.zeros_like(steps)
    neighbours = np.r_[1.0, np.full(times - 2, 2.0), 1.0]
    for penalty in _PENALTIES:
        # One tridiagonal system holds every station's path, with no coupling between them.
        coupling = np.tile(np.r_[np.full(times - 1, -penalty + 0j), 0], stations)[:-1]
        *factors, _ = lapack.zpttrf((stiffness.T + penalty * neighbours).ravel(), coupling)
        for _ in range(_STEPS):
            sides, tension = wanted.copy(), penalty * steps - force
            sides[:, 1:] += tension
            sides[:, :-1] -= tension
            paths = lapack.zpttrs(*factors, sides.reshape(-1, 1))[0].reshape(stations, times)
            taken = paths[:, 1:] - paths[:, :-1]
            steps = _shortened(taken + force / penalty, reach)
            force += penalty * (taken - steps)
    return paths.T


def _speed_limited(paths: Places, reach: Floats) -> Places:
    """Follow each path from its start at the speed limit, falling behind where it is faster."""
    for time, most in enumerate(reach * _MARGIN):
        paths[time + 1] = paths[time] + _shortened(paths[time + 1] - paths[time], most)
    return paths


def _shortened(steps: Places, reach: Floats) -> Places:
    length = np.abs(steps)
    return steps * np.divide(reach, length, out=np.ones_like(length), where=length > reach)
