"""Conditions and choices as expression trees, for formulas that abcli writes itself."""

import functools
import math
import operator
from collections.abc import Iterable

from abcli.expressions.tree import Expression, Number, Term, call

TRUE, FALSE = Number(1.0), Number(0.0)


def where(condition: Expression, then: Term, otherwise: Term) -> Expression:
    return call("where", condition, then, otherwise)


def equals(a: Term, b: Term) -> Expression:
    return call("==", a, b)


def is_nan(x: Expression) -> Expression:
    return call("!=", x, x)


def is_finite(x: Expression) -> Expression:
    return abs(x) < math.inf


def lesser(a: Expression, b: Term) -> Expression:
    """Return `a`, unless `b` is below it. Unlike `min`, this ignores a NaN in `b`."""
    return where(call("<", b, a), b, a)


def greater(a: Expression, b: Term) -> Expression:
    """Return `a`, unless `b` is above it. Unlike `max`, this ignores a NaN in `b`."""
    return where(call(">", b, a), b, a)


def any_of(conditions: Iterable[Expression]) -> Expression:
    return functools.reduce(operator.or_, list(conditions) or [FALSE])


def all_of(conditions: Iterable[Expression]) -> Expression:
    return functools.reduce(operator.and_, list(conditions) or [TRUE])
