"""Names for the array types used throughout."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Arrays = dict[str, NDArray[Any]]


def rows_of(values: Floats) -> tuple[Floats, int]:
    """For compiled code: the array or a copy, each row in one piece, and how far apart they lie."""
    if values.dtype != float or values.strides[1] != 8:
        values = np.array(values, dtype=float, order="C")
    return values, values.strides[0] // 8


GOLDEN = (math.sqrt(5) - 1) / 2


def scattered(count: int, shift: float = 0.0) -> Floats:
    """One point in each of `count` equal cells of (0, 1), in step with no cycle."""
    cells = np.arange(count, dtype=float)
    return np.asarray((cells + (shift + GOLDEN * cells * cells) % 1) / count)
