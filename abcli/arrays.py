"""Names for the array types used throughout."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Arrays = dict[str, NDArray[Any]]


def in_rows(values: Floats) -> Floats:
    """Return the array, or a copy of it if compiled code could not read each row in one piece."""
    if values.dtype != float or values.strides[1] != values.itemsize:
        return np.array(values, dtype=float, order="C")
    return values


GOLDEN = (math.sqrt(5) - 1) / 2


def scattered(count: int, shift: float = 0.0) -> Floats:
    """One point in each of `count` equal cells of (0, 1), in step with no cycle."""
    cells = np.arange(count, dtype=float)
    return np.asarray((cells + (shift + GOLDEN * cells * cells) % 1) / count)
