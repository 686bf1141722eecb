"""Writes an observable as a sum of terms that the forward equation can give.

A term is a function of the state, discounted at a rate, on the paths that have stayed between two
levels, and weighted by functions of the state on some dates. It is taken at the time of the report,
or integrated up to that time, or summed over dates.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from abcli.errors import quoted
from abcli.expressions.derivatives import plus, times, total
from abcli.expressions.tree import (
    AT,
    COMPARISONS,
    COUNT,
    EXTREMES,
    Call,
    Expression,
    Lookup,
    Name,
    Number,
    PathOperation,
    call,
    fold,
    is_dated,
    names_in,
    path_functions_in,
    rebuilt,
)
from abcli.methods.pde.diffusion import Diffusion, Unsolvable

ZERO, ONE = Number(0.0), Number(1.0)
_MOST_TERMS = 64
_EARLY = 1 - 1e-11  # of a date, by which time it has passed, since t is rounded


class Weight(NamedTuple):
    """A function of the state, by which a path's weight is multiplied on each of the dates."""

    dates: tuple[float, ...]
    value: Expression


@dataclass(frozen=True)
class Term:
    """value × exp(-∫rate dt) if low < x < high so far. With a `factor`, that times its integral."""

    value: Expression
    rate: Expression = ZERO
    low: float = -math.inf
    high: float = math.inf
    factor: Expression | None = None  # a function of the time of the report
    weights: tuple[Weight, ...] = ()
    dates: tuple[float, ...] = ()  # over which it is summed, in the place of the integral
    count: str = ""  # the event at whose firings it is summed, if it reads t alone

    @property
    def is_plain(self) -> bool:
        return self == Term(self.value)


class _NoSum(Exception):
    """A formula is not a sum of terms."""


def _product(a: Term, b: Term) -> Term:
    if a.factor is None and b.factor is None:
        low, high = max(a.low, b.low), min(a.high, b.high)
        weights = (*a.weights, *b.weights)
        return Term(times(a.value, b.value), plus(a.rate, b.rate), low, high, weights=weights)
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
    sums = [
        term for term in terms if term == Term(term.value, factor=term.factor, dates=term.dates)
    ]
    sums = [term for term in sums if term.dates and "t" not in names_in(term.factor or ONE)]
    weights = tuple(Weight(t.dates, call("exp", times(t.factor or ONE, t.value))) for t in sums)
    for term in (term for term in terms if not term.is_plain and term not in sums):
        if not (term.factor and replace(term, factor=None).is_plain) or "t" in names_in(
            term.factor
        ):
            raise _NoSum
        rates.append(-times(term.factor, term.value))
    return Term(call("exp", total(plain)) if plain else ONE, total(rates), weights=weights)


def _integrated(term: Term) -> list[Term]:
    if term.factor is None:
        return [replace(term, factor=ONE)]
    if "t" in names_in(term.factor):
        raise _NoSum
    t = Name("t")  # The integral of an integral of h is t ∫h ds - ∫s h ds.
    return [replace(term, factor=t * term.factor), replace(term, value=-t * term.value)]


def _has_its_own_time(node: Call) -> bool:
    return node.operation == "integral" or is_dated(node.operation)


def _is_extreme(node: Expression) -> bool:
    return isinstance(node, Call) and getattr(node.operation, "kind", node.operation) in EXTREMES


def _replaced(tree: Expression, old: Expression, new: Expression) -> Expression:
    """Return the tree with `new` for `old`, except within integrals, where it has another time."""

    def visit(node: Expression, arguments: list[Expression]) -> Expression:
        if not isinstance(node, Call) or _has_its_own_time(node):
            return node
        return new if node == old else Call(node.operation, tuple(arguments))

    return fold(tree, visit)


def _conditions(tree: Expression) -> list[Call]:
    """Return the comparisons of an extreme that are not within an integral."""

    def visit(node: Expression, below: list[list[Call]]) -> list[Call]:
        if not isinstance(node, Call) or _has_its_own_time(node):
            return []
        is_one = node.operation in COMPARISONS and any(map(_is_extreme, node.arguments))
        return [node] if is_one else [own for part in below for own in part][:1]

    return fold(tree, visit)


