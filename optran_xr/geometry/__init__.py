"""Power diagrams: a station's cell is the region in which its distance² − weight is smallest.

F. Aurenhammer, "Power Diagrams: Properties, Algorithms and Applications", SIAM Journal on Computing
16(1), 1987.
"""

from optran_xr.geometry.diagram import PowerDiagram, power_cells, power_diagram
from optran_xr.geometry.domains import as_domain, box, disk, hull
from optran_xr.geometry.results import snapshot_cells, snapshot_geojson

__all__ = [
    "PowerDiagram",
    "as_domain",
    "box",
    "disk",
    "hull",
    "power_cells",
    "power_diagram",
    "snapshot_cells",
    "snapshot_geojson",
]
