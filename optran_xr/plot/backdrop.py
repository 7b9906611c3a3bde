"""The part of a map that no snapshot changes: its bounds, colours and projection."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from optran_xr.errors import InputError
from optran_xr.plot.colours import station_colours
from optran_xr.plot.selection import spread

Floats = NDArray[np.float64]

_SAMPLED_SNAPSHOTS = 12
_SMALL_RESULT = 5_000_000


def positions(variables: Any, of: str) -> Floats:
    return np.stack([variables[f"{of}_x"], variables[f"{of}_y"]], axis=-1)


@dataclass(frozen=True)
class Backdrop:
    """What stays the same in every frame of a map, and the snapshot on which its slider opens."""

    bounds: tuple[float, float, float, float]
    colours: NDArray[np.str_]
    opening: int
    max_terminals: int
    to_tiles: Any

    @classmethod
    def of(cls, run: xr.Dataset, max_terminals: int, tiles: bool) -> "Backdrop":
        if not isinstance(max_terminals, int | np.integer) or max_terminals < 1:
            raise InputError(f"max_terminals must be at least 1, not {max_terminals!r}.")
        if tiles and not run.attrs.get("crs"):
            raise InputError(
                "tiles needs a result with a CRS, and this one has none. Leave it out."
            )
        count = run.sizes["time"]
        small = run["terminal_x"].size <= _SMALL_RESULT
        sample = spread(count, count if small else _SAMPLED_SNAPSHOTS)
        run = (
            run[["terminal_x", "terminal_y", "station_x", "station_y"]].isel(time=sample).compute()
        )
        # Traces often begin nearly empty. Among the busiest snapshots, take the most central.
        present = run["terminal_x"].count("terminal").values
        busiest = sample[present >= 0.95 * present.max()]
        run = run.transpose("time", ...)
        stations = positions(run, "station").reshape(-1, run.sizes["station"], 2)
        first_seen = stations[np.isfinite(stations[..., 0]).argmax(0), range(stations.shape[1])]
        return cls(
            _bounds(positions(run, "terminal").reshape(-1, 2), stations.reshape(-1, 2)),
            station_colours(first_seen),
            int(busiest[np.abs(busiest - count // 2).argmin()]),
            max_terminals,
            _to_web_mercator(run.attrs["crs"]) if tiles else None,
        )

    def project(self, points: Floats) -> Floats:
        if self.to_tiles is None:
            return points
        return np.column_stack(self.to_tiles.transform(*points.T))

    def unproject(self, points: Floats) -> Floats:
        if self.to_tiles is None:
            return points
        return np.column_stack(self.to_tiles.transform(*points.T, direction="INVERSE"))

    @cached_property
    def limits(self) -> Floats:
        """The lower left and upper right corners, as drawn."""
        return self.project(np.reshape(self.bounds, (2, 2)))

    def grid(self, cells: int) -> tuple[Floats, Floats]:
        """The edges, as drawn, of nearly square cells: this many along the longer side."""
        low, high = self.limits
        counts = np.ceil(cells * (high - low) / (high - low).max()).astype(int)
        east, north = (np.linspace(a, b, n + 1) for a, b, n in zip(low, high, counts, strict=True))
        return east, north

    def columns(self, points: Floats, **others: Any) -> dict[str, Any]:
        east, north = self.project(points).T
        return {"x": east, "y": north, **others}

    def image(self, values: Floats | None) -> dict[str, Any]:
        """The columns of an image over the whole map, or of none. Its rows run northwards."""
        low, high = self.limits.tolist()
        place = {"x": low[0], "y": low[1], "dw": high[0] - low[0], "dh": high[1] - low[1]}
        columns = {"image": values, **place}
        return {name: [] if values is None else [each] for name, each in columns.items()}


def _to_web_mercator(crs: str) -> Any:
    from pyproj import Transformer

    return Transformer.from_crs(crs, 3857, always_xy=True)


def _bounds(terminals: Floats, stations: Floats) -> tuple[float, float, float, float]:
    """A box round the terminals and the stations near them, neither very flat nor very tall."""
    terminals, stations = (each[np.isfinite(each).all(1)] for each in (terminals, stations))
    if len(terminals) and (reach := np.ptp(terminals, axis=0).max()):
        low, high = terminals.min(0), terminals.max(0)
        stations = stations[((stations > low - reach) & (stations < high + reach)).all(1)]
    points = (
        np.vstack([terminals, stations]) if len(terminals) + len(stations) else np.zeros((1, 2))
    )
    low, high = points.min(0), points.max(0)
    width, height = high - low if (high > low).any() else (1.0, 1.0)
    half = 0.55 * np.array([max(width, 0.8 * height), max(height, 0.5 * width)])
    (west, south), (east, north) = (low + high) / 2 - half, (low + high) / 2 + half
    return west, south, east, north
