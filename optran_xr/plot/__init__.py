"""Plots of a result. Each is a HoloViews object, to restyle with `.opts` and compose with `+`."""

import lazy_loader

# hvplot takes a second to import, and the tables and sentences of a run do without it.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
