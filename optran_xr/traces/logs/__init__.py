"""Measurement logs: the RSRP of serving and neighbouring cells, as terminals reported it."""
