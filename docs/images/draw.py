"""Draws the manual's pictures: python docs/images/draw.py"""

from pathlib import Path

import optran_xr as ox

here = Path(__file__).parent
trace = ox.catalog["harbor"].read()
stations = ox.place_stations(trace, 8, capacity="peak", headroom=0.1)
ships = ox.assign(trace, stations, "peak", headroom=0.1, solvers=["optran", "nearest"])
ox.plot.save(ox.plot.difference_map(ships), here / "harbor.png", dpi=130)

capacity = ox.plot.utilisation(ships, solver="nearest") + ox.plot.prices(ships)
ox.plot.save(capacity.cols(1), here / "capacity.png", dpi=120)

walkers, cells = ox.scenarios.hetnet()
methods = ["fair", "strongest", "optran"]
rated = ox.assign(walkers, cells, radio=ox.Radio(), solvers=methods)
panels = (
    ox.plot.assignment_map(ships, time="2020-06-30 00:30").opts(
        title="optran: the shortest links within capacity\nShips in New York harbor"
    )
    + ox.plot.assignment_map(rated, time=150, beneath="best_server").opts(
        title="fair: the best rates, shared fairly\nWalkers among sectors and small cells"
    )
    + ox.plot.cdf(rated).opts(
        title="Where rates matter, use fair\nThe same walkers",
        frame_width=600,
        frame_height=590,
        legend_position="top_left",
    )
)
ox.plot.save(panels, here / "answers.png", dpi=130, width=11)
