"""The Skorokhod map of a sampled path."""

import numpy as np

from abcli.arrays import Floats
from abcli.jit.control import Cell, loop
from abcli.jit.lanes import Memory
from abcli.jit.machine import traced_function
from abcli.model.reflection import project


def _reflect(paths: int, out: int, rows: int, length: int, lo: float, hi: float) -> None:
    for row in loop(0, rows):
        lower, upper = Cell(0.0), Cell(0.0)
        for m in loop(0, length):
            x, up, down = project(
                Memory(paths, length)[row, m] + (lower.value - upper.value), lo, hi
            )
            lower.value += up
            upper.value += down
            for plane, number in enumerate((x, lower.value, upper.value)):
                Memory(out, length)[plane * rows + row, m] = number


def reflect_rows(paths: Floats, lo: float, hi: float) -> Floats:
    """Γ(path), L and U for each row of `paths`, as [3, row, sample].

    On a piecewise constant path the map is projection of each increment, so it takes linear time.
    """
    paths, out = np.ascontiguousarray(paths, dtype=float), np.empty((3, *paths.shape))
    reflect = traced_function(_reflect, (), [int, int, int, int, float, float])
    reflect(paths.ctypes.data, out.ctypes.data, *paths.shape, lo, hi)
    return out
