"""A system, and the equation of each of its states taken alone."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from abcli.expressions.tree import Expression, Name, Number, names_in, substitute_all
from abcli.model.sde import Equation
from abcli.model.system import System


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
