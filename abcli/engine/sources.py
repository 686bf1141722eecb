"""An equation as the source of the scalar functions that steppers call."""

import functools
from collections.abc import Mapping, Sequence

from abcli.diagnosis.limits import with_limits
from abcli.engine.carried import INCREMENT, LOWER, NEXT_LOWER, SCALE
from abcli.engine.kernels import STEP, constant_places
from abcli.engine.systems import work_planes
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
from abcli.jit.codegen import NOW, write_planes, write_source
from abcli.model.sde import Equation, Model
from abcli.model.system import System, total
from abcli.schemes.base import Coefficients

_UNUSED: Expression = Number(0.0)


def _taylor_terms(f: Expression, g: Expression) -> dict[str, Expression]:
    def l0(tree: Expression) -> Expression:
        spread = times(times(Number(0.5), times(g, g)), derivative(slope := derivative(tree)))
        return total([derivative(tree, "t"), times(f, slope), spread])

    l1_f, l1_l1_g = (times(g, derivative(tree)) for tree in (f, times_own_derivative(g)))
    return {"l0_f": l0(f), "l1_f": l1_f, "l0_g": l0(g), "l1_l1_g": l1_l1_g}


@functools.lru_cache(maxsize=256)
def coefficient_source(equation: Equation, model: Model | None = None, taylor: bool = False) -> str:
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
        functions |= _taylor_terms(equation.ito_drift, equation.diffusion)
    if model is not None:
        # Milstein's term is read only on ends that reflect, and SEM can do without f'.
        reflects = "reflecting" in equation.behaviours
        for name in ("f", "g", "g_dg") if reflects else ("f", "g"):
            functions[name] = with_limits(model, functions[name])
    return write_source(functions, ("x", "t"), equation.parameters)


@functools.lru_cache(maxsize=256)
def exact_source(equation: Equation) -> str:
    assert equation.exact is not None
    return write_source({"exact": equation.exact}, ("x0", "t", "W"), equation.parameters)


def _motion(j: int) -> Name:
    return Name(f"the increment of motion {j}")


def _milstein_term(system: System, v: int) -> Expression:
    """Right where the noise commutes, since the areas between the motions then cancel."""
    terms = []
    for j in range(len(system.motions)):
        for k in system.noises[v]:
            square = call("-", times(_motion(j), _motion(k)), times(system.rho(j, k), Name(STEP)))
            terms.append(times(system.along(j, v, k), square))
    return times(Number(0.5), total(terms))


def _system_source(
    equation: Equation, names: Sequence[str], rows: Sequence[Mapping[int, Expression]]
) -> str:
    assert equation.system is not None
    variables, motions, results = work_planes(len(names), len(equation.system.motions))
    inputs = dict(zip(names, variables, strict=True))
    inputs |= {_motion(j).name: plane for j, plane in enumerate(motions)}
    outputs = {
        first + row: tree
        for first, own in zip(results, rows, strict=True)
        for row, tree in own.items()
    }
    return write_planes(outputs, inputs, constant_places(equation.parameters))


@functools.lru_cache(maxsize=256)
def increment_source(equation: Equation, milstein: tuple[bool, ...], bridged: bool) -> str:
    """For the kernel of `abcli.engine.systems`, on the equation's `variables`."""
    system, rows = equation.system, []
    assert system is not None
    now = Name(NOW)
    for v, part in enumerate(equation.parts):
        terms = [times(system.drifts[v], Name(STEP))]
        terms += [times(g, _motion(j)) for j, g in system.noises[v].items()]
        own = {INCREMENT: total([*terms, *([_milstein_term(system, v)] if milstein[v] else [])])}
        if bridged:
            own[SCALE] = system.scale(v)
        for side, end in enumerate(part.ends):
            if "t" in names_in(end):
                own[LOWER + side] = substitute(end, "t", now)
                own[NEXT_LOWER + side] = substitute(end, "t", plus(now, Name(STEP)))
        rows.append(own)
    rows += [dict.fromkeys((INCREMENT, SCALE), Number(0.0))] * len(system.laws)
    return _system_source(equation, equation.variables, rows)


@functools.lru_cache(maxsize=256)
def exact_system_source(equation: Equation) -> str:
    """Its further variables are each state's start, and then each motion."""
    system = equation.system
    assert system is not None and system.exact is not None
    after: dict[str, Expression] = {"t": plus(Name("t"), Name(STEP))}
    after |= {name: plus(Name(name), _motion(j)) for j, name in enumerate(system.motions)}
    moves: list[Expression] = [
        call("-", substitute_all(tree, after), Name(name))
        for name, tree in zip(system.variables, system.exact, strict=True)
    ]
    starts = [f"{name}0" for name in system.variables]
    moves += [Number(0.0)] * (len(system.laws) + len(starts))
    moves += map(_motion, range(len(system.motions)))
    names = *equation.variables, *starts, *system.motions
    return _system_source(equation, names, [{INCREMENT: move} for move in moves])
