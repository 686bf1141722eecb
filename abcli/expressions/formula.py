"""An expression as a flat list of operations, in which a repeated part stands once.

Comparing, hashing or pickling a tree recurses, and visits a shared part each time that it is used.
A formula does all three in linear time, so it is what caches and compiled code are keyed by.
"""

from dataclasses import dataclass
from typing import Any

from abcli.expressions.tree import Call, Expression, Lookup, Name, Number, call, fold

INPUT, NUMBER = "input", "number"
_LARGEST_MULTIPLIED_POWER = 32

# An input and its name, a number and its text, or an operation and the places of its operands.
Operation = tuple[Any, ...]


class _Numbering:
    """Gives each distinct operation a place, and writes small powers as products."""

    def __init__(self) -> None:
        self.places: dict[Operation, int] = {}
        self.numbers: dict[int, float] = {}

    def add(self, *operation: Any) -> int:
        return self.places.setdefault(operation, len(self.places))

    def number(self, value: float) -> int:
        self.numbers[place := self.add(NUMBER, repr(float(value)))] = value
        return place

    def multiply_out(self, base: int, exponent: float) -> int:
        if exponent < 0:
            return self.add("/", self.number(1), self.multiply_out(base, -exponent))
        if exponent == 0.5:
            return self.add("sqrt", base)
        if exponent <= 1:
            return base if exponent else self.number(1)
        half = exponent // 2 or 1
        return self.add(
            "*", self.multiply_out(base, half), self.multiply_out(base, exponent - half)
        )

    def visit(self, node: Expression, operands: list[int]) -> int:
        if isinstance(node, Name):
            return self.add(INPUT, node.name)
        if not isinstance(node, Call):
            return self.number(node.value)
        if node.operation in ("min", "max") and operands[0] in self.numbers:
            operands = operands[::-1]  # only the second needs a test for NaN
        last = self.numbers.get(operands[-1])
        if last is not None and node.operation == "neg":
            return self.number(-float(last))
        small = last is not None and abs(last) <= _LARGEST_MULTIPLIED_POWER
        if node.operation == "^" and last is not None and small and last % 0.5 == 0:
            return self.multiply_out(operands[0], last)
        return self.add(node.operation, *operands)


@dataclass(frozen=True)
class Formula:
    """A formula lists each operation after its operands. `result` is the place of its value."""

    operations: tuple[Operation, ...]
    result: int

    @classmethod
    def of(cls, tree: Expression) -> "Formula":
        numbering = _Numbering()
        result = fold(tree, numbering.visit)
        return cls(tuple(numbering.places), result)

    @property
    def names(self) -> list[str]:
        return [own[1] for own in self.operations if own[0] == INPUT]

    @property
    def tables(self) -> list[Lookup]:
        return [own[0] for own in self.operations if isinstance(own[0], Lookup)]

    @property
    def tree(self) -> Expression:
        nodes: list[Expression] = []
        for operation, *operands in self.operations:
            if operation == INPUT:
                nodes.append(Name(operands[0]))
            elif operation == NUMBER:
                nodes.append(Number(float(operands[0])))
            else:
                nodes.append(call(operation, *(nodes[place] for place in operands)))
        return nodes[self.result]
