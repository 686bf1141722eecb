"""The largest Euclidean distance between two recordings of each path."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

from abcli.arrays import Floats
from abcli.jit.control import Cell, loop
from abcli.jit.lanes import Shape, vectors_then_rest
from abcli.jit.machine import compiled
from abcli.jit.signatures import Integers, Real, Reals, packed, read
from abcli.jit.values import Value, greater, is_nan, lifted, sqrt, where

_VECTOR = 4


class _Recordings(NamedTuple):
    """The two recordings of one state, as [row, path]."""

    own: Reals
    other: Reals


def _greatest(a: Value, b: Value) -> Value:
    """Return the greater of two values, or NaN if either is."""
    return where(is_nan(b), b, greater(a, b))


def _length(gaps: Sequence[Value]) -> Value:
    """Return the Euclidean norm. It works in units of the largest gap, so no square overflows."""
    largest = functools.reduce(_greatest, map(abs, gaps))
    if len(gaps) == 1:
        return largest
    squares = sum(((gap / largest) * (gap / largest) for gap in gaps), lifted(0.0))
    return where(is_nan(squares), largest, largest * sqrt(squares))


def _raise(states: int, sup: Reals, shift: Real, table: Integers) -> None:
    pairs = [read(_Recordings, table, v) for v in range(states)]
    for lanes in vectors_then_rest(sup.columns, Shape(_VECTOR, 5 if states == 1 else 2)):
        largest = Cell(sup[0, lanes])
        for row in loop(0, pairs[0].own.rows):
            gaps = [own[row, lanes] + shift - other[row, lanes] for own, other in pairs]
            largest.value = _greatest(largest.value, _length(gaps))
        sup[0, lanes] = largest.value


def raise_to_largest(sup: Floats, own: Floats, other: Floats, shift: float) -> None:
    """Raise `sup` to the distances from `own + shift` to `other`, which are [state, row, path]."""
    assert own.shape == other.shape and sup.shape == own.shape[2:]
    pairs = [{"own": a, "other": b} for a, b in zip(own, other, strict=True)]
    compiled(_raise, len(own))(sup, shift, packed(_Recordings, pairs))
