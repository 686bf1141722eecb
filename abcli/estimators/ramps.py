"""Whether values exceed a point, smoothed by a ramp on each side of it."""

import numpy as np

from abcli.arrays import Floats, in_rows
from abcli.jit.control import loop
from abcli.jit.lanes import Shape, vectors_then_rest
from abcli.jit.machine import compiled
from abcli.jit.signatures import Reals
from abcli.jit.values import Value, greater, lesser


def _ramp(x: Value, low: Value, high: Value) -> Value:
    """Return the height of a ramp from 0 at `low` to 1 at `high`, which is above it."""
    return lesser(greater((x - low) / (high - low), 0.0), 1.0)


def _climb(values: Reals, knots: Reals, out: Reals) -> None:
    for row in loop(0, values.rows):
        a, b, c, d = (knots[k, row] for k in range(4))
        for lanes in vectors_then_rest(values.columns, Shape(8, 1)):
            x = values[row, lanes]
            out[row, lanes] = (_ramp(x, a, b) + _ramp(x, c, d)) / 2


def on_ramps(values: Floats, knots: Floats) -> Floats:
    """Return the mean height on two ramps, whose four ends are a column of `knots` for each row."""
    assert knots.shape == (4, len(values))
    heights = np.empty(values.shape)
    compiled(_climb)(in_rows(values), in_rows(knots), heights)
    return heights
