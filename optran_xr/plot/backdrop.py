"""The part of a map that no snapshot changes: its bounds, colours and projection."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from optran_xr.arrays import Flags, Floats, Integers
from optran_xr.errors import InputError
from optran_xr.plot.colours import spread_hues
from optran_xr.plot.selection import PlottedRun, spread

_SAMPLED_SNAPSHOTS = 12
_SMALL_RESULT = 5_000_000
# The share of terminals, on each side, that a map may leave out.
_STRAYS = 0.02
# The longest trail, as a share of the map's width.
_TRAIL = 0.03
# The sectors of one band on a mast. With more cells than this, neighbours run out of colours.
_MOST_COLOURS_AT_A_SITE = 3


def positions(variables: Any, of: str) -> Floats:
    return np.stack([variables[f"{of}_x"], variables[f"{of}_y"]], axis=-1)


@dataclass(frozen=True)
class Backdrop:
    """What stays the same in every frame of a map, and the snapshot on which its slider opens."""

    bounds: tuple[float, float, float, float]
    stations: Floats  # where each is first seen
    sites: Integers  # for each station, the first that shares its mast
    bands: Integers  # for each station, its place in band_names
    band_names: list[str]  # empty unless there are several
    opening: int
    trail_snapshots: int
    max_terminals: int
    to_tiles: Any

    @classmethod
    def of(
        cls, run: PlottedRun, max_terminals: int, tiles: bool, only: int | None = None
    ) -> "Backdrop":
        """That of a run, or with `only` that of the snapshot at this position."""
        data, count = run.data, len(run.times)
        if not isinstance(max_terminals, int | np.integer) or max_terminals < 1:
            raise InputError(f"max_terminals must be at least 1, not {max_terminals!r}.")
        if tiles and not data.attrs.get("crs"):
            raise InputError(
                "tiles needs a result with a CRS, and this one has none. Leave it out."
            )
        if not run.has_positions:
            raise InputError("A map needs positions, and this result has none. Use plot.compare.")
        small = data["terminal_x"].size <= _SMALL_RESULT
        sample = spread(count, count if small else _SAMPLED_SNAPSHOTS)
        sample = sample if only is None else np.array([only])
        places = data[["terminal_x", "terminal_y", "station_x", "station_y"]].transpose("time", ...)
        sampled = places.isel(time=sample).compute()
        # Traces often begin nearly empty. Among the busiest snapshots, take the most central.
        present = sampled["terminal_x"].count("terminal").values
        busiest = sample[present >= 0.95 * present.max()]
        opening = int(busiest[np.abs(busiest - count // 2).argmin()])
        stations = positions(sampled, "station").reshape(-1, data.sizes["station"], 2)
        seen, each = np.isfinite(stations[..., 0]), range(stations.shape[1])
        first, last = stations[seen.argmax(0), each], stations[::-1][seen[::-1].argmax(0), each]
        bounds = _bounds(positions(sampled, "terminal").reshape(-1, 2), stations.reshape(-1, 2))
        width = bounds[2] - bounds[0]
        recent = positions(places.isel(time=[max(opening - 1, 0), opening]), "terminal")
        bands, band_names = _bands(data.isel(time=opening))
        return cls(
            bounds=bounds,
            stations=first,
            sites=_sites(np.hstack([first, last]), min(width / 1000, 25)),
            bands=bands,
            band_names=band_names,
            opening=opening,
            trail_snapshots=_snapshots_to_travel(recent, _TRAIL * width, count),
            max_terminals=max_terminals,
            to_tiles=_to_web_mercator(data.attrs["crs"]) if tiles else None,
        )

    @property
    def trail_length(self) -> float:
        return _TRAIL * (self.bounds[2] - self.bounds[0])

    @property
    def usual_colour(self) -> str:
        return "site" if np.bincount(self.sites).max() > _MOST_COLOURS_AT_A_SITE else "station"

    def hues(self, by_site: bool) -> Integers:
        """Each station's place in the palette."""
        if not by_site:
            return spread_hues(self.stations)
        masts, mast = np.unique(self.sites, return_inverse=True)
        return spread_hues(self.stations[masts])[mast]

    def excludes(self, points: Floats) -> Flags:
        return np.any((points < self.bounds[:2]) | (points > self.bounds[2:]), axis=1)

    def in_band(self, band: object) -> Flags:
        """Which stations use this band; all for None."""
        if band is None:
            return np.ones(len(self.stations), bool)
        if str(band) not in self.band_names:
            choice = ", ".join(map(repr, self.band_names))
            remedy = f"Choose from {choice}" if choice else "It has only one, so leave band out"
            raise InputError(f"band {band!r} is not in this result. {remedy}.")
        return self.bands == self.band_names.index(str(band))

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
        blank = values is None or np.isnan(values).all()
        return {name: [] if blank else [each] for name, each in columns.items()}


