"""Where the stations go, and how many: placement and sweeps."""
