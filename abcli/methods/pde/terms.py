"""Writes an observable as a sum of terms that the forward equation can give.

A term is a function of the state, discounted at a rate, on the paths that have stayed between two
levels. It is taken at the time of the report, or integrated up to that time.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from abcli.errors import quoted
from abcli.expressions.derivatives import plus, times, total
from abcli.expressions.tree import (
    COMPARISONS,
    Call,
    Expression,
    Name,
    Number,
    call,
    fold,
    names_in,
    path_functions_in,
)
from abcli.methods.pde.diffusion import Diffusion, Unsolvable

ZERO, ONE = Number(0.0), Number(1.0)
_MOST_TERMS = 64


@dataclass(frozen=True)
class Term:
    """value × exp(-∫rate dt) if low < x < high so far. With a `factor`, that times its integral."""

    value: Expression
    rate: Expression = ZERO
    low: float = -math.inf
    high: float = math.inf
    factor: Expression | None = None  # a function of the time of the report

    @property
    def is_plain(self) -> bool:
        return self == Term(self.value)


class _NoSum(Exception):
    """A formula is not a sum of terms."""


def _product(a: Term, b: Term) -> Term:
    if a.factor is None and b.factor is None:
        low, high = max(a.low, b.low), min(a.high, b.high)
        return Term(times(a.value, b.value), plus(a.rate, b.rate), low, high)
    integral, other = (a, b) if a.factor else (b, a)
    if not other.is_plain or "x" in names_in(other.value):
        raise _NoSum
    return replace(integral, factor=times(integral.factor or ONE, other.value))


def _products(first: Sequence[Term], second: Sequence[Term]) -> list[Term]:
    if len(first) * len(second) > _MOST_TERMS:
        raise _NoSum
    return [_product(a, b) for a in first for b in second]


def _exponential(terms: Sequence[Term]) -> Term:
    plain, rates = [term.value for term in terms if term.is_plain], []
    for term in (term for term in terms if not term.is_plain):
        if not (term.factor and replace(term, factor=None).is_plain) or "t" in names_in(
            term.factor
        ):
            raise _NoSum
        rates.append(-times(term.factor, term.value))
    return Term(call("exp", total(plain)) if plain else ONE, total(rates))


def _integrated(term: Term) -> list[Term]:
    if term.factor is None:
        return [replace(term, factor=ONE)]
    if "t" in names_in(term.factor):
        raise _NoSum
    t = Name("t")  # The integral of an integral of h is t ∫h ds - ∫s h ds.
    return [replace(term, factor=t * term.factor), replace(term, value=-t * term.value)]


def _replaced(tree: Expression, old: Expression, new: Expression) -> Expression:
    """Return the tree with `new` for `old`, except within integrals, where it has another time."""

    def visit(node: Expression, arguments: list[Expression]) -> Expression:
        if not isinstance(node, Call) or node.operation == "integral":
            return node
        return new if node == old else Call(node.operation, tuple(arguments))

    return fold(tree, visit)


def _conditions(tree: Expression) -> list[Call]:
    """Return the comparisons of an extreme that are not within an integral."""

    def visit(node: Expression, below: list[list[Call]]) -> list[Call]:
        if not isinstance(node, Call) or node.operation == "integral":
            return []
        sides = (own.operation for own in node.arguments if isinstance(own, Call))
        is_one = node.operation in COMPARISONS and {"highest", "lowest"} & {*sides}
        return [node] if is_one else [own for part in below for own in part][:1]

    return fold(tree, visit)


def _staying(condition: Call, diffusion: Diffusion) -> tuple[Term, bool]:
    """Return the term for staying clear of a condition's level, and the condition's value then."""
    (extreme, level), test = condition.arguments, condition.operation
    if not (isinstance(extreme, Call) and extreme.operation in ("highest", "lowest")):
        extreme, level, test = level, extreme, test.translate(str.maketrans("<>", "><"))
    assert isinstance(extreme, Call)
    if {"x", "t"} & {*names_in(level)} or test in ("==", "!="):
        raise _NoSum
    side, place = extreme.operation == "highest", float(diffusion.model.evaluate(level))
    holds, end = test[0] == "><"[side], diffusion.boundaries[side]
    # Paths may touch an end but not pass it, so there it matters whether the test is strict.
    must_pass = holds == test.endswith("=")
    if must_pass and place == end.position and "t" not in names_in(end.place):
        return Term(ONE), holds
    return (Term(ONE, high=place) if side else Term(ONE, low=place)), holds


def _is_zero(tree: Expression) -> bool:
    """Say whether a formula is plainly 0, so that it needs no solve."""

    def visit(node: Expression, below: list[bool]) -> bool:
        match node:
            case Call("*"):
                return any(below)
            case Call("/" | "neg"):
                return below[0]
            case Call("where", (Number(test), *_)):
                return below[1 if test else 2]
        return node == ZERO

    return fold(tree, visit)


def _terms(tree: Expression, diffusion: Diffusion) -> list[Term]:
    if not (isinstance(tree, Call) and path_functions_in(tree)):
        return [Term(tree)]
    for condition in _conditions(tree):
        stays, holds = _staying(condition, diffusion)
        clear, met = (_replaced(tree, condition, Number(float(own))) for own in (holds, not holds))
        rest = [] if _is_zero(met) else _terms(met, diffusion)
        own = [] if _is_zero(clear) else _terms(clear, diffusion)
        return [*rest, *_products([stays], [*own, *_products([Term(-ONE)], rest)])]
    operation, last = tree.operation, tree.arguments[-1]
    if operation == "where" and not path_functions_in(test := tree.arguments[0]):
        then, otherwise = (_terms(own, diffusion) for own in tree.arguments[1:])
        tests = Term(call("!=", test, 0.0)), Term(call("==", test, 0.0))
        return [*_products(tests[:1], then), *_products(tests[1:], otherwise)]
    if operation not in ("+", "-", "neg", "*", "/", "exp", "integral"):
        raise _NoSum
    first, second = _terms(tree.arguments[0], diffusion), _terms(last, diffusion)
    match operation:
        case "+":
            return [*first, *second]
        case "-" | "neg":
            return [*first * (operation == "-"), *_products([Term(-ONE)], second)]
        case "*":
            return _products(first, second)
        case "/" if second == [Term(second[0].value, second[0].rate)]:
            rate = ZERO if second[0].is_plain else -second[0].rate
            return _products(first, [Term(ONE / second[0].value, rate)])
        case "exp":
            return [_exponential(first)]
        case "integral":
            return [own for term in first for own in _integrated(term)]
    raise _NoSum


def terms_of(name: str, observable: Expression, diffusion: Diffusion) -> list[Term]:
    """Return the terms whose means add up to that of the observable of this name."""
    try:
        return _terms(observable, diffusion)
    except _NoSum:
        raise Unsolvable(
            f"{quoted(name)} depends on the path by more than a discount, an integral or a "
            "comparison of an extreme with a fixed level"
        ) from None
