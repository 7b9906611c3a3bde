"""Online assignment, one step at a time, for terminals that come and go."""

from optran_xr.controller.control import Controller
from optran_xr.controller.step import Handover, Step

__all__ = ["Controller", "Handover", "Step"]
