"""A number for each answer that tells which run it came from.

`xarray.concat` keeps only the first result's attributes, so the radio and the options of the others
are lost without a trace. It does keep every value over solver and time. The variable
`run_signature` therefore holds a checksum of each part of what the attributes say, and its own
attribute `own` is the signature that the result's attributes belong to.
"""

from collections.abc import Iterable, Mapping, Sequence
from enum import IntEnum
from typing import Any
from zlib import crc32

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from optran_xr.options import OPTIONS
from optran_xr.schema import SIGNATURE

# Three parts fit into a float64, which is what an outer join makes of integers.
_BITS = 17


class SignaturePart(IntEnum):
    STATIONS = 0  # their labels, in the order in which the assignment counts them
    RADIO = 1  # its settings and the CRS
    OPTIONS = 2  # and the assignment before the first snapshot


def signature_of(
    variables: Mapping[Any, xr.Variable], stations: ArrayLike, attrs: Mapping[Any, object]
) -> xr.Variable:
    """The variable for a result that has just been solved or opened."""
    initial = variables.get("initial_assignment")
    options = [_plain(attrs.get(name)) for name in OPTIONS]
    start = None if initial is None else crc32(initial.to_numpy().astype("<i4").tobytes())
    parts = {
        SignaturePart.STATIONS: checksum(np.ravel(stations).tolist()),
        SignaturePart.RADIO: checksum([attrs.get("radio"), attrs.get("crs")]),
        SignaturePart.OPTIONS: checksum([*options, attrs.get("capacity_rule"), start]),
    }
    own = sum(value << _BITS * part for part, value in parts.items())
    energy, terminals = variables["energy"], variables["assignment"].sizes.get("terminal", 1)
    sizes = {"terminals": terminals, "stations": np.size(stations)}
    values = np.full(energy.shape, own, np.int64)
    return xr.Variable(energy.dims, values, SIGNATURE.attrs | sizes | {"own": own})


def with_stations(signature: xr.Variable, labels: Sequence[object]) -> xr.Variable:
    """The signature of a result whose assignment has been renumbered for these stations."""
    values = signature.values.astype(np.int64)
    own = int(signature.attrs.get("own", values.flat[0]))
    values += checksum(labels) - part_of(values, SignaturePart.STATIONS)
    own += checksum(labels) - int(part_of(own, SignaturePart.STATIONS))
    return xr.Variable(
        signature.dims, values, signature.attrs | {"own": own, "stations": len(labels)}
    )


def checksum(values: Iterable[object]) -> int:
    return crc32("\0".join(map(str, values)).encode(errors="replace")) % (1 << _BITS)


def part_of(signature: NDArray[np.int64] | int, part: SignaturePart) -> NDArray[np.int64]:
    return (np.asarray(signature, np.int64) >> _BITS * part) % (1 << _BITS)


def is_mixed(signature: xr.Variable, part: SignaturePart, is_swept: bool = False) -> bool:
    """Whether some answer comes from a run that differs in this part from the attributes.

    What a sweep varies is not in the attributes, and has to agree only within each case.
    """
    found = part_of(signature.values, part)
    if is_swept:
        first = tuple(slice(1 if dim in SIGNATURE.dims else None) for dim in signature.dims)
        return bool((found != found[first]).any())
    own = signature.attrs.get("own", signature.values.flat[0])
    return bool((found != part_of(own, part)).any())


def _plain(value: object) -> object:
    """A number as a float, whichever type the store gave it."""
    return float(value) if isinstance(value, int | float | np.number) else value
