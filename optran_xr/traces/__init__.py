"""Traces and station lists: files as people have them, turned into Datasets in metres."""

import lazy_loader

# Every `assign` passes the gate, and should not wait for pyproj and the readers to import.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
