"""The cases of a sweep, and their results as one."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from optran_xr.labelled.jobs import Job
from optran_xr.planning.sweep_values import DIMENSIONS, RADIO_FIELDS

_RADIO_DIMS = [DIMENSIONS[name] for name in ("radio", *RADIO_FIELDS)]


@dataclass(frozen=True)
class Sweep:
    """One job for each combination of the values in `coords`, the last dimension fastest."""

    coords: Mapping[str, list[Any]]
    jobs: Sequence[Job]
    seeded_trace: bool = False
    placing: Collection[str] = ()  # the dimensions along which the stations differ
    marks: bool = False

    def cases(self) -> list[dict[str, int]]:
        """Each job's place along the dimensions."""
        places = product(*(range(len(values)) for values in self.coords.values()))
        return [dict(zip(self.coords, place, strict=True)) for place in places]

    def combine(self, results: Sequence[xr.Dataset]) -> xr.Dataset:
        """The jobs' results as one. A variable gets only the dimensions that can change it."""
        if self.marks:
            results = [_marked(*pair) for pair in zip(results, self.jobs, strict=True)]
        first = results[0]
        if not self.coords:
            return first
        variables: dict[Any, Any] = {}
        for name in first.data_vars:
            layers = [result.variables[name] for result in results]
            widest = max(layers, key=lambda layer: layer.ndim)
            dims = [dim for dim in self.coords if self._changes(dim, name, widest.dims)]
            arrays = [
                (layer if layer.dims == widest.dims else layer.set_dims(widest.sizes)).data
                for layer in layers
            ]
            variables[name] = ((*dims, *widest.dims), self._stacked(arrays, dims), widest.attrs)
        attrs = {name: value for name, value in first.attrs.items() if name not in self.coords}
        if dims := [dim for dim in self.coords if dim in _RADIO_DIMS]:
            settings = [np.array(result.attrs["radio"], object) for result in results]
            described = {"description": "the radio's settings, as JSON"}
            variables["radio"] = (dims, self._stacked(settings, dims), described)
            del attrs["radio"]
        labels = {
            dim: np.array(values, object) if isinstance(values[0], str) else values
            for dim, values in self.coords.items()
        }
        return xr.Dataset(variables, first.coords.assign(labels), attrs)

    def _stacked(self, arrays: Sequence[Any], dims: Sequence[str]) -> Any:
        layers = [
            array
            for array, case in zip(arrays, self.cases(), strict=True)
            if not any(place for dim, place in case.items() if dim not in dims)
        ]
        for dim in reversed(dims):
            size = len(self.coords[dim])
            layers = [np.stack(layers[at : at + size]) for at in range(0, len(layers), size)]
        return layers[0]

    def _changes(self, dim: str, name: Any, dims: Collection[Any]) -> bool:
        of_radio = name != "cost" and name in self.jobs[0].scene.links
        if "solver" in dims:
            return True
        if dim in (DIMENSIONS["radio"], DIMENSIONS["path_loss"]):
            return of_radio
        if name == "capacity" and dim in (DIMENSIONS["capacity"], "headroom"):
            return True
        if "station" in dims or (of_radio and "terminal" not in dims):
            return dim in self.placing
        return dim == "seed" and self.seeded_trace and {"time", "terminal"} <= set(dims)


def _marked(result: xr.Dataset, job: Job) -> xr.Dataset:
    """With the status "infeasible" wherever a solver had to leave demand out."""
    solves, on_rates = np.array(
        [(not each.solver.is_rule, each.cost == "rate") for each in job.methods.values()]
    ).T[..., None]
    status, unserved, price = (result[name].data for name in ("status", "unserved", "drop_price"))
    # A terminal without any radio link is unserved too, but at no price: nothing is short.
    short = (unserved > 0) & solves & ~(np.isnan(price) & on_rates)
    marked = np.where(short, np.array("infeasible", object), status)
    return result.assign(status=result.variables["status"].copy(data=marked))
