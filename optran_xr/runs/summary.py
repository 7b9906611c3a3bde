"""The closing table of a run, from the measures over (solver, time) alone."""

import numpy as np
import pandas as pd
import xarray as xr

from optran_xr.schema import sweep_dims

_FORMATS = {
    "mean energy": "{:.6g}",
    "mean overload": "{:.4g}",
    "mean unserved": "{:.4g}",
    "handovers": "{:,}",
    "median ms": "{:.3g}",
}


def summary_table(result: xr.Dataset) -> str:
    """A row for each solver and swept case."""
    names = ["energy", "overload", "unserved", "handovers", "seconds", "status"]
    keys = [*sweep_dims(result), "solver"]
    groups = result[names].compute().to_dataframe([*keys, "time"]).groupby(keys, sort=False)
    table = pd.DataFrame(
        {
            "mean energy": groups["energy"].mean(),
            "mean overload": groups["overload"].mean(),
            "mean unserved": groups["unserved"].mean(),
            "handovers": groups["handovers"].sum(),
            "median ms": groups["seconds"].median() * 1000,
            "status": groups["status"].agg(_counted),
        }
    )
    if not table["mean unserved"].any():
        table = table.drop(columns="mean unserved")
    formatters = {name: form.format for name, form in _FORMATS.items()}
    return table.reset_index().to_string(index=False, formatters=formatters, col_space=10)


def _counted(statuses: pd.Series) -> str:
    names, counts = np.unique(statuses.to_numpy(object), return_counts=True)
    return ", ".join(f"{count} {name}" for name, count in zip(names, counts, strict=True))
