"""The Skorokhod map of a sampled path."""

import numpy as np

from abcli.arrays import Floats, in_rows
from abcli.jit.control import Cell, loop
from abcli.jit.formula import applied
from abcli.jit.machine import compiled
from abcli.jit.signatures import Real, Reals
from abcli.jit.values import greater
from abcli.model.reflection import clamped


def _reflect(paths: Reals, lo: Real, hi: Real, held: Reals, lower: Reals, upper: Reals) -> None:
    for row in loop(0, paths.rows):
        up, down = Cell(0.0), Cell(0.0)
        for m in loop(0, paths.columns):
            y = paths[row, m] + (up.value - down.value)
            held[row, m] = x = applied(clamped, y, lo, hi)
            lower[row, m] = up.value = up.value + greater(0.0, x - y)
            upper[row, m] = down.value = down.value + greater(0.0, y - x)


def reflect_rows(paths: Floats, lo: float, hi: float) -> Floats:
    """Return Γ(path), L and U for each row of `paths`, as [3, row, sample].

    On a piecewise constant path the map is projection of each increment, so it takes linear time.
    """
    out = np.empty((3, *paths.shape))
    compiled(_reflect)(in_rows(paths), lo, hi, *out)
    return out
