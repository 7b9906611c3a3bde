"""From a labelled trace to a stored result: dask chains, the store and workflow files."""
