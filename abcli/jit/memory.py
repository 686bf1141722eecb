"""Arrays in traced code. Each knows its shape, so that tests can check every index."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from llvmlite import ir

from abcli.jit import bounds
from abcli.jit.control import on_the_stack
from abcli.jit.lanes import Lanes, Shape, joined, vector_of
from abcli.jit.values import COUNT, INTEGER, REAL, Operand, Value, builder, lesser, lifted, where

Index = tuple[Operand, Lanes | Operand]


@dataclass(frozen=True, eq=False)
class Memory:
    """A 2-D array whose rows lie `stride` numbers apart.

    It is indexed by a row and a column. With `Lanes` in the column's place it gives a value with
    lanes. So it does if the column has lanes, and each is then loaded by itself.
    """

    start: Any  # an LLVM pointer to the first number
    rows: Value
    columns: Value
    stride: Value
    kind: Any

    @classmethod
    def at(cls, address: Value, rows: Value, columns: Value, stride: Value, kind: Any) -> "Memory":
        start = builder().inttoptr(address.scalar, kind.as_pointer())
        return cls(start, rows, columns, stride, kind)

    @property
    def address(self) -> Value:
        return Value(builder().ptrtoint(self.start, INTEGER))

    def _pointer(self, row: Operand, column: Operand) -> Any:
        return builder().gep(self.start, [(self.stride * row + column).scalar])

    def with_rows(self, first: Operand, count: Operand) -> "Memory":
        rows = _within(first, count, self.rows)
        return replace(self, start=self._pointer(first, 0), rows=rows)

    def with_columns(self, first: Operand, count: Operand) -> "Memory":
        columns = _within(first, count, self.columns)
        return replace(self, start=self._pointer(0, first), columns=columns)

    def reshaped(self, rows: Operand, columns: Operand) -> "Memory":
        """Return the same numbers in rows of another length. There must be no gaps between rows."""
        rows, columns = lifted(rows), lifted(columns)
        if bounds.checking:
            fits = (rows * columns <= self.rows * self.columns) & (self.stride == self.columns)
            rows = where(fits, rows, 0)
        return replace(self, rows=rows, columns=columns, stride=columns)

    def holding(self, kind: Any) -> "Memory":
        """Return the same bits as another kind of number, which has the same size."""
        return replace(self, start=builder().bitcast(self.start, kind.as_pointer()), kind=kind)

    def _places(self, row: Operand, columns: Lanes | Operand) -> Iterator[Any]:
        """Yield a pointer to each vector of some lanes, or to a single number."""
        start, row = builder().gep(self.start, [(self.stride * row).scalar]), lifted(row)
        length, firsts = columns if isinstance(columns, Lanes) else (1, [columns])
        for first in map(lifted, firsts):
            place = builder().gep(start, [first.scalar])
            if isinstance(columns, Lanes):
                place = builder().bitcast(place, ir.VectorType(self.kind, length).as_pointer())
            if bounds.checking:
                inside = (row >= 0) & (row < self.rows) & (first >= 0)
                place = bounds.guarded(place, inside & (first + length <= self.columns))
            yield place

    @property
    def _size(self) -> int:
        return 4 if self.kind == COUNT else 8

    def __getitem__(self, index: Index) -> Value:
        row, column = index
        if isinstance(column, Value) and column.has_lanes:  # quicker than a gather instruction
            vectors = ([self[row, own] for own in _numbers_in(part)] for part in column.parts)
            return joined(*map(vector_of, vectors))
        return Value(*(builder().load(at, align=self._size) for at in self._places(row, column)))

    def __setitem__(self, index: Index, value: Operand) -> None:
        row, column = index
        value = column.filled(value) if isinstance(column, Lanes) else lifted(value)
        for part, place in zip(value.parts, self._places(row, column), strict=True):
            builder().store(part, place, align=self._size)


def _numbers_in(vector: Any) -> list[Value]:
    return [Value(builder().extract_element(vector, COUNT(k))) for k in range(vector.type.count)]


def _within(first: Operand, count: Operand, size: Value) -> Value:
    """Return the length of a slice. Under test, a slice cannot reach outside its array."""
    if not bounds.checking:
        return lifted(count)
    return where(lifted(first) < 0, 0, lesser(count, size - first))


def scratch(rows: int, columns: int, kind: Any = REAL) -> Memory:
    """Return an array on the stack, which starts on a cache line."""
    place = on_the_stack(kind, rows * columns)
    place.align = 64
    return Memory(place, lifted(rows), lifted(columns), lifted(columns), kind)


def constant_row(numbers: Iterable[float]) -> Memory:
    """Return an array of one row, which becomes a part of the code."""
    module, content = builder().module, tuple(map(float, numbers))
    known = vars(module).setdefault("constant_rows", {})
    if content not in known:
        kind = ir.ArrayType(REAL, len(content))
        made = known[content] = ir.GlobalVariable(module, kind, module.get_unique_name("row"))
        made.initializer, made.global_constant, made.linkage = kind(content), True, "private"
    start, size = builder().gep(known[content], [INTEGER(0)] * 2), lifted(len(content))
    return Memory(start, lifted(1), size, size, REAL)


class Parked:
    """A value whose lanes are put on the stack, where they can be read and written one by one."""

    def __init__(self, value: Value) -> None:
        shape = Shape(value.parts[0].type.count, len(value.parts))
        self._lanes = Lanes.first(shape)
        self._memory = scratch(1, shape.vector * shape.vectors, value.kind)
        self._memory[0, self._lanes] = value

    def __getitem__(self, lane: Operand) -> Value:
        return self._memory[0, lane]

    def __setitem__(self, lane: Operand, number: Operand) -> None:
        self._memory[0, lane] = number

    @property
    def value(self) -> Value:
        return self._memory[0, self._lanes]
