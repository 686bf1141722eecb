"""The largest Euclidean distance between two recordings of each path."""

import functools
from collections.abc import Sequence

from abcli.arrays import Floats
from abcli.jit.control import Cell, loop
from abcli.jit.lanes import Lanes, Memory, Shape, groups
from abcli.jit.machine import traced_function
from abcli.jit.values import greater, is_nan, sqrt, where

_VECTOR = 4


def _greatest(a: float, b: float) -> float:
    """NaN if either is."""
    return where(is_nan(b), b, greater(a, b))


def _length(gaps: Sequence[float]) -> float:
    """In units of the largest gap, so that no square overflows."""
    largest = functools.reduce(_greatest, map(abs, gaps))
    if len(gaps) == 1:
        return largest
    squares = sum((gap / largest) * (gap / largest) for gap in gaps)
    return where(is_nan(squares), largest, largest * sqrt(squares))


def _raise(states: int, sup_at: int, shift: float, rows: int, paths: int, *arrays: int) -> None:
    sup, (own, other) = (
        Memory(sup_at),
        (
            [Memory(at + apart * v, spacing >> 3) for v in range(states)]
            for at, apart, spacing in (arrays[:3], arrays[3:])
        ),
    )

    def follow(lanes: Lanes | int) -> None:
        largest = Cell(sup[0, lanes])
        for row in loop(0, rows):
            gaps = [a[row, lanes] + shift - b[row, lanes] for a, b in zip(own, other, strict=True)]
            largest.value = _greatest(largest.value, _length(gaps))
        sup[0, lanes] = largest.value

    in_flight = 5 if states == 1 else 2
    for lanes in groups(whole := paths - paths % _VECTOR, Shape(_VECTOR, in_flight)):
        follow(lanes)
    for path in loop(whole, paths):
        follow(path)


def raise_to_largest(sup: Floats, own: Floats, other: Floats, shift: float) -> None:
    """Of the distances from `own + shift` to `other`, which are [state, row, path]."""
    assert own.shape == other.shape and sup.shape == own.shape[2:]
    assert all(
        a.dtype == float and (a.strides[-1] == 8 or len(sup) == 1) for a in (sup, own, other)
    )
    arrays = (number for a in (own, other) for number in (a.ctypes.data, *a.strides[:2]))
    kernel = traced_function(_raise, (len(own),), [int, float, *[int] * 8])
    kernel(sup.ctypes.data, shift, *own.shape[1:], *arrays)
