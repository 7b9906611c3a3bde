"""Draws the manual's pictures: python docs/images/draw.py"""

from pathlib import Path

import optran_xr as ox

here = Path(__file__).parent
trace = ox.catalog["harbor"].read()
stations = ox.place_stations(trace, 8)

result = ox.assign(trace, stations, headroom=0.1, solvers=["optran", "nearest"])
ox.plot.save(ox.plot.difference_map(result), here / "harbor.png", dpi=150)

result = ox.assign(trace, stations, 36, solvers=["optran", "nearest"])
capacity = ox.plot.utilisation(result, solver="nearest") + ox.plot.prices(result)
ox.plot.save(capacity.cols(1), here / "capacity.png", dpi=120)
