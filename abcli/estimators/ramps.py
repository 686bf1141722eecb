"""Whether values exceed a point, smoothed by a ramp on each side of it."""

import numpy as np

from abcli.arrays import Floats, rows_of
from abcli.jit.control import loop
from abcli.jit.lanes import Memory, vectors_then_rest
from abcli.jit.machine import traced_function
from abcli.jit.values import greater, lesser

_VECTOR = 8


def _ramp(x: float, low: float, high: float) -> float:
    """From 0 at `low` to 1 at `high`, which is above it."""
    return lesser(greater((x - low) / (high - low), 0.0), 1.0)


def _climb(values_at: int, spacing: int, rows: int, paths: int, knots_at: int, out: int) -> None:
    for row in loop(0, rows):
        a, b, c, d = (Memory(knots_at, rows)[k, row] for k in range(4))
        for lanes in vectors_then_rest(paths, _VECTOR):
            x = Memory(values_at, spacing)[row, lanes]
            Memory(out, paths)[row, lanes] = (_ramp(x, a, b) + _ramp(x, c, d)) / 2


def on_ramps(values: Floats, knots: Floats) -> Floats:
    """The mean height on two ramps, whose four ends are a column of `knots` for each row."""
    (values, spacing), knots = rows_of(values), np.ascontiguousarray(knots, dtype=float)
    assert knots.shape == (4, len(values))
    heights = np.empty(values.shape)
    arrays = knots.ctypes.data, heights.ctypes.data
    traced_function(_climb, (), [int] * 6)(values.ctypes.data, spacing, *values.shape, *arrays)
    return heights
