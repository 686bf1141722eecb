"""The points inside a domain at which an operation of a formula may break down."""

import math

import numpy as np

from abcli.arrays import Floats
from abcli.expressions.derivatives import derivative
from abcli.expressions.rounding import with_error
from abcli.expressions.tree import Call, Expression, Name, Number, call, fold, names_in
from abcli.model.domain import Domain
from abcli.model.sde import Coordinate

MOST_ZEROS = 12  # of one factor, nearest to 0: a periodic one has no end of them

_DISTANCES = 10 ** np.linspace(-24.0137, 24, 1153)
_PARTS, _ZOOMS = 64, 10
_ONE = Number(1.0)


def factors(tree: Expression) -> list[Expression]:
    """Simpler expressions, one of which vanishes wherever `tree` does."""

    def visit(node: Expression, below: list[list[Expression]]) -> list[Expression]:
        match node:
            case Call("*"):
                return list({id(factor): factor for own in below for factor in own}.values())
            case Call("/" | "^" | "neg" | "abs" | "sqrt" | "sinh" | "tanh" | "atan" | "asinh"):
                return below[0]
            case Call("exp" | "cosh"):
                return []
        return [node]

    return fold(tree, visit)


def critical_factors(*trees: Expression) -> list[Expression]:
    """Expressions in x that vanish wherever the trees have a pole or cease to be defined."""
    found: list[Expression] = []

    def visit(node: Expression, _: list[None]) -> None:
        match node:
            case Call("^", (_, Number(power))) if power >= 0 and power % 1 == 0:
                pass
            case Call("/", (_, inner)) | Call("^", (inner, _)) | Call("sqrt" | "log", (inner,)):
                found.extend(factors(inner))
            case Call("tan", (inner,)):
                found.append(call("cos", inner))
            case Call("asin" | "acos" | "atanh" | "acosh", (inner,)):
                found.extend(call(sign, inner, _ONE) for sign in "+-")

    fold(Call("", trees), visit)
    return [tree for tree in {id(tree): tree for tree in found}.values() if "x" in names_in(tree)]


def _grid(domain: Domain) -> Floats:
    """Geometric about 0 and the ends, so that it suits any unit."""
    parts = [-_DISTANCES, _DISTANCES]
    parts += [e.position + e.inward * _DISTANCES for e in domain.ends if e.finite and e.position]
    if math.isfinite(domain.width):
        parts.append(np.linspace(domain.lower.position, domain.upper.position, 258))
    grid = np.unique(np.concatenate(parts))
    return grid[(domain.lower.position < grid) & (grid < domain.upper.position)]


def _signs(coordinate: Coordinate, tree: Expression, x: Floats, t: float) -> Floats:
    """0 where the value is lost in rounding."""
    value, error = with_error(tree, {**coordinate.parameters, "x": x, "t": t})
    return np.broadcast_to(np.where(np.abs(value) <= error, 0.0, np.sign(value)), x.shape)


def _crossings(coordinate: Coordinate, tree: Expression, grid: Floats, t: float) -> Floats:
    signs = _signs(coordinate, tree, grid, t)
    clear = np.abs(signs) == 1
    grid, signs = grid[clear], signs[clear]
    cells = np.flatnonzero(signs[1:] != signs[:-1])
    cells = cells[np.argsort(np.abs(grid[cells]))[:MOST_ZEROS]]
    left, right, columns = grid[cells], grid[cells + 1], np.arange(len(cells))
    # Near 0, rounding can flatten a function over very many doubles.
    at_zero = (left < 0) & (right > 0) & (_signs(coordinate, tree, np.zeros(1), t) == 0)
    for _ in range(_ZOOMS if len(cells) else 0):
        x = np.linspace(left, right, _PARTS + 1)
        changed = np.sign(coordinate.evaluate(tree, x=x, t=t)) != signs[cells]
        part = np.maximum(changed.argmax(axis=0), 1)
        left, right = x[part - 1, columns], x[part, columns]
    at_left, at_right = (np.abs(coordinate.evaluate(tree, x=x, t=t)) for x in (left, right))
    return np.where(at_zero, 0.0, np.where(at_left < at_right, left, right))


def _tidy(x: float) -> float:
    """The short decimal that x is a rounding of, if there is one."""
    short = float(f"{x:.12g}")
    return short if abs(short - x) <= 2 * math.ulp(x) else x


def zeros_inside(coordinate: Coordinate, tree: Expression, t: float) -> list[float]:
    """Where `tree` crosses or touches 0, apart from the ends and their roundings."""
    found = [0.0]
    if tree != Name("x"):
        grid = _grid(coordinate.domain)
        turns = _crossings(coordinate, derivative(tree), grid, t)
        points = np.append(turns, 0.0)
        found = points[_signs(coordinate, tree, points, t) == 0].tolist()
        found += _crossings(coordinate, tree, np.union1d(grid, turns), t).tolist()
    low, high = (end.position for end in coordinate.domain.ends)
    return [
        _tidy(x)
        for x in sorted(set(found), key=abs)[:MOST_ZEROS]
        if low < x < high and not any(math.isclose(x, end, rel_tol=1e-14) for end in (low, high))
    ]
