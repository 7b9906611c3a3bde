"""What every result is given when it is made, and the one gate through which it is read."""

from optran_xr.results.gate import Need, cases_of, for_storage, has_all_terminals, read_result
from optran_xr.results.making import finished, upgraded
from optran_xr.results.names import (
    tags_of,
    tags_of_scene,
    users_attributes,
    users_coordinates,
    with_tags,
)

__all__ = [
    "Need",
    "cases_of",
    "finished",
    "for_storage",
    "has_all_terminals",
    "read_result",
    "tags_of",
    "tags_of_scene",
    "upgraded",
    "users_attributes",
    "users_coordinates",
    "with_tags",
]
