"""Groups of vector lanes in traced code, and sets of lanes as the bits of an integer.

Each lane holds one path. A step is a chain of dependent operations, so a group has several vectors,
whose chains the processor overlaps.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from llvmlite import ir

from abcli.jit.control import Cell, as_long_as, loop
from abcli.jit.values import (
    COUNT,
    INTEGER,
    REAL,
    TRUTH,
    Operand,
    Value,
    builder,
    by_part,
    declared,
    lesser,
    lifted,
)


class Shape(NamedTuple):
    """A group has so many `vectors` of `vector` lanes each, and at most 64 lanes in all."""

    vector: int
    vectors: int


class Lanes(NamedTuple):
    """The columns of an array that a group works on, by the first column of each vector."""

    vector: int
    starts: tuple[Operand, ...]

    @classmethod
    def first(cls, shape: Shape) -> "Lanes":
        return cls(shape.vector, tuple(range(0, shape.vector * shape.vectors, shape.vector)))

    def shifted(self, by: Value) -> "Lanes":
        return Lanes(self.vector, tuple(by + first for first in self.starts))

    def filled(self, number: Operand) -> Value:
        """Return the number in every lane. A value that has lanes stays as it is."""
        model = ir.Constant(ir.VectorType(REAL, self.vector), None)
        return by_part(lambda part, _: part, number, Value(*[model] * len(self.starts)))

    def each(self, number_in: Callable[[Value], Value]) -> Value:
        """Return a value with lanes, from a function that gives the number for one column."""
        columns = ([lifted(first) + k for k in range(self.vector)] for first in self.starts)
        return joined(*(vector_of([number_in(column) for column in own]) for own in columns))

    @property
    def numbers(self) -> Value:
        """Return each lane's column."""
        counting = Value(ir.VectorType(INTEGER, self.vector)(list(range(self.vector))))
        return joined(*(counting + first for first in self.starts))


def group_at(first: Value, count: Operand, shape: Shape) -> Lanes:
    """Return a group within `count` columns. One that would pass the end repeats the last vector.

    That is harmless in code that loads all of its vectors before it stores any.
    """
    last = count - shape.vector
    starts = (lesser(first + k * shape.vector, last) for k in range(1, shape.vectors))
    return Lanes(shape.vector, (first, *starts))


def groups(count: Operand, shape: Shape) -> Iterator[Lanes]:
    """Loop over `count` columns, which must be a whole number of vectors."""
    for first in loop(0, count, shape.vector * shape.vectors):
        yield group_at(first, count, shape)


def vectors_then_rest(count: Value, shape: Shape) -> Iterator[Lanes | Value]:
    """Loop over `count` columns, first by groups and then one by one."""
    whole = count - count % shape.vector
    yield from groups(whole, shape)
    yield from loop(whole, count)


def vector_of(numbers: Sequence[Value]) -> Value:
    vector = ir.Constant(ir.VectorType(numbers[0].kind, len(numbers)), ir.Undefined)
    for lane, number in enumerate(numbers):
        vector = builder().insert_element(vector, number.scalar, COUNT(lane))
    return Value(vector)


def joined(*values: Value) -> Value:
    """Return one value that has the lanes of each of these in turn."""
    return Value(*(part for value in values for part in value.parts))


def _union(values: Sequence[Value]) -> Value:
    return functools.reduce(lambda a, b: a | b, values)


def as_bits(mask: Value) -> Value:
    """Return the integer whose bit k is the truth value in lane k."""
    found = []
    for k, part in enumerate(mask.parts):
        bits = builder().zext(builder().bitcast(part, ir.IntType(part.type.count)), INTEGER)
        found.append(Value(bits) << k * part.type.count)
    return _union(found)


def any_lane(mask: Value) -> Value:
    return as_bits(_union([Value(part) for part in mask.parts])) != 0


def first_lane(bits: Value) -> Value:
    """Return the place of the lowest bit that is set. There must be one."""
    operands = bits.scalar, TRUTH(1)
    return Value(builder().call(declared("llvm.cttz.i64", INTEGER, operands), operands))


def each_lane(bits: Operand) -> Iterator[Value]:
    """Loop over the places of the bits that are set, from the lowest."""
    left = Cell(lifted(bits))
    with as_long_as(lambda: left.value != 0):
        yield first_lane(left.value)
        left.value &= left.value - 1
