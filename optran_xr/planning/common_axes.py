"""One result holds all cases of a sweep, so their inputs are first brought onto common axes.

A station that a case lacks is off in it, and a terminal that it lacks is absent. A case with fewer
snapshots than the others gets empty ones at its end. None of that changes the case's own answers.
"""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from optran_xr.arrays import Flags
from optran_xr.errors import InputError
from optran_xr.labels import index_of

MOST_POSITIONS = 400_000_000


def on_one_station_axis(networks: Sequence[xr.Dataset]) -> list[xr.Dataset]:
    """Each network with the stations and the variables of all, in the order they first appear."""
    own = [{str(label) for label in index_of(each, "station", "stations")} for each in networks]
    networks = _on_one_axis(networks, "station", "stations")
    labels = index_of(networks[0], "station", "stations")
    listed = np.array([[str(label) in names for label in labels] for names in own])
    networks = [_with_borrowed_settings(at, networks, listed) for at in range(len(networks))]
    variables = {
        name: variable
        for network in networks
        for name, variable in network.variables.items()
        if "station" in variable.dims and name != "capacity"
    }
    return [
        network.assign(
            {name: _blank(each, network) for name, each in variables.items() if name not in network}
        )
        for network in networks
    ]


def on_one_trace_axis(traces: Sequence[xr.Dataset]) -> list[xr.Dataset]:
    """Each trace with the terminals of all, and with as many snapshots as the longest."""
    require_room(traces)
    snapshots = max(trace.sizes["time"] for trace in traces)
    return [_lengthened(trace, snapshots) for trace in _on_one_axis(traces, "terminal", "trace")]


def require_room(traces: Sequence[xr.Dataset]) -> None:
    """Refuse scenes that would not fit into memory together."""
    snapshots, terminals = (max(each.sizes[dim] for each in traces) for dim in ("time", "terminal"))
    if len(traces) > 1 and len(traces) * snapshots * terminals > MOST_POSITIONS:
        raise InputError(
            f"The scenes of this sweep have over {MOST_POSITIONS:,} positions together, which is "
            "the limit. Use fewer seeds or smaller scenes, or split the sweep."
        )


def _on_one_axis(datasets: Sequence[xr.Dataset], dim: str, name: str) -> list[xr.Dataset]:
    indexes = [index_of(dataset, dim, name) for dataset in datasets]
    if all(index.equals(indexes[0]) for index in indexes):
        return list(datasets)
    if len({index.dtype.kind in "iu" for index in indexes}) > 1:  # 7 and "7" are the same label
        indexes = [pd.Index([str(label) for label in index], object) for index in indexes]
    datasets = [each.assign_coords({dim: own}) for each, own in zip(datasets, indexes, strict=True)]
    every = indexes[0].append(indexes[1:]).unique().rename(dim)
    tags = pd.concat([_tags(dataset, dim) for dataset in datasets])
    tags = tags[~tags.index.duplicated()]
    widened = []
    for dataset in datasets:
        # What is known of another case's station, such as its site, is known in all cases.
        own = _tags(dataset, dim)
        merged = pd.concat([own, tags.drop(own.index)]).reindex(every)
        names = [name for name in merged if name not in dataset.data_vars]
        coords = {name: (dim, _filled(merged[name])) for name in names}
        widened.append(dataset.drop_vars(list(own)).reindex({dim: every}).assign_coords(coords))
    return widened


def _with_borrowed_settings(at: int, networks: Sequence[xr.Dataset], listed: Flags) -> xr.Dataset:
    """A network whose added stations, which stay off, have the settings that another gives them.

    Without those they would seem to lack a power, and would make up a band of their own.
    """
    network = networks[at].copy()
    lenders = np.where(listed[at], -1, listed.argmax(axis=0))
    for lender in np.unique(lenders[lenders >= 0]):
        for name in network.data_vars.keys() & networks[lender].data_vars.keys() - {
            "x",
            "y",
            "capacity",
        }:
            mine, theirs = network.variables[name], networks[lender].variables[name]
            same_unit = mine.attrs.get("units") == theirs.attrs.get("units")
            if mine.dims == theirs.dims == ("station",) and same_unit:
                network[name] = mine.copy(data=np.where(lenders == lender, theirs, mine))
    return network


def _tags(dataset: xr.Dataset, dim: str) -> pd.DataFrame:
    """The further coordinates along a dimension."""
    columns: dict[Hashable, object] = {
        name: coord.to_numpy()
        for name, coord in dataset.coords.items()
        if coord.dims == (dim,) and name != dim
    }
    return pd.DataFrame(columns, dataset.get_index(dim))


def _filled(column: pd.Series) -> np.ndarray:
    """Missing text becomes the empty text, since no file format stores NaN among texts."""
    return column.fillna("").to_numpy(object) if column.dtype.kind == "O" else column.to_numpy()


def _blank(like: xr.Variable, network: xr.Dataset) -> xr.Variable:
    """A variable that leaves every station at its default."""
    kind = object if like.dtype.kind in "OUST" else float
    return xr.Variable("station", np.full(network.sizes["station"], np.nan, kind))


def _lengthened(trace: xr.Dataset, snapshots: int) -> xr.Dataset:
    if (missing := snapshots - trace.sizes["time"]) == 0:
        return trace
    time = index_of(trace, "time", "trace").to_numpy()
    second = np.timedelta64(1, "s") if time.dtype.kind in "Mm" else 1
    step = time[-1] - time[-2] if len(time) > 1 else second
    longer = np.concatenate([time, time[-1] + step * np.arange(1, missing + 1)])
    labelled = trace if "time" in trace.coords else trace.assign_coords(time=time)
    return labelled.reindex(time=longer)
