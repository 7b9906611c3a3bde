"""Results on disk: the store, its formats, and exports."""
