"""The cells of one snapshot of a result, as polygons and as GeoJSON."""

import json
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from shapely.geometry.polygon import orient

from optran_xr.arrays import Floats
from optran_xr.errors import InputError
from optran_xr.geometry.degrees import in_degrees
from optran_xr.geometry.diagram import power_cells
from optran_xr.geometry.domains import Domain, DomainLike, as_domain, hull
from optran_xr.methods import method_of
from optran_xr.results import read_result
from optran_xr.schema import check_result

if TYPE_CHECKING:
    import xarray as xr

_WIDEST_IN_DEGREES = 10.0


def snapshot_cells(
    result: "xr.Dataset",
    *,
    time: Hashable = None,
    solver: str | None = None,
    domain: "DomainLike | None" = None,
) -> dict[Any, Domain]:
    """The power cells of one snapshot. Every served terminal lies in its station's cell.

    Stations on one mast with equal weights share their terminals, so each of them gets the mast's
    cell. Other cells do not overlap. A station that is off has an empty cell.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `assign` or `open_result`, or a selection of one.
    time, solver : label, optional
        The snapshot and the method. Each is needed if the result has more than one.
    domain : shapely geometry, GeoJSON or path, optional
        The region to divide, in the result's coordinates. If the result has a CRS, it may also be
        in longitude and latitude. The default is the trace's attribute ``domain`` if it had one,
        and otherwise the convex hull of the snapshot's terminals.

    Returns
    -------
    dict
        Maps each station's label to its shapely polygon.

    Raises
    ------
    InputError
        If the method has no weights, or its costs or options make the true boundaries differ from
        those of power cells.

    Examples
    --------
    >>> import optran_xr as ox
    >>> result = ox.assign(*ox.scenarios.uniform_disk(100, 3))
    >>> cells = ox.geometry.snapshot_cells(result, domain=ox.geometry.disk(1000))
    >>> list(cells), round(sum(cell.area for cell in cells.values()) / 1e6, 2)
    (['s0', 's1', 's2'], 3.14)
    """
    snapshot = _select(result, time, solver)
    return dict(zip(snapshot["station"].values.tolist(), _cells(snapshot, domain), strict=True))


def snapshot_geojson(
    result: "xr.Dataset",
    *,
    time: Hashable = None,
    solver: str | None = None,
    domain: "DomainLike | None" = None,
) -> dict[str, Any]:
    """The cells of `snapshot_cells` as a GeoJSON FeatureCollection, ready for `json.dump`.

    Coordinates are longitude and latitude if the result has a CRS, else its own x and y. A cell
    that crosses the antimeridian is cut there, as RFC 7946 asks.

    Parameters
    ----------
    result, time, solver, domain
        As for `snapshot_cells`.

    Returns
    -------
    dict
        One feature per station, with the properties station, weight, load, capacity and area
        (in m²). An empty cell has a null geometry, and an unlimited capacity is null.

    Examples
    --------
    >>> import optran_xr as ox
    >>> result = ox.assign(*ox.scenarios.uniform_disk(90, 3))
    >>> [cell["properties"]["load"] for cell in ox.geometry.snapshot_geojson(result)["features"]]
    [30.0, 30.0, 30.0]
    """
    snapshot = _select(result, time, solver)
    cells = _cells(snapshot, domain)
    numbers = {name: snapshot[name].values for name in ("weight", "load", "capacity")}
    numbers["area"] = shapely.area(cells)
    if crs := snapshot.attrs.get("crs"):
        cells = in_degrees(cells, crs)
    features = [
        {
            "type": "Feature",
            "geometry": _geometry(cell),
            "properties": {"station": str(label)}
            | {name: _finite(values[index]) for name, values in numbers.items()},
        }
        for index, (label, cell) in enumerate(zip(snapshot["station"].values, cells, strict=True))
    ]
    return {"type": "FeatureCollection", "features": features}


