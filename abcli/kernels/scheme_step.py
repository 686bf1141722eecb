"""Writes a scheme's own step for one state, with the solve that an implicit step needs."""

import math
from collections.abc import Iterator

from abcli.expressions.derivatives import derivative
from abcli.expressions.formula import Formula
from abcli.expressions.logic import TRUE, is_nan, where
from abcli.expressions.tree import Expression, Name, substitute
from abcli.kernels import names
from abcli.kernels.program import Solve, Statement, assign, event
from abcli.kernels.roots import ROUNDING
from abcli.model.reflection import Move
from abcli.schemes.base import Scheme
from abcli.schemes.language import Words

_NEWTON_STEPS = 3


def _solved(scheme: Scheme, words: Words, y: Name, wanted: Expression) -> Iterator[Statement]:
    """Solve y = step(y) by Newton's method, on all paths at once.

    A `wanted` path on which that has not converged, or has found an unstable root or one outside
    the domain, is solved again by bisection. NaN reports a failed solve.
    """
    step, guess = map(words.value, scheme.trees)
    residual = y - step
    slope, found = derivative(residual, y.name), guess
    for _ in range(_NEWTON_STEPS):
        found = substitute(y - residual / slope, y.name, found)
    yield assign(y, found)
    a, b = (end(words.state) for end in names.ENDS)
    leaves = (a < words.x) & (words.x < b) & ((y <= a) | (y >= b))
    converged = abs(residual) <= ROUNDING * (abs(y) + abs(guess))
    yield assign(y, where(converged & (slope > 0.0) & ~leaves, y, math.nan))
    search = Solve(y.name, Formula.of(residual), tuple(map(Formula.of, (words.x, guess, a, b))))
    yield event(is_nan(y) & wanted, [search], "often")


def scheme_step(
    scheme: Scheme, words: Words, wanted: Expression = TRUE
) -> tuple[list[Statement], Move]:
    """Return any statements that must come first, and the move that the step makes."""
    if not scheme.is_implicit:
        return [], words.move(scheme.trees[0])
    assert isinstance(words.next, Name)
    return list(_solved(scheme, words, words.next, wanted)), Move(words.next)
