"""An equation as the formulas that steppers trace."""

import functools
from collections.abc import Sequence

from abcli.diagnosis.limits import with_limits
from abcli.engine.kernels import ScalarCode
from abcli.engine.systems import Part
from abcli.expressions.derivatives import derivative, plus, times, times_own_derivative
from abcli.expressions.tree import (
    Expression,
    Name,
    Number,
    call,
    names_in,
    substitute,
    substitute_all,
)
from abcli.jit.formula import Formula
from abcli.model.sde import Equation, Model
from abcli.model.system import System, total
from abcli.schemes.base import Coefficients

_UNUSED: Expression = Number(0.0)
# No user can type these names. A step's formulas read t as the time at which it began.
_STEP, _NOW = Name("the step"), Name("the time now")


def taylor_terms(f: Expression, g: Expression) -> dict[str, Expression]:
    def l0(tree: Expression) -> Expression:
        spread = times(times(Number(0.5), times(g, g)), derivative(slope := derivative(tree)))
        return total([derivative(tree, "t"), times(f, slope), spread])

    l1_f, l1_l1_g = (times(g, derivative(tree)) for tree in (f, times_own_derivative(g)))
    return {"l0_f": l0(f), "l1_f": l1_f, "l0_g": l0(g), "l1_l1_g": l1_l1_g}


@functools.lru_cache(maxsize=256)
def coefficient_source(
    equation: Equation, model: Model | None = None, taylor: bool = False
) -> ScalarCode:
    """For the functions of `abcli.schemes.base.Coefficients`.

    Given one of the equation's models, they take their limits on the ends where they are 0/0.
    """
    functions = {
        "f": equation.ito_drift,
        "g": equation.diffusion,
        "df": derivative(equation.ito_drift),
        "g_dg": times_own_derivative(equation.diffusion),
    }
    functions = dict.fromkeys(Coefficients._fields, _UNUSED) | functions
    if taylor:
        functions |= taylor_terms(equation.ito_drift, equation.diffusion)
    if model is not None:
        # Milstein's term is read only on ends that reflect, and SEM can do without f'.
        reflects = "reflecting" in equation.behaviours
        for name in ("f", "g", "g_dg") if reflects else ("f", "g"):
            functions[name] = with_limits(model, functions[name])
    inputs = "x", "t", *equation.parameters
    formulas = tuple(Formula.of(tree, inputs) for tree in functions.values())
    return ScalarCode(formulas, len(equation.parameters))


@functools.lru_cache(maxsize=256)
def exact_source(equation: Equation) -> ScalarCode:
    assert equation.exact is not None
    formula = Formula.of(equation.exact, ("x0", "t", "W", *equation.parameters))
    return ScalarCode((formula,), len(equation.parameters))


def _motion(j: int) -> Name:
    return Name(f"the increment of motion {j}")


def _milstein_term(system: System, v: int) -> Expression:
    """Right where the noise commutes, since the areas between the motions then cancel."""
    terms = []
    for j in range(len(system.motions)):
        for k in system.noises[v]:
            square = call("-", times(_motion(j), _motion(k)), times(system.rho(j, k), _STEP))
            terms.append(times(system.along(j, v, k), square))
    return times(Number(0.5), total(terms))


def _inputs(equation: Equation, variables: Sequence[str]) -> list[str]:
    """In the order in which `systems.system_steps` passes them."""
    assert equation.system is not None
    motions = (_motion(j).name for j in range(len(equation.system.motions)))
    return [*variables, *motions, "t", _NOW.name, _STEP.name, *equation.parameters]


@functools.lru_cache(maxsize=256)
def increment_source(equation: Equation, milstein: tuple[bool, ...]) -> tuple[Part, ...]:
    """On the equation's `variables`."""
    system, parts = equation.system, []
    assert system is not None
    formula = functools.partial(Formula.of, inputs=_inputs(equation, equation.variables))

    def moving(end: Expression) -> tuple[Formula, Formula] | None:
        before, after = (substitute(end, "t", t) for t in (_NOW, plus(_NOW, _STEP)))
        return (formula(before), formula(after)) if "t" in names_in(end) else None

    for v, part in enumerate(equation.parts):
        terms = [times(system.drifts[v], _STEP)]
        terms += [times(g, _motion(j)) for j, g in system.noises[v].items()]
        increment = total([*terms, *([_milstein_term(system, v)] if milstein[v] else [])])
        ends = tuple(map(moving, part.ends))
        parts.append(Part(formula(increment), formula(system.scale(v)), ends))
    return *parts, *[Part(formula(Number(0.0)))] * len(system.laws)


@functools.lru_cache(maxsize=256)
def exact_system_source(equation: Equation) -> tuple[Part, ...]:
    """Its further variables are each state's start, and then each motion."""
    system = equation.system
    assert system is not None and system.exact is not None
    after: dict[str, Expression] = {"t": plus(Name("t"), _STEP)}
    after |= {name: plus(Name(name), _motion(j)) for j, name in enumerate(system.motions)}
    moves: list[Expression] = [
        call("-", substitute_all(tree, after), Name(name))
        for name, tree in zip(system.variables, system.exact, strict=True)
    ]
    starts = [f"{name}0" for name in system.variables]
    moves += [Number(0.0)] * (len(system.laws) + len(starts))
    moves += map(_motion, range(len(system.motions)))
    inputs = _inputs(equation, (*equation.variables, *starts, *system.motions))
    return tuple(Part(Formula.of(move, inputs)) for move in moves)
