"""What one call of a compiled step program works on. Paths are the columns of every array."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from abcli.arrays import Floats
from abcli.expressions.tree import Lookup
from abcli.jit.control import Cell, as_long_as
from abcli.jit.memory import Memory
from abcli.jit.signatures import Integer, Integers, Reals
from abcli.jit.values import Value, multiply_add, where

LANE_GROUP = 8  # doubles in the widest vector. The number of columns is padded to a multiple
TILE = 80  # paths that are stepped together
ROWS = 32  # increments that are taken together, so that a tile's fit the first-level cache


class Piece(NamedTuple):
    """Up to `ROWS` consecutive increments of a tile of paths."""

    variables: Reals  # one to a row
    increments: Reals  # of each independent motion, `ROWS` apart
    outputs: Reals  # `ROWS` apart. Row r has the values after the rth step that ends in the piece
    constants: Reals
    tables: Reals
    paths: Integers  # each column's number
    first: Integer  # the number of the first increment
    length: Integer  # in increments
    substeps: Integer  # increments to one step
    wanted: Integer  # bit r says whether row r of the outputs will be read
    seed: Integer
    reflect: Integer  # the address of `compiled_reflection`


def packed_tables(tables: Sequence[Lookup]) -> Floats:
    """Return each table's knots, values and slopes as three rows, padded to a power of two."""
    size = 1 << max((len(table.times) - 1 for table in tables), default=0).bit_length()
    rows = np.full((3 * len(tables), size), np.inf)
    for k, table in enumerate(tables):
        rows[3 * k : 3 * k + 3, : len(table.times)] = table.knots, table.values, table.slopes
    return rows


def looked_up(tables: Memory, k: int, t: Value) -> Value:
    """Return the value of the kth table at t, by a binary search of its knots."""
    knots, values, slopes = range(3 * k, 3 * k + 3)
    place, jump = Cell(where(t != t, 0, 0)), Cell(tables.columns >> 1)  # with the lanes of t
    with as_long_as(lambda: jump.value > 0):
        place.value += where(tables[knots, place.value + jump.value] <= t, jump.value, 0)
        jump.value >>= 1
    found = place.value
    return multiply_add(tables[slopes, found], t - tables[knots, found], tables[values, found])
