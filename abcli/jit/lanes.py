"""Groups of lanes for traced code: their memory, and work that only a few of them need.

A step is a chain of dependent operations, so a group has several vectors in flight.
"""

import functools
import operator
from collections.abc import Callable, Container, Iterator, Sequence
from typing import Any, NamedTuple

from llvmlite import ir

from abcli.jit.control import Cell, as_long_as, loop, on_the_stack, when
from abcli.jit.values import (
    INTEGER,
    REAL,
    TRUTH,
    T,
    Value,
    builder,
    by_part,
    declared,
    is_nan,
    lesser,
    lifted,
    vector_of,
    where,
)


class Shape(NamedTuple):
    vector: int  # lanes
    vectors: int  # in a group, of at most 64 lanes


class Lanes(NamedTuple):
    vector: int
    starts: tuple[int, ...]  # the first lane of each vector

    def filled(self, number: Any) -> Any:
        model = ir.Constant(ir.VectorType(REAL, self.vector), None)
        return by_part(lambda part, _: part, number, Value(*[model] * len(self.starts)))

    @property
    def numbers(self) -> int:
        return joined(*(first + lane_numbers(self.vector) for first in self.starts))

    def each(self, function: Callable[[int], Sequence[Any]]) -> list[Any]:
        """Values with lanes, from a function that gives them for one lane's number."""
        vectors = []
        for first in self.starts:
            numbers = zip(*(function(first + k) for k in range(self.vector)), strict=True)
            vectors.append([vector_of([lifted(x).parts[0] for x in own]) for own in numbers])
        return [Value(*parts) for parts in zip(*vectors, strict=True)]


def group_at(first: int, count: int, shape: Shape) -> Lanes:
    """A short group repeats its last vector. That is harmless if it loads before it stores."""
    last = count - shape.vector
    starts = (lesser(first + k * shape.vector, last) for k in range(1, shape.vectors))
    return Lanes(shape.vector, (first, *starts))


def groups(count: int, shape: Shape) -> Iterator[Lanes]:
    """A loop over `count` lanes, which are whole vectors."""
    for first in loop(0, count, shape.vector * shape.vectors):
        yield group_at(first, count, shape)


def vectors_then_rest(count: int, vector: int) -> Iterator[Lanes]:
    """Two loops over `count` columns: by whole vectors, and then one by one."""
    whole = count - count % vector
    yield from groups(whole, Shape(vector, 1))
    yield from (Lanes(1, (column,)) for column in loop(whole, count))


class Memory:
    """A 2-D array at an address, indexed by a row and then a column or `Lanes`."""

    def __init__(self, address: int, columns: int = 0, kind: Any = REAL) -> None:
        self._start = builder().inttoptr(lifted(address).parts[0], kind.as_pointer())
        self._columns, self._kind = columns, kind

    def _places(self, row: int, lanes: Lanes | int) -> list[Any]:
        start = builder().gep(self._start, lifted(row * self._columns).parts)
        if not isinstance(lanes, Lanes):
            return [builder().gep(start, lifted(lanes).parts)]
        vector = ir.VectorType(self._kind, lanes.vector).as_pointer()
        return [
            builder().bitcast(builder().gep(start, lifted(first).parts), vector)
            for first in lanes.starts
        ]

    def __getitem__(self, index: tuple[int, Lanes | int]) -> Any:
        return Value(*(builder().load(place, align=8) for place in self._places(*index)))

    def __setitem__(self, index: tuple[int, Lanes | int], value: Any) -> None:
        value = index[1].filled(value) if isinstance(index[1], Lanes) else lifted(value)
        for part, place in zip(value.parts, self._places(*index), strict=True):
            builder().store(part, place, align=8)

    def numbers(self, count: int, first: int = 0) -> list[Any]:
        return [self[0, column] for column in range(first, first + count)]


class SharedCount:
    """An integer at an address, for several threads. One that reads a value also sees all that its
    writer had written before."""

    def __init__(self, address: int) -> None:
        self._place = builder().inttoptr(lifted(address).parts[0], INTEGER.as_pointer())

    @property
    def value(self) -> Any:
        return Value(builder().load_atomic(self._place, "acquire", 8))

    @value.setter
    def value(self, new: Any) -> None:
        builder().store_atomic(lifted(new).parts[0], self._place, "release", 8)

    def take_one(self) -> Any:
        """Adds 1, and gives the value before."""
        return Value(builder().atomic_rmw("add", self._place, INTEGER(1), "monotonic"))


def scratch(count: int) -> int:
    """The address of some reals on the stack. They start on a cache line."""
    place = on_the_stack(REAL, count)
    place.align = 64
    return Value(builder().ptrtoint(place, INTEGER))  # type: ignore[return-value]


