"""From a labelled trace to a labelled result: alignment, dask chains and sweeps."""
