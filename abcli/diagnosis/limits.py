"""The limit of a coefficient at a point where its formula gives 0/0, 0 log 0 or the like.

The limit is read in high precision, and then sought as a formula by l'Hôpital's rule. A formula
holds for every t and parameter set, so a sweep still shares one kernel.
"""

import functools
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from abcli.diagnosis.asymptotics import Approach, UnknownBehaviourError
from abcli.diagnosis.form import is_scalar
from abcli.diagnosis.zeros import critical_factors
from abcli.expressions.derivatives import derivative, times
from abcli.expressions.formula import Formula
from abcli.expressions.tree import (
    Call,
    Expression,
    Name,
    Number,
    call,
    evaluate,
    fold,
    names_in,
    substitute,
    substitute_all,
)
from abcli.model.domain import End
from abcli.model.equation import Equation
from abcli.model.sde import Coordinate, Model

_MOST_DERIVATIVES = 4
_TIMES = (0.0137, 0.731)  # at which a formula in t is held to the limit
_ONE = Number(1.0)
_STATE = Name("the state")  # no user can type it

Fraction = tuple[Expression, Expression]


def limit_at(coordinate: Coordinate, tree: Expression, end: End, t: float) -> float | None:
    """From the inside of `end`; None unless it is finite."""
    try:
        return Approach(coordinate, end, t).trend(tree).limit
    except UnknownBehaviourError:
        return None


def _as_fraction(node: Expression, below: list[Fraction]) -> Fraction:
    match node:
        case Call("+" | "-"):
            (a, b), (c, d) = below
            return call(node.operation, times(a, d), times(c, b)), times(b, d)
        case Call("*" | "/"):
            (a, b), (c, d) = below
            c, d = (c, d) if node.operation == "*" else (d, c)
            return times(a, c), times(b, d)
        case Call("neg"):
            return call("neg", below[0][0]), below[0][1]
        case Call("tan", (angle,)):
            return call("sin", angle), call("cos", angle)
    return node, _ONE


def _candidates(tree: Expression) -> Iterator[Expression]:
    top, bottom = fold(tree, _as_fraction)
    for _ in range(_MOST_DERIVATIVES if bottom != _ONE else 0):
        top, bottom = derivative(top), derivative(bottom)
        yield top / bottom
    yield Number(0.0)


def _limit_formula(coordinate: Coordinate, tree: Expression, end: End) -> Expression | None:
    """A formula whose value on the end is the limit of `tree` there."""
    instants = _TIMES if "t" in names_in(tree) else _TIMES[:1]
    approach = Approach(coordinate, end, instants[0])

    def value(node: Expression, t: float) -> float:
        return float(coordinate.evaluate(node, x=end.position, t=t))

    def sound(node: Expression) -> bool:
        return math.isfinite(value(node, instants[0])) and approach.defines_on_end(node)

    def limits(node: Expression) -> list[float] | None:
        found = [limit_at(coordinate, node, end, t) for t in instants]
        return None if None in found else [limit for limit in found if limit is not None]

    def agrees(node: Expression, wanted: list[float]) -> bool:
        return bool(np.allclose([value(node, t) for t in instants], wanted, rtol=1e-9, atol=0))

    def mend(node: Expression, arguments: list[Expression]) -> Expression:
        if not isinstance(node, Call):
            return node
        rebuilt = call(node.operation, *arguments)
        if sound(rebuilt) or (wanted := limits(node)) is None:
            return rebuilt
        if formula := next((c for c in _candidates(node) if agrees(c, wanted)), None):
            return formula
        return Number(wanted[0]) if len(set(wanted)) == 1 else rebuilt

    if sound(tree) or limits(tree) is None:
        return None
    formula = fold(tree, mend)
    return formula if all(math.isfinite(value(formula, t)) for t in instants) else None


def with_limits(coordinate: Coordinate, tree: Expression) -> Expression:
    """A coefficient that takes its limit on each end where it has no value; else `tree` itself."""
    if not critical_factors(tree):
        return tree
    mended = tree
    for end, place in zip(coordinate.domain.ends, coordinate.ends, strict=True):
        if end.finite and (formula := _limit_formula(coordinate, tree, end)):
            # Compiled code may round the end's own formula differently.
            on_end = abs(Name("x") - place) <= 2.0**-50 * abs(place)
            mended = call("where", on_end, substitute(formula, "x", place), mended)
    return mended


@functools.lru_cache(maxsize=256)
def limits_on_ends(model: Model) -> tuple[tuple[Formula, Formula], ...]:
    """Return each coefficient that is 0/0 on an end, beside its form `with_limits`.

    Limits are sought only for a scalar equation. Milstein's term is read only on ends that reflect.
    """
    equation, (coordinate, *_) = model.equation, model.coordinates
    if not is_scalar(equation):
        return ()
    trees = [
        *equation.coefficients,
        *[equation.along(0, 0, 0)] * ("reflecting" in coordinate.behaviours),
    ]
    pairs = ((tree, with_limits(coordinate, tree)) for tree in trees)
    return tuple((Formula.of(tree), Formula.of(new)) for tree, new in pairs if new is not tree)


def with_limit_at_start(tree: Expression, points: Sequence[Mapping[str, float]]) -> Expression:
    """Return a coefficient that takes its limit at t = 0, if it has one there but no value.

    The `points` give every other name a value. One formula must be the limit at all of them.
    """
    if "t" not in names_in(tree) or all(
        np.isfinite(evaluate(tree, {**at, "t": 0.0})) for at in points
    ):
        return tree
    # Limits are read in x, so t takes its place, and the state becomes a parameter.
    swapped, start = substitute_all(tree, {"t": Name("x"), "x": _STATE}), End("lower", 0.0)
    names = tuple(_STATE.name if name == "x" else name for name in points[0])
    half_line = Number(0.0), Number(math.inf)
    equation = Equation(("x",), (swapped,), ({},), (half_line,), ((None, None),), parameters=names)
    models = [Model(equation, tuple(at.values())).coordinates[0] for at in points]
    undefined = next(m for m in models if not np.isfinite(m.evaluate(swapped, x=0.0)))
    if (formula := _limit_formula(undefined, swapped, start)) is None:
        return tree
    for coordinate in models:
        limit, value = (
            limit_at(coordinate, swapped, start, 0.0),
            float(coordinate.evaluate(formula, x=0.0)),
        )
        if limit is None or not math.isclose(limit, value, rel_tol=1e-9):
            return tree
    at_start = substitute_all(formula, {"x": Number(0.0), _STATE.name: Name("x")})
    return call("where", Name("t") <= 0.0, at_start, tree)
