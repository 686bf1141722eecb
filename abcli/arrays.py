"""Names for the array types used throughout."""

import math
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Arrays = dict[str, NDArray[Any]]

T = TypeVar("T")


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


def evenly(items: Sequence[T], most: int) -> list[T]:
    """Return at most so many of the items, evenly spaced from the first to the last."""
    chosen = np.linspace(0, len(items) - 1, min(most, len(items))).round()
    return [items[int(k)] for k in chosen]
