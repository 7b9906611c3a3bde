"""The types of plain arrays, for annotations."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.integer]  # indices and counts, of any width
Flags = NDArray[np.bool_]
