"""Finds the root of an implicit step by bracketing and bisection, for one path in traced code."""

import math
from collections.abc import Callable

from abcli.jit.control import Cell, as_long_as, loop, when
from abcli.jit.values import Value, copysign, greater, is_finite, is_nan, where

ROUNDING = 2.0**-51
_MOST_TRIALS = 5000  # enough to halve or double through every exponent of a double

Residual = Callable[[Value], Value]


def _toward(end: Value, y: Value, trial: Value) -> Value:
    """Creep up to the end before passing it, since a singular drift has its root just inside."""
    passes = (y < end) & (end <= trial) | (trial <= end) & (end < y)
    inside = end + (y - end) / 256
    return where(passes & (inside != end) & (inside != y), inside, trial)


def _first_change_of_sign(
    residual: Residual, sign: Value, origin: Value, first_stride: Value, end: Value
) -> Value:
    """Walk from `origin` in strides that double, and bisect where the residual loses its `sign`."""
    near, far, stride = Cell(origin), Cell(origin), Cell(first_stride)
    bracketed, trials = Cell(False), Cell(_MOST_TRIALS)
    with as_long_as(lambda: trials.value > 0):
        y, halves = near.value, bracketed.value
        trial = where(halves, y + (far.value - y) / 2, _toward(end, y, y + stride.value))
        moves = (trial != y) & (trial != far.value) & is_finite(trial)
        trials.value = where(moves, trials.value - 1, 0)
        with when(moves):
            value = residual(trial) * sign
            with when(value > 0.0):
                whole = trial == y + stride.value
                near.value, stride.value = trial, where(whole, 2 * (trial - y), stride.value)
            with when(value <= 0.0):
                far.value, bracketed.value = trial, True
            with when(is_nan(value)):  # the drift is not defined out there
                stride.value, bracketed.value = (trial - y) / 2, False
                trials.value = where(halves, 0, trials.value)
    return where(bracketed.value, far.value, math.nan)


def root(residual: Residual, x: Value, size: Value, lower: Value, upper: Value) -> Value:
    """Return the first root from x on the side that the residual points to, or else on the other.

    `size` is that of the equation's terms. The result is NaN if there is no root.
    """
    start = residual(x)
    y = Cell(where(start == 0.0, x, math.nan))
    first_stride = -copysign(greater(abs(start), ROUNDING * abs(x)), start)
    for attempt in loop(0, 2):
        with when(is_finite(start) & is_nan(y.value)):
            stride = where(attempt == 0, first_stride, -first_stride)
            end = where(stride > 0.0, upper, lower)
            found = _first_change_of_sign(residual, copysign(1.0, start), x, stride, end)
            # A jump of the drift changes the sign too, but leaves a residual.
            solved = abs(residual(found)) <= 1e-9 * (abs(found) + abs(size) + abs(start))
            y.value = where(solved, found, math.nan)
    return y.value
