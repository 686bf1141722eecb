"""Puts equations together: a system with each of its states taken alone, and one rewritten."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from abcli.expressions.tree import Expression, Name, Number, names_in, substitute_all
from abcli.model.sde import Equation
from abcli.model.system import System

Rewrite = Callable[[Expression], Expression]
Ends = tuple[Expression, Expression]


def assemble(system: System, outlines: Sequence[Equation], held: Mapping[str, float]) -> Equation:
    """`outlines` have each state's name and ends. In each part, the other variables are `held`."""
    parts = []
    for v, (name, outline) in enumerate(zip(system.variables, outlines, strict=True)):
        others: dict[str, Expression] = {other: Number(value) for other, value in held.items()}
        drift, diffusion = system.drifts[v], system.scale(v)
        involved = set(names_in(drift, diffusion)) & set(others) - {name}
        others[name] = Name("x")
        parts.append(
            replace(
                outline,
                drift=substitute_all(drift, others),
                diffusion=substitute_all(diffusion, others),
                exact=None,
                calculus="ito",
                index=v,
                in_system=True,
                approximate=bool(involved) or "t" in names_in(*outline.ends),
                held=held,
            )
        )
    return replace(parts[0], system=system, parts=tuple(parts))


def rewritten(
    equation: Equation,
    drift: Rewrite = lambda tree: tree,
    noise: Rewrite = lambda tree: tree,
    ends: Callable[[Equation], Ends] = lambda part: part.ends,
) -> Equation:
    """Return the equation with each drift, each noise term and each state's ends rewritten."""
    if (system := equation.system) is None:
        coefficients = drift(equation.drift), noise(equation.diffusion)
        return replace(
            equation, drift=coefficients[0], diffusion=coefficients[1], ends=ends(equation)
        )
    system = replace(
        system,
        drifts=tuple(map(drift, system.drifts)),
        noises=tuple({j: noise(g) for j, g in own.items()} for own in system.noises),
    )
    outlines = [replace(part, ends=ends(part)) for part in equation.parts]
    return assemble(system, outlines, equation.held)