def _weighted(dates: tuple[float, ...], value: Expression) -> list[Term]:
    """Return the terms of a formula's product over dates. Until the first, it is its own value."""
    if path_functions_in(value):
        raise _NoSum
    first = dates[0] * _EARLY
    return [
        Term(Name("t") >= first, weights=(Weight(dates, value),)),
        Term((Name("t") < first) * value),
    ]


def _on_dates(function: Call, diffusion: Diffusion) -> list[Term]:
    """Return the terms of a sum or an average over dates, or of a count."""
    own, (value,) = function.operation, function.arguments
    assert isinstance(own, PathOperation)
    if own.kind == COUNT:
        if dated := [e.dates for e in diffusion.dated_events if e.name == own.subject]:
            if any(
                end.absorbs for end in diffusion.boundaries
            ):  # an absorbed path has no more events
                raise _NoSum
            return [Term(ONE, factor=ONE, dates=dated[0])] if dated[0] else [Term(ZERO)]
        return [Term(ONE, factor=ONE, count=own.subject)]
    if own.kind not in ("sum", "average") or path_functions_in(value):
        raise _NoSum
    if own.kind == "sum":
        return [Term(value, factor=ONE, dates=own.times)]
    passed = [t * _EARLY for t in (*own.times, 2 * own.times[-1] + 1)]
    shares = Lookup.of(
        "the share of a date", passed, [1 / k for k in range(1, len(passed) + 1)], False
    )
    before = Term((Name("t") < passed[0]) * value)
    return [Term(value, factor=call(shares, Name("t")), dates=own.times), before]


def _at_one_time(tree: Expression) -> list[Term] | None:
    """Return the terms of a formula that reads nothing but the state at one time, if it is one."""
    first, *others = path_functions_in(tree)
    own = first.operation
    if not (is_dated(own) and own.kind == AT) or any(other != first for other in others):
        return None
    if {"x", "t"} & {*names_in(rebuilt(tree, lambda node: ONE if node == first else node))}:
        return None
    return _weighted(own.times, rebuilt(tree, lambda node: Name("x") if node == first else node))


def _staying(condition: Call, diffusion: Diffusion) -> tuple[list[Term], bool]:
    """Return the terms for staying clear of a condition's level, and the condition's value then."""
    (extreme, level), test = condition.arguments, condition.operation
    if not _is_extreme(extreme):
        extreme, level, test = level, extreme, test.translate(str.maketrans("<>", "><"))
    assert isinstance(extreme, Call)
    if {"x", "t"} & {*names_in(level)} or test in ("==", "!=") or path_functions_in(level):
        raise _NoSum
    if is_dated(own := extreme.operation):
        holds, each = (
            test[0] == "><"[own.kind == "highest"],
            call(test, extreme.arguments[0], level),
        )
        return _weighted(own.times, each if holds else ONE - each), holds
    if diffusion.dated_events:  # which may take a path past the level, and back
        raise _NoSum
    side, place = extreme.operation == "highest", float(diffusion.model.evaluate(level))
    holds, end = test[0] == "><"[side], diffusion.boundaries[side]
    # Paths may touch an end but not pass it, so there it matters whether the test is strict.
    must_pass = holds == test.endswith("=")
    if must_pass and place == end.position and "t" not in names_in(end.place):
        return [Term(ONE)], holds
    return [Term(ONE, high=place) if side else Term(ONE, low=place)], holds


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
    if found := _at_one_time(tree):
        return found
    if isinstance(tree.operation, PathOperation):
        return _on_dates(tree, diffusion)
    for condition in _conditions(tree):
        stays, holds = _staying(condition, diffusion)
        clear, met = (_replaced(tree, condition, Number(float(own))) for own in (holds, not holds))
        rest = [] if _is_zero(met) else _terms(met, diffusion)
        own = [] if _is_zero(clear) else _terms(clear, diffusion)
        return [*rest, *_products(stays, [*own, *_products([Term(-ONE)], rest)])]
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
            f"{quoted(name)} depends on the path by more than a discount, an integral, a sum or a "
            "comparison of an extreme with a fixed level"
        ) from None
