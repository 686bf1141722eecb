"""An expression as a flat list of operations, for kernels to trace.

It holds numbers, places and a fixed set of operations, and no text of the user's. Parameters are
among its inputs, so one compilation serves a whole sweep.
"""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from abcli.expressions.tree import FUNCTIONS, Call, Expression, Lookup, Name, fold
from abcli.jit import derived_math, vector_math
from abcli.jit.values import bits_of, entry, from_bits, greater, is_nan, lesser, lifted, sqrt, where

_LARGEST_MULTIPLIED_POWER = 32


def _as_number(test: Callable[[float, float], bool]) -> Callable[[float, float], float]:
    return lambda a, b: where(test(a, b), 1.0, 0.0)


def _unless_nan(b: float, value: float) -> float:
    """Pass on a NaN, without a blend: a double with all bits set is one."""
    return from_bits(bits_of(value) | where(is_nan(b), -1, 0))


_ARITHMETIC: dict[str, Callable[..., float]] = {
    "abs": abs,
    "sign": lambda a: where(a > 0.0, 1.0, where(a < 0.0, -1.0, a)),
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "neg": operator.neg,
    "<": _as_number(operator.lt),
    "<=": _as_number(operator.le),
    ">": _as_number(operator.gt),
    ">=": _as_number(operator.ge),
    "==": _as_number(operator.eq),
    "!=": _as_number(operator.ne),
    "min": lesser,
    "max": greater,
    "where": lambda test, a, b: where(test != 0.0, a, b),
}
_OPERATIONS: dict[str, Callable[..., float]] = {
    **{name: getattr(derived_math, name) for name in FUNCTIONS if hasattr(derived_math, name)},
    **{name: getattr(vector_math, name) for name in ("exp", "log", "sin", "cos")},
    "sqrt": sqrt,
    "^": vector_math.power,
    **_ARITHMETIC,
}


class _Table(NamedTuple):
    knots: tuple[float, ...]
    values: tuple[float, ...]
    slopes: tuple[float, ...]

    def __call__(self, t: float) -> float:
        size = 1 << (len(self.knots) - 1).bit_length()
        knots, piece = (*self.knots, *[math.inf] * (size - len(self.knots))), 0
        while size := size // 2:
            piece += where(entry(knots, piece + size) <= t, size, 0)
        return entry(self.values, piece) + entry(self.slopes, piece) * (t - entry(knots, piece))


# An input and its place, a number and its text, or an operation and the places of earlier steps.
_Step = tuple[Any, ...]


class _Steps:
    """Numbers the steps, and shares those that repeat."""

    def __init__(self, inputs: Sequence[str]) -> None:
        self.inputs = inputs
        self.places: dict[_Step, int] = {}
        self.numbers: dict[int, float] = {}

    def add(self, *step: Any) -> int:
        return self.places.setdefault(step, len(self.places))

    def number(self, value: float) -> int:
        self.numbers[place := self.add("number", repr(float(value)))] = value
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
            return self.add("input", self.inputs.index(node.name))
        if not isinstance(node, Call):
            return self.number(node.value)
        if isinstance(table := node.operation, Lookup):
            knots, slopes = tuple(table.knots.tolist()), tuple(table.slopes.tolist())
            return self.add(_Table(knots, table.values, slopes), *operands)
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
    steps: tuple[_Step, ...]
    result: int

    @classmethod
    def of(cls, tree: Expression, inputs: Sequence[str]) -> "Formula":
        steps = _Steps(inputs)
        result = fold(tree, steps.visit)
        return cls(tuple(steps.places), result)

    @property
    def is_arithmetic(self) -> bool:
        """Whether it has no root, series or table."""
        return all(step[0] in ("input", "number", *_ARITHMETIC) for step in self.steps)

    def _nan_only_with(self, place: int, other: int) -> bool:
        """Whether one step is plainly NaN only where the other is, as 1 - x and x."""
        operation, *operands = self.steps[place]
        if operation not in ("+", "-", "neg", "abs"):
            return False
        return [k for k in operands if not self._is_finite_number(k)] == [other]

    def _is_finite_number(self, place: int) -> bool:
        return self.steps[place][0] == "number" and math.isfinite(float(self.steps[place][1]))

    def __call__(self, *inputs: float) -> float:
        found: list[float] = []
        for operation, *operands in self.steps:
            if operation == "input":
                found.append(lifted(inputs[operands[0]]))
            elif operation == "number":
                found.append(lifted(float(operands[0])))
            else:
                function = operation if isinstance(operation, _Table) else _OPERATIONS[operation]
                found.append(function(*(found[place] for place in operands)))
                # These pass on a NaN in their first operand alone.
                if operation in ("min", "max") and not self._nan_only_with(*operands[::-1]):
                    found[-1] = _unless_nan(found[operands[1]], found[-1])
        return found[self.result]
