"""Tools for compiled loops: numba's defaults, vectors, working memory and a clock."""
