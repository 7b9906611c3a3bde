"""From a labelled trace to a labelled result: alignment and dask chains."""