def _sites(places: Floats, reach: float) -> Integers:
    """For each station, the first one within reach of it. One without a place stands alone."""
    sites, known = np.arange(len(places)), np.flatnonzero(np.isfinite(places).all(1))
    near = KDTree(places[known]).query_ball_point(places[known], reach)
    sites[known] = known[[min(each) for each in near]]
    return sites


def _bands(snapshot: xr.Dataset) -> tuple[Integers, list[str]]:
    """Each station's band, and the bands' names. Without bands, each frequency is one."""
    for name in ("station_band", "station_frequency", "station_carrier"):
        if name not in snapshot.variables:
            continue
        values, bands = np.unique(snapshot[name].values, return_inverse=True)
        if len(values) > 1 and name == "station_frequency":
            return bands, [f"{hertz / 1e6:g} MHz" for hertz in values]
        if len(values) > 1:
            labels = dict(enumerate(json.loads(snapshot[name].attrs.get("labels", "[]"))))
            return bands, [str(labels.get(code, code)) for code in values.tolist()]
    return np.zeros(snapshot.sizes["station"], int), []


def _snapshots_to_travel(recent: Floats, distance: float, count: int) -> int:
    """How long the faster terminals of two snapshots take for this distance, within reason."""
    steps = np.hypot(*(recent[1] - recent[0]).T)
    fast = np.quantile(steps[steps > 0], 0.9) if (steps > 0).any() else np.inf
    return int(np.clip(distance / fast, 1, max(count // 6, 1)))


def _to_web_mercator(crs: str) -> Any:
    from pyproj import Transformer

    return Transformer.from_crs(crs, 3857, always_xy=True)


def _bounds(terminals: Floats, stations: Floats) -> tuple[float, float, float, float]:
    """A box round the terminals and the stations near them, neither very flat nor very tall.

    It leaves out the furthest few terminals, if they alone would make it much larger.
    """
    terminals, stations = (each[np.isfinite(each).all(1)] for each in (terminals, stations))
    if len(terminals) and (reach := np.ptp(terminals, axis=0).max()):
        low, high = terminals.min(0), terminals.max(0)
        stations = stations[((stations > low - reach) & (stations < high + reach)).all(1)]
    points = (
        np.vstack([terminals, stations]) if len(terminals) + len(stations) else np.zeros((1, 2))
    )
    low, high = points.min(0), points.max(0)
    if len(terminals) >= 1 / _STRAYS:
        core = np.vstack([np.quantile(terminals, [_STRAYS, 1 - _STRAYS], axis=0), stations])
        if 0 < np.ptp(core, axis=0).max() < 0.75 * (high - low).max():
            low, high = core.min(0), core.max(0)
    width, height = high - low if (high > low).any() else (1.0, 1.0)
    half = 0.55 * np.array([max(width, 0.8 * height), max(height, 0.5 * width)])
    (west, south), (east, north) = (low + high) / 2 - half, (low + high) / 2 + half
    return west, south, east, north
