"""The radio beneath a map: the best station and its SINR at each point of a grid."""

from typing import Any

import numpy as np

from optran_xr.errors import InputError
from optran_xr.plot.backdrop import Backdrop, Floats
from optran_xr.plot.colours import PALETTE, ramp
from optran_xr.plot.map_tables import Row, is_on, palette_places
from optran_xr.plot.selection import Run

_CELLS = 150
_MOST_LINKS = 4_000_000
LOOKS: dict[str, dict[str, Any]] = {
    "best_server": {"cmap": list(PALETTE), "clim": (-0.5, len(PALETTE) - 0.5), "alpha": 0.2},
    # Greys, so that colour stays the stations'.
    "sinr": {
        "cmap": ramp(["#5A5A5A", "#FFFFFF"], 40),
        "clim": (-10, 30),
        "alpha": 0.75,
        "colorbar": True,
        "clabel": "Best SINR (dB)",
    },
}


def why_no_coverage(run: Run) -> str | None:
    if not run.has_radio:
        return "this result has no radio. Pass radio= to assign, or leave beneath out"
    if {"path_loss", "rx_power", "peak_rate"} & set(run.data.data_vars):
        return "this result's radio was measured at the terminals only. Leave beneath out"
    return None


class Coverage:
    """One of LOOKS for a run. It is computed again only when the stations change."""

    def __init__(self, run: Run, backdrop: Backdrop, label: str, kind: str) -> None:
        if not isinstance(kind, str) or kind not in LOOKS:
            raise InputError(f"beneath must be {' or '.join(map(repr, LOOKS))}, not {kind!r}.")
        if reason := why_no_coverage(run):
            raise InputError(f"beneath needs the radio at every place, and {reason}.")
        self.run, self.backdrop, self.label, self.kind = run, backdrop, label, kind
        self.changing = [
            str(name)
            for name, each in run.data.items()
            if str(name).startswith("station_") and "time" in each.dims
        ]
        self.last: tuple[bytes, Floats] | None = None

    def values(self, snapshot: int, row: Row) -> Floats:
        state = np.array([is_on(row), *(row[name] for name in self.changing)], float).tobytes()
        if self.last is None or self.last[0] != state:
            self.last = state, self._survey(snapshot)
        return self.last[1]

    def _survey(self, snapshot: int) -> Floats:
        from optran_xr.radio.scene import channel_of

        colours = self.backdrop.colours
        cells = min(_CELLS, max(int((_MOST_LINKS / len(colours)) ** 0.5), 20))
        east, north = np.meshgrid(*((e[1:] + e[:-1]) / 2 for e in self.backdrop.grid(cells)))
        probes = self.backdrop.unproject(np.column_stack([east.ravel(), north.ravel()]))
        sinr = channel_of(self.run.of(self.label).isel(time=snapshot), probes).sinr
        best = sinr.max(1)
        shown = best if self.kind == "sinr" else palette_places(colours)[sinr.argmax(1)]
        return np.where(np.isfinite(best), shown, np.nan).reshape(east.shape)
