"""Power diagrams: the cells in which each station's distance² − weight is the least."""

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
