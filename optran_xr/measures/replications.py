"""Seeds as replications: means with 95% confidence intervals, and differences paired by seed."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from optran_xr.errors import InputError, suggest
from optran_xr.schema import sweep_dims

SEED_DIMS = ("replication", "seed", "radio_seed")
CONFIDENCE = 0.95


def seed_dims(result: xr.Dataset) -> list[str]:
    """The dimensions along which a sweep repeats itself with two or more seeds."""
    swept = sweep_dims(result)
    return [dim for dim in SEED_DIMS if dim in swept and result.sizes[dim] > 1]


def pooled_dims(result: xr.Dataset, pool: str | Sequence[str] | None) -> list[str]:
    """The dimensions that a user's `pool=` means. "seed" stands for every kind of seed."""
    swept = sweep_dims(result)
    if pool is not None and not isinstance(pool, str | list | tuple):
        raise InputError(f"pool must be 'seed' or the name of a swept dimension, not {pool!r:.60}.")
    if pool == "seed" and (seeds := [dim for dim in SEED_DIMS if dim in swept]):
        return seeds
    names = [] if pool is None else [pool] if isinstance(pool, str) else [*dict.fromkeys(pool)]
    for name in names:
        if name not in swept:
            raise InputError(
                f"pool: the result is no sweep over {name!r}. It is swept over "
                f"{', '.join(swept) or 'nothing'}.{suggest(name, swept)}"
            )
    return names


def interval(values: xr.DataArray, dims: Sequence[str]) -> xr.Dataset:
    """`mean`, `low`, `high` and `count` over the replications, by Student's t.

    The replications run along the first of `dims` that has several values. The other `dims` are
    averaged within each replication, because cases that share a scene are not independent. A
    replication without a value is left out, and a single one has no interval.
    """
    if not dims:
        return interval(values.expand_dims("only"), ["only"])
    outer, *inner = sorted(dims, key=lambda dim: values.sizes[dim] == 1)
    values = values.astype(float).mean(inner) if inner else values.astype(float)
    count, mean = values.count(outer), values.mean(outer)
    freedom = (count - 1).where(count > 1)
    with np.errstate(invalid="ignore"):  # an infinite mean has no interval
        variance = ((values - mean) ** 2).sum(outer, min_count=1) / freedom
        margin = stdtrit(freedom, (1 + CONFIDENCE) / 2) * np.sqrt(variance / count)
    return xr.Dataset({"mean": mean, "low": mean - margin, "high": mean + margin, "count": count})


def paired(
    values: xr.DataArray, dims: Sequence[str], along: str = "solver", baseline: Hashable = None
) -> xr.Dataset:
    """`interval` of the differences from `baseline`, by default the first label of `along`.

    Each difference is taken within one seed, so what the seed does to both sides cancels.
    """
    baseline = values[along].values[0] if baseline is None else baseline
    return interval(values.astype(float) - values.sel({along: baseline}, drop=True), dims)
