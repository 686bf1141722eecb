"""Whether a formula F(x0, t, W) solves its equation, by Itô's formula.

It does if F_W = g(F) and F_t + F_WW / 2 = f(F). Both are read along rays that leave t = W = 0. A
formula may hold only up to a stopping time, past which it fails abruptly. A wrong one fails from
the start or by degrees, and on every ray.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from abcli.arrays import Floats
from abcli.expressions.derivatives import derivative, times
from abcli.expressions.rounding import with_error
from abcli.expressions.tree import Expression, Number, show, substitute
from abcli.model.sde import Equation, Model

_TOLERANCE = 1e-6  # relative, and on top of rounding: constants may be typed to seven digits
_ABRUPT = 100  # a misfit that grows by this factor from one point to the next
_REACH = 2.0 ** np.arange(-80, 0.25, 0.5)[:, None]  # in units of √T
_RAY_T, _RAY_W = np.array([0.93, 0.41, 0.67, 0.29]), np.array([0.37, 1.3, -0.53, -1.1])
_LONGEST_SHOWN = 120

Point = tuple[int, int]  # how far out, and on which ray


@dataclass(frozen=True)
class _Term:
    value: Floats
    error: Floats


@functools.lru_cache(maxsize=64)
def _trees(equation: Equation) -> tuple[Expression, ...]:
    """F_t, F_W and F_WW / 2, and then on F: the Itô drift, the drift as written, the diffusion."""
    assert equation.exact is not None
    slope = derivative(equation.exact, "W")
    coefficients = equation.ito_drift, equation.drift, equation.diffusion
    return (
        derivative(equation.exact, "t"),
        slope,
        times(Number(0.5), derivative(slope, "W")),
        *(substitute(tree, "x", equation.exact) for tree in coefficients),
    )


def _misfit(wanted: _Term, *terms: _Term) -> tuple[Floats, Floats]:
    """The gap between `wanted` and the sum of the terms, and what is allowed, beside their size."""
    size = np.abs(wanted.value) + sum(np.abs(term.value) for term in terms)
    gap = np.abs(wanted.value - sum(term.value for term in terms))
    error = wanted.error + sum(term.error for term in terms)
    return gap / size, _TOLERANCE + 4 * error / size


def _first_failure(usable: Floats, wanted: _Term, *terms: _Term) -> Point | None:
    gap, allowed = _misfit(wanted, *terms)
    fails = (gap > allowed) & (usable > 0)
    first, rays = fails.argmax(axis=0), np.arange(len(_RAY_T))
    by_degrees = (first == 0) | (gap[first - 1, rays] * _ABRUPT > gap[first, rays])
    return (int(first[0]), 0) if (fails.any(axis=0) & by_degrees).all() else None


def exact_fault(model: Model, x0: float, end_time: float) -> str | None:
    """What keeps the model's `exact` from solving its equation from x0, if anything does."""
    equation = model.equation
    assert equation.exact is not None
    t, w = end_time * _REACH**2 * _RAY_T, math.sqrt(end_time) * _REACH * _RAY_W
    values = {**model.parameters, "x0": x0, "t": t, "W": w}
    x = np.broadcast_to(model.evaluate(equation.exact, x0=x0, t=t, W=w), t.shape)
    inside = (model.domain.lower.position < x) & (x < model.domain.upper.position)
    usable = np.cumprod(inside, axis=0, dtype=float)
    by_t, by_w, ito, drift, written, diffusion = (
        _Term(*(np.broadcast_to(part, t.shape) for part in with_error(tree, values)))
        for tree in _trees(equation)
    )

    def place(at: Point) -> str:
        return f"at x0 = {x0:g}, " + (f"t = {t[at]:.3g}, W = {w[at]:.3g}" if at[0] else "t = W = 0")

    def fits(at: Point, wanted: _Term, *terms: _Term) -> bool:
        gap, allowed = _misfit(wanted, *terms)
        return not ((gap > allowed) & (usable > 0))[: at[0] + 8].any()

    with np.errstate(all="ignore"):
        if at := _first_failure(usable, diffusion, by_w):
            return (
                f"the dW terms differ: {place(at)}, its derivative in W is {by_w.value[at]:.7g} "
                f"and the diffusion is {diffusion.value[at]:.7g}"
            )
        if not (at := _first_failure(usable, drift, by_t, ito)):
            return None
        term = f"half the second derivative in W, which is {ito.value[at]:.7g} {place(at)}"
        if fits(at, drift, by_t):
            text = show(_trees(equation)[2])
            formula = f", and in general {text}" if len(text) <= _LONGEST_SHOWN else ""
            return f"Itô's term is missing. The dt terms differ by exactly {term}{formula}"
        if fits(at, written, by_t, ito):
            return (
                "it solves the Itô equation with these coefficients, not the Stratonovich one. "
                f"The dt terms differ by exactly Itô's term, {term}"
            )
    return (
        f"the dt terms differ: {place(at)}, it has the drift {by_t.value[at] + ito.value[at]:.7g}, "
        f"of which Itô's term is {ito.value[at]:.7g}, and the equation has {drift.value[at]:.7g}"
    )