class Held:
    """Rows of memory that a group keeps in registers, until `put_back`.

    Rows that are `passing` start at 0, and never touch the memory.
    """

    def __init__(self, memory: Memory, lanes: Lanes, passing: Container[int] = ()) -> None:
        self.lanes, self._memory, self._passing = lanes, memory, passing
        self._cells: dict[int, Cell] = {}
        self._changed: set[int] = set()
        self._before, after = builder().block, builder().append_basic_block()
        builder().branch(after)
        builder().position_at_end(after)

    def _cell(self, row: int) -> Cell:
        if row not in self._cells:
            with builder().goto_block(self._before):
                passes = row in self._passing
                first = self.lanes.filled(0.0) if passes else self._memory[row, self.lanes]
                self._cells[row] = Cell(first)
        return self._cells[row]

    def __getitem__(self, row: int) -> Any:
        return self._cell(row).value

    def __setitem__(self, row: int, value: Any) -> None:
        self._cell(row).value = value
        self._changed.add(row)

    def put_back(self) -> None:
        for row in sorted(row for row in self._changed if row not in self._passing):
            self._memory[row, self.lanes] = self[row]


def joined(*values: T) -> T:
    """One value, with the lanes of each in turn."""
    return Value(*(part for value in values for part in lifted(value).parts))  # type: ignore[return-value]


def vectors_of(value: T) -> list[T]:
    """The reverse of `joined`."""
    return list(map(Value, lifted(value).parts))  # type: ignore[arg-type]


def as_bits(mask: bool) -> int:
    """Bit k tells of the group's lane k."""
    found = []
    for k, part in enumerate(lifted(mask).parts):
        bits = builder().zext(builder().bitcast(part, ir.IntType(part.type.count)), INTEGER)
        found.append(Value(bits) << k * part.type.count)
    return functools.reduce(operator.or_, found)  # type: ignore[no-any-return]


def first_lane(bits: int) -> int:
    """Of some that are not all 0."""
    operands = *lifted(bits).parts, TRUTH(1)
    return Value(builder().call(declared("llvm.cttz.i64", INTEGER, operands), operands))  # type: ignore[return-value]


def lane_numbers(count: int) -> int:
    return Value(ir.VectorType(INTEGER, count)(list(range(count))))  # type: ignore[return-value]


def any_of(mask: bool) -> bool:
    return as_bits(functools.reduce(operator.or_, vectors_of(mask))) != 0


def any_not_finite(x: float) -> bool:
    """It takes one test for the whole group, since 0 times infinity is NaN."""
    first, *others = vectors_of(x)
    return any_of(is_nan(sum((0.0 * part for part in others), 0.0 * first)))


class Parked:
    """A value on the stack, where its lanes can be read and written one by one."""

    def __init__(self, value: Any) -> None:
        parts = lifted(value).parts
        stack = on_the_stack(parts[0].type, len(parts))
        self._vectors = [builder().gep(stack, [INTEGER(k)]) for k in range(len(parts))]
        self._lanes = builder().bitcast(stack, parts[0].type.element.as_pointer())
        for part, place in zip(parts, self._vectors, strict=True):
            builder().store(part, place)

    def __getitem__(self, lane: int) -> Any:
        return Value(builder().load(builder().gep(self._lanes, lifted(lane).parts)))

    def __setitem__(self, lane: int, number: Any) -> None:
        builder().store(lifted(number).parts[0], builder().gep(self._lanes, lifted(lane).parts))

    @property
    def value(self) -> Any:
        return Value(*map(builder().load, self._vectors))


def each_lane(bits: int, arguments: Sequence[Any]) -> Iterator[tuple[int, list[Any]]]:
    """A loop over the lanes in `bits`, with each one's part of the arguments."""
    parked = [Parked(a) if isinstance(a, Value) and a.has_lanes else a for a in arguments]
    left = Cell(bits)
    with as_long_as(lambda: left.value != 0):
        lane = first_lane(left.value)
        yield lane, [a[lane] if isinstance(a, Parked) else a for a in parked]
        left.value &= left.value - 1


def passing(bits: int, test: Callable[..., bool], arguments: Sequence[Any]) -> int:
    """Those of the lanes in `bits` that pass a test, which takes one at a time."""
    passed = Cell(0)
    with when(bits != 0):
        for lane, own in each_lane(bits, arguments):
            passed.value |= where(test(*own), 1 << lane, 0)
    return passed.value  # type: ignore[no-any-return]


def on_lanes(
    bits: int,
    function: Callable[..., Sequence[float]],
    arguments: Sequence[Any],
    otherwise: Sequence[float],
) -> list[float]:
    """The function's results on the few lanes in `bits`, one at a time. `otherwise` has lanes."""
    cells = [Cell(value) for value in otherwise]
    with when(bits != 0, likely=False):
        results = [Parked(value) for value in otherwise]
        for lane, own in each_lane(bits, arguments):
            for result, number in zip(results, function(*own), strict=True):
                result[lane] = number
        for cell, result in zip(cells, results, strict=True):
            cell.value = result.value
    return [cell.value for cell in cells]
