"""Exact assignment of moving terminals to base stations of limited capacity."""

import lazy_loader

__version__ = "0.2.0"

# numba, xarray and hvplot take seconds to import, so each name in __init__.pyi loads on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
