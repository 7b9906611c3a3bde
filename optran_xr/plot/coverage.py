"""The radio beneath a map: the best station and its SINR at each point of a grid."""

from typing import Any

import numpy as np

from optran_xr.arrays import Flags, Floats, Integers
from optran_xr.errors import InputError
from optran_xr.plot.backdrop import Backdrop
from optran_xr.plot.colours import PALETTE_SCALE
from optran_xr.plot.map_tables import Row, is_on
from optran_xr.plot.selection import PlottedRun

_CELLS = 150
_MOST_LINKS = 4_000_000
LOOKS: dict[str, dict[str, Any]] = {
    "best_server": PALETTE_SCALE | {"alpha": 0.16},
    # Steps of 5 dB: red under 0 dB, blue from 10 dB. They are pale, so that the dots stand out.
    "sinr": {
        "cmap": [
            "#E8948A",
            "#F7B799",
            "#FDD9A0",
            "#FFF7CC",
            "#E0F3F8",
            "#BCE0EE",
            "#9CC6E2",
            "#7FA3D1",
        ],
        "clim": (-10, 30),
        "colorbar": True,
        "clabel": "Best SINR (dB)",
    },
}


def why_no_coverage(run: PlottedRun) -> str | None:
    if not run.has_radio:
        return "this result has no radio. Pass radio= to assign, or leave beneath out"
    if {"path_loss", "rsrp", "rx_power", "peak_rate"} & set(run.data.data_vars):
        return "this result's radio was measured at the terminals only. Leave beneath out"
    return None


class Coverage:
    """One of LOOKS for a run. It is computed again only when the stations change."""

    def __init__(self, run: PlottedRun, backdrop: Backdrop, label: str, kind: str) -> None:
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
        self.last: tuple[bytes, tuple[Floats, Integers]] | None = None

    def values(self, snapshot: int, row: Row, hues: Integers) -> Floats:
        state = np.array([is_on(row), *(row[name] for name in self.changing)], float).tobytes()
        if self.last is None or self.last[0] != state:
            self.last = state, self._survey(snapshot, row["chosen"])
        sinr, server = self.last[1]
        return np.where(np.isfinite(sinr), sinr if self.kind == "sinr" else hues[server], np.nan)

    def _survey(self, snapshot: int, chosen: Flags) -> tuple[Floats, Integers]:
        """The best SINR among the chosen stations at each point, and which of them gives it."""
        from optran_xr.radio.scene import sinr_at_points

        cells = min(_CELLS, max(int((_MOST_LINKS / len(chosen)) ** 0.5), 20))
        east, north = np.meshgrid(*((e[1:] + e[:-1]) / 2 for e in self.backdrop.grid(cells)))
        probes = self.backdrop.unproject(np.column_stack([east.ravel(), north.ravel()]))
        sinr = sinr_at_points(self.run.of(self.label).isel(time=snapshot), probes)
        sinr = np.where(chosen & ~np.isnan(sinr), sinr, -np.inf).reshape(*east.shape, -1)
        return sinr.max(-1), sinr.argmax(-1)
