"""An equation with named parameters, and a model: that equation with values for them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from abcli.arrays import Floats
from abcli.expressions.derivatives import plus, times, times_own_derivative
from abcli.expressions.notation import symbol
from abcli.expressions.tree import (
    Expression,
    Name,
    Number,
    call,
    evaluate,
    names_in,
    plain,
    substitute,
    substitute_all,
)
from abcli.model.domain import SIDES, Domain, End
from abcli.model.system import System

CALCULI = ("ito", "stratonovich")

END_TIMES = 1025  # at which an end that moves is read


@dataclass(frozen=True, eq=False)
class Equation:
    """dX = drift dt + diffusion dW on the interval `ends`. Compared by identity, which is quick.

    Whatever the user calls them, the state is x here and t starts at 0. For a `system`, these are
    the equation of its first state, and `parts` has one for each.
    """

    drift: Expression
    diffusion: Expression
    ends: tuple[Expression, Expression]
    parameters: tuple[str, ...] = ()
    exact: Expression | None = None
    behaviours: tuple[str | None, str | None] = (None, None)
    calculus: str = "ito"
    state: str = "x"  # the user's name for it
    index: int = 0  # among the states
    in_system: bool = False
    # Other states or random parameters are held at typical values here, or an end moves. What is
    # found for such an equation is a guide, and no fact about the system.
    approximate: bool = False
    held: Mapping[str, float] = field(default_factory=dict)  # those values, for all variables
    system: System | None = None
    parts: tuple["Equation", ...] = ()
    start_time: float = 0.0
    end_time: float = 1.0
    meanings: Mapping[str, Expression] = field(default_factory=dict)  # of the user's other names
    written: Mapping[str, Any] = field(default_factory=dict)  # `sde`, as plain data
    defined: Mapping[str, Any] = field(default_factory=dict)  # parameters that are no constants

    @property
    def duration(self) -> float:
        return self.end_time - self.start_time

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(part.state for part in self.parts or (self,))

    @property
    def variables(self) -> tuple[str, ...]:
        """What formulas call the states, and then the random parameters."""
        return (*self.system.variables, *self.system.laws) if self.system else ("x",)

    @property
    def coefficients(self) -> tuple[Expression, ...]:
        if self.system is None:
            return self.drift, self.diffusion
        return *self.system.drifts, *(g for own in self.system.noises for g in own.values())

    @property
    def has_exact(self) -> bool:
        return (self.system or self).exact is not None

    def states_behind(self, *trees: Expression) -> set[int]:
        """Return the states that the formulas read, and all those that drive them."""
        names, found = set(names_in(*trees)), set[int]()
        while new := {v for v in range(len(self.states)) if self.variables[v] in names} - found:
            found |= new
            for v in new if self.system else ():
                assert self.system is not None
                names |= {*names_in(self.system.drifts[v], *self.system.noises[v].values())}
        return found

    def resolve(self, tree: Expression) -> Expression:
        """A user's formula, in the names that are used here."""
        return substitute_all(tree, self.meanings)

    @cached_property
    def ito_drift(self) -> Expression:
        if self.calculus == "ito":
            return self.drift
        return plus(self.drift, times(Number(0.5), times_own_derivative(self.diffusion)))

    @cached_property
    def depends_on_time(self) -> bool:
        return "t" in names_in(self.drift, self.diffusion)

    @cached_property
    def modified(self) -> "Equation":
        """The paper's equation for X_N, with coefficients f∘Ψ_N and g∘Ψ_N."""
        added = ("Ψ slope", "Ψ shift", "D_N lower", "D_N upper")  # names that no user can type
        slope, shift, lower, upper = map(Name, added)
        psi = call("+", call("*", slope, Name("x")), shift)
        return replace(
            self,
            drift=substitute(self.ito_drift, "x", psi),
            diffusion=substitute(self.diffusion, "x", psi),
            ends=(lower, upper),
            parameters=self.parameters + added,
            exact=None,
            calculus="ito",
        )


@dataclass(frozen=True)
class Model:
    equation: Equation
    values: tuple[float, ...]

    @cached_property
    def parameters(self) -> dict[str, float]:
        return dict(zip(self.equation.parameters, self.values, strict=True))

    @cached_property
    def domain(self) -> Domain:
        sides = zip(
            SIDES, self.equation.ends, self.equation.behaviours, (np.min, np.max), strict=True
        )
        t = np.linspace(0, self.equation.duration, END_TIMES)
        return Domain(
            *(
                End(
                    side,
                    float(outermost(self.evaluate(tree, t=t))),
                    behaviour,
                    "t" in names_in(tree),
                )
                for side, tree, behaviour, outermost in sides
            )
        )

    @cached_property
    def parts(self) -> tuple["Model", ...]:
        """One for each state."""
        return tuple(Model(part, self.values) for part in self.equation.parts) or (self,)

    def ends_at(self, t: float) -> tuple[float, float]:
        low, high = (float(self.evaluate(tree, t=t)) for tree in self.equation.ends)
        return low, high

    def evaluate(self, tree: Expression, /, **variables: float | Floats) -> Floats:
        return evaluate(tree, {**self.parameters, **variables})

    def modified(self, offset: float) -> "Model":
        """The model of X_N for 1/N = offset. Ψ_N maps the barriers onto the domain's ends."""
        domain = self.domain
        low, high = domain.barriers(offset)
        slope = domain.width / (high - low) if domain.lower.finite and domain.upper.finite else 1.0
        end, barrier = (domain.lower, low) if domain.lower.finite else (domain.upper, high)
        shift = end.position - slope * barrier
        return Model(self.equation.modified, (*self.values, slope, shift, low, high))


def describe(model: Model, names: Iterable[str] | None = None) -> str:
    names = model.parameters if names is None else names
    return ", ".join(f"{symbol(name)} = {plain(model.parameters[name])}" for name in names)
