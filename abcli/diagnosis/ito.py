"""Whether a formula F(x0, t, W) solves its equation, by Itô's formula.

It does if F_W = g(F) and F_t + F_WW / 2 = f(F). Both are read along rays that leave t = W = 0. A
formula may hold only up to a stopping time, past which it fails abruptly. A wrong one fails from
the start or by degrees, and on every ray.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from abcli.arrays import Floats
from abcli.expressions.derivatives import derivative, times, total
from abcli.expressions.rounding import with_error
from abcli.expressions.tree import (
    Expression,
    Name,
    Number,
    evaluate,
    names_in,
    show,
    substitute,
    substitute_all,
)
from abcli.keyed import Keyed
from abcli.model.equation import Equation
from abcli.model.sde import Model, start_symbol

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
def _trees(keyed: Keyed[Equation]) -> tuple[Expression, ...]:
    """F_t, F_W and F_WW / 2, and then on F: the Itô drift, the drift as written, the diffusion."""
    equation = keyed.value
    assert equation.exact is not None
    (exact,), (drift,), (motion,) = equation.exact, equation.drifts, equation.motions
    slope, is_ito = derivative(exact, motion), equation.written.get("calculus") != "stratonovich"
    coefficients = drift, drift if is_ito else drift - equation.ito_correction(0), equation.scale(0)
    return (
        derivative(exact, "t"),
        slope,
        times(Number(0.5), derivative(slope, motion)),
        *(substitute(tree, "x", exact) for tree in coefficients),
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
    (motion,), (state,), domain = equation.motions, equation.states, model.coordinates[0].domain
    t, w = end_time * _REACH**2 * _RAY_T, math.sqrt(end_time) * _REACH * _RAY_W
    values = {**model.parameters, "x0": x0, "t": t, motion: w}
    x = np.broadcast_to(evaluate(equation.exact[0], values), t.shape)
    inside = (domain.lower.position < x) & (x < domain.upper.position)
    usable = np.cumprod(inside, axis=0, dtype=float)
    trees = _trees(Keyed((equation.content, equation.written.get("calculus")), equation))
    by_t, by_w, ito, drift, written, diffusion = (
        _Term(*(np.broadcast_to(part, t.shape) for part in with_error(tree, values)))
        for tree in trees
    )

    def place(at: Point) -> str:
        now = equation.start_time + t[at] * bool(at[0])
        where = f"t = {now:.3g}, {motion} = {w[at] * bool(at[0]) + 0:.3g}"
        return f"at {start_symbol(state)} = {x0:g}, " + (where if now else f"t = {motion} = 0")

    def fits(at: Point, wanted: _Term, *terms: _Term) -> bool:
        gap, allowed = _misfit(wanted, *terms)
        return not ((gap > allowed) & (usable > 0))[: at[0] + 8].any()

    with np.errstate(all="ignore"):
        if at := _first_failure(usable, diffusion, by_w):
            return (
                f"the d{motion} terms differ: {place(at)}, its derivative in {motion} is "
                f"{by_w.value[at]:.7g} "
                f"and the diffusion is {diffusion.value[at]:.7g}"
            )
        if not (at := _first_failure(usable, drift, by_t, ito)):
            return None
        term = f"half the second derivative in {motion}, which is {ito.value[at]:.7g} {place(at)}"
        if fits(at, drift, by_t):
            own = {"x0": Name(f"{state}0")}
            text = show(substitute_all(trees[2], own))
            is_legible = len(text) <= _LONGEST_SHOWN and not equation.start_time
            formula = f", and in general {text}" if is_legible else ""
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


def system_fault(model: Model, starts: Sequence[float]) -> str | None:
    """The same for a system: motion by motion, and with the correlations in Itô's term."""
    equation = model.equation
    assert equation.exact is not None
    mixing, motions = model.mixing, equation.motions
    t, root = equation.duration * _REACH**2 * _RAY_T, math.sqrt(equation.duration)
    rays = mixing @ [np.roll(_RAY_W, j) * (1 + j / 7) for j in range(len(motions))]
    values: dict[str, float | Floats] = {**model.parameters, **equation.held, "t": t}
    values |= {f"{name}0": x0 for name, x0 in zip(equation.state_variables, starts, strict=True)}
    values |= {name: root * _REACH * ray for name, ray in zip(motions, rays, strict=True)}
    solved = dict(zip(equation.state_variables, equation.exact, strict=True))

    def term(tree: Expression) -> _Term:
        found = with_error(substitute_all(tree, solved), values)
        return _Term(*(np.broadcast_to(part, t.shape) for part in found))

    def mixed(terms: Sequence[_Term], weights: Floats) -> list[_Term]:
        pairs = zip(terms, weights, strict=True)
        return [_Term(c * own.value, abs(c) * own.error) for own, c in pairs if c]

    def differ(state: str, differential: str, at: Point, wanted: _Term, *terms: _Term) -> str:
        now = equation.start_time + t[at] * bool(at[0])
        return (
            f"the {differential} terms of {state} differ: at t = {now:.3g}, Itô's formula gives "
            f"{sum(own.value[at] for own in terms):.7g}, and the equation has "
            f"{wanted.value[at]:.7g}"
        )

    with np.errstate(all="ignore"):
        usable = np.ones(t.shape)
        for part, formula in zip(model.coordinates, equation.exact, strict=True):
            x, (low, high) = term(formula).value, (term(end).value for end in part.ends)
            usable *= np.cumprod((low <= x) & (x <= high), axis=0)
        for v, (state, formula) in enumerate(zip(equation.states, equation.exact, strict=True)):
            slopes = [derivative(formula, name) for name in motions]
            own = [term(slope) for slope in slopes]
            given = [term(equation.noises[v].get(j, Number(0.0))) for j in range(len(motions))]
            # Along independent directions, since at ρ = ±1 a formula may use either motion.
            for j in reversed(np.flatnonzero(mixing.diagonal())):
                parts, found = mixed(given, mixing[:, j]), mixed(own, mixing[:, j])
                wanted = _Term(*np.sum([(p.value, p.error) for p in parts], axis=0))
                if at := _first_failure(usable, wanted, *found):
                    return differ(state, f"d{motions[j]}", at, wanted, *found)
            bends = total(
                times(equation.rho(j, k), derivative(slope, name))
                for j, slope in enumerate(slopes)
                for k, name in enumerate(motions)
                if equation.rho(j, k) != Number(0.0) and name in names_in(slope)
            )
            drift, by_t = term(equation.drifts[v]), term(derivative(formula, "t"))
            ito = term(times(Number(0.5), bends))
            if at := _first_failure(usable, drift, by_t, ito):
                fault = differ(state, "dt", at, drift, by_t, ito)
                return (
                    fault
                    if _first_failure(usable, drift, by_t)
                    else f"Itô's term is missing: {fault}"
                )
    return None
