"""Traces a formula, which turns its operations into machine instructions."""

import functools
import math
import operator
from collections import Counter
from collections.abc import Callable, Mapping

from abcli.expressions.formula import INPUT, NUMBER, Formula
from abcli.expressions.tree import COMPARISONS, FUNCTIONS, Expression, Name
from abcli.jit import derived_math, vector_math
from abcli.jit.values import (
    TRUTH,
    Operand,
    Value,
    as_real,
    bits_of,
    floor,
    from_bits,
    greater,
    is_nan,
    lesser,
    multiply_add,
    sqrt,
    where,
)

Operations = Mapping[str, Callable[..., Value]]

_TESTS = operator.lt, operator.le, operator.gt, operator.ge, operator.eq, operator.ne
_ON_REALS: Operations = {
    **{name: getattr(derived_math, name) for name in FUNCTIONS if hasattr(derived_math, name)},
    **{name: getattr(vector_math, name) for name in ("exp", "log", "sin", "cos")},
    **dict(zip(COMPARISONS, _TESTS, strict=True)),
    "sqrt": sqrt,
    "floor": floor,
    "^": vector_math.power,
    "abs": abs,
    "sign": lambda a: where(a > 0.0, 1.0, where(a < 0.0, -1.0, a)),
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "neg": operator.neg,
    "min": lesser,
    "max": greater,
}
_ON_TRUTHS: Operations = {"and": operator.and_, "or": operator.or_, "not": operator.invert}


def as_truth(value: Value) -> Value:
    return value if value.kind == TRUTH else value != 0.0


def _fused_products(formula: Formula) -> dict[int, int]:
    """Return, by the place of a sum or a difference, the product that is fused with it.

    That is the earlier of its operands that is a product and has no other use. A product with two
    uses is rounded, so that a b - a b is 0. The choice depends on the formula alone, and so a path
    has the same bits in any lane.
    """
    calls = {k: own for k, own in enumerate(formula.operations) if own[0] not in (INPUT, NUMBER)}
    uses = Counter(place for _, *operands in calls.values() for place in operands)
    products = {k for k, own in calls.items() if own[0] == "*" and uses[k] == 1}
    sums = {k: products & {*own[1:]} for k, own in calls.items() if own[0] in ("+", "-")}
    return {k: min(own) for k, own in sums.items() if own}


def _is_nan_only_with(formula: Formula, place: int, other: int) -> bool:
    """Say whether one operation is plainly NaN only where the other is, as 1 - x is with x."""

    def is_finite_number(k: int) -> bool:
        operation, *text = formula.operations[k]
        return operation == NUMBER and math.isfinite(float(text[0]))

    operation, *operands = formula.operations[place]
    if operation not in ("+", "-", "neg", "abs"):
        return False
    return [k for k in operands if not is_finite_number(k)] == [other]


def traced(formula: Formula, inputs: Mapping[str, Value], more: Operations | None = None) -> Value:
    """Return the formula's value, which is a truth value if its last operation is a test.

    `more` has the operations that need something from the caller, such as tables.
    """
    found: dict[int, Value] = {}
    fused, on_reals = _fused_products(formula), {**_ON_REALS, **(more or {})}
    skipped = set(fused.values())

    def fuse(sign: str, left: int, right: int, product: int) -> Value:
        a, b = (as_real(found[k]) for k in formula.operations[product][1:])
        c = as_real(found[right if product == left else left])
        if sign == "+":
            return multiply_add(a, b, c)
        return multiply_add(a, b, -c) if product == left else multiply_add(-a, b, c)

    for place, (operation, *operands) in enumerate(formula.operations):
        if operation == INPUT:
            found[place] = inputs[operands[0]]
        elif operation == NUMBER:
            found[place] = as_real(float(operands[0]))
        elif place in fused:
            found[place] = fuse(operation, operands[0], operands[1], fused[place])
        elif operation in _ON_TRUTHS:
            found[place] = _ON_TRUTHS[operation](*(as_truth(found[k]) for k in operands))
        elif operation == "where":
            test, then, otherwise = (found[k] for k in operands)
            found[place] = where(as_truth(test), then, otherwise)
        elif place not in skipped:
            reals = [as_real(found[k]) for k in operands]
            found[place] = on_reals[operation](*reals)
            if operation in ("min", "max") and not _is_nan_only_with(formula, *operands[::-1]):
                # The instruction passes on a NaN in its first operand alone. All bits set is one.
                found[place] = from_bits(bits_of(found[place]) | where(is_nan(reals[1]), -1, 0))
    return found[formula.result]


@functools.cache
def _formula_of(function: Callable[..., Expression], count: int) -> Formula:
    return Formula.of(function(*(Name(str(k)) for k in range(count))))


def applied(function: Callable[..., Expression], *arguments: Operand) -> Value:
    """Apply a function that is written on expression trees to traced values."""
    inputs = {str(k): as_real(argument) for k, argument in enumerate(arguments)}
    return traced(_formula_of(function, len(arguments)), inputs)
