"""A formula of x and t, compiled and applied to an array."""

from collections.abc import Sequence

import numpy as np

from abcli.arrays import Floats
from abcli.jit.control import loop
from abcli.jit.formula import Formula
from abcli.jit.lanes import Memory, Shape, groups
from abcli.jit.machine import traced_function
from abcli.jit.processor import widest_vector


def _apply(
    formula: Formula,
    count: int,
    x_at: int,
    times_at: int,
    parameters_at: int,
    rows: int,
    lanes: int,
) -> None:
    x, parameters = Memory(x_at, lanes), Memory(parameters_at).numbers(count)
    for row in loop(0, rows):
        for own in groups(lanes, Shape(widest_vector(), 2)):
            x[row, own] = formula(x[row, own], Memory(times_at)[0, row], *parameters)


def evaluated(formula: Formula, x: Floats, times: Floats, parameters: Sequence[float]) -> Floats:
    """formula(x[r, i], times[r], *parameters), for each row r and column i."""
    columns, numbers = x.shape[1], np.array(parameters, dtype=float)
    out, times = (
        np.zeros((len(x), columns + -columns % widest_vector())),
        np.array(times, dtype=float),
    )
    out[:, :columns] = x
    function = traced_function(_apply, (formula, len(numbers)), [int] * 5)
    function(out.ctypes.data, times.ctypes.data, numbers.ctypes.data, *out.shape)
    return out[:, :columns]