def _select(result: "xr.Dataset", time: Hashable, solver: str | None) -> "xr.Dataset":
    check_result(result)
    for dim, label in (("time", time), ("solver", solver)):
        if label is None:
            continue
        try:
            result = (result if dim in result.dims else result.expand_dims(dim)).sel({dim: label})
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"The result has no {dim} {label!r}. Choose one of result.{dim}."
            ) from error
    for name, size in result["energy"].sizes.items():
        if size != 1:
            raise InputError(
                f"Cells belong to one snapshot, but the result has {size} values of {name}. "
                f"Select one, as in result.isel({name}=0)."
            )
    result = read_result(result)
    return result.squeeze(list(result["energy"].dims))


def _cells(snapshot: "xr.Dataset", domain: "DomainLike | None") -> list[Domain]:
    _check_straight_boundaries(snapshot)
    stations = np.column_stack([snapshot["station_x"], snapshot["station_y"]])
    weights = np.where(snapshot["capacity"] > 0, snapshot["weight"], np.nan)
    if domain is None:
        domain = snapshot.attrs.get("domain")
    terminals = np.column_stack([snapshot["terminal_x"], snapshot["terminal_y"]])
    if domain is not None and (crs := snapshot.attrs.get("crs")):
        domain = _in_plane(domain, crs, np.vstack([stations, terminals]))
    elif domain is None:
        if np.isnan(terminals).any(axis=1).all():
            raise InputError(
                "No terminal is present in this snapshot, so there is no hull. Pass domain=."
            )
        domain = hull(terminals)
    cells = power_cells(stations, weights, domain)
    for owner in np.flatnonzero(shapely.area(cells) > 0):
        same_mast = (stations == stations[owner]).all(axis=1)
        slack = 1e-9 * (cells[owner].area + abs(weights[owner]))
        for sector in np.flatnonzero(same_mast & (weights >= weights[owner] - slack)):
            cells[sector] = cells[owner]
    return cells


def _check_straight_boundaries(snapshot: "xr.Dataset") -> None:
    method, instead = method_of(snapshot), "draw the terminals by their assignment"
    if method.cost != "distance":
        costs = "a table" if method.cost == "table" else "radio links"
        raise InputError(
            f"The costs of {method.label!r} come from {costs}, and power cells are boundaries only "
            f"for squared distance. Choose a method on distance, or {instead}."
        )
    if method.solver.is_rule:
        raise InputError(
            f"{method.label!r} is a rule without weights, so it has no power cells. Choose another "
            f"method, or {instead}."
        )
    for option in method.bending("demand" in snapshot):
        raise InputError(
            f"With {option.name}={getattr(method.options, option.name)} the stations' boundaries "
            f"are not those of power cells. Run again without {option.name}, or {instead}."
        )


def _in_plane(domain: DomainLike, crs: str, scene: Floats) -> Domain:
    """Project a domain into the result's plane, if it has a CRS or seems to be in degrees.

    It is taken to be in degrees if it is small and then covers a terminal or a station.
    """
    from pyproj import Transformer

    region, own = as_domain(domain), getattr(domain, "crs", None)
    west, south, east, north = region.bounds
    if own is None and max(east - west, north - south) > _WIDEST_IN_DEGREES:
        return region
    to_plane = Transformer.from_crs(own or "EPSG:4326", crs, always_xy=True)
    dense = shapely.segmentize(region, region.length / 500)
    projected = shapely.transform(dense, lambda at: np.column_stack(to_plane.transform(*at.T)))
    fits = np.isfinite(projected.bounds).all() and shapely.intersects_xy(projected, *scene.T).any()
    return projected if own is not None or fits else region


def _geometry(cell: Domain) -> dict[str, Any] | None:
    if cell.is_empty:
        return None
    parts = [orient(part) for part in shapely.get_parts(cell)]
    whole = parts[0] if len(parts) == 1 else shapely.MultiPolygon(parts)
    return json.loads(shapely.to_geojson(whole))


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
