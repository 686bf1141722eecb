"""An equation with named parameters, and a model: that equation with values for them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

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
)
from abcli.model.domain import Domain, End

CALCULI = ("ito", "stratonovich")


@dataclass(frozen=True, eq=False)
class Equation:
    """dX = drift dt + diffusion dW on the interval `ends`. Compared by identity, which is quick."""

    drift: Expression
    diffusion: Expression
    ends: tuple[Expression, Expression]
    parameters: tuple[str, ...] = ()
    exact: Expression | None = None
    behaviours: tuple[str | None, str | None] = (None, None)
    calculus: str = "ito"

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
        low, high = (float(self.evaluate(end)) for end in self.equation.ends)
        at_low, at_high = self.equation.behaviours
        return Domain(End("lower", low, at_low), End("upper", high, at_high))

    def evaluate(self, tree: Expression, **variables: float | Floats) -> Floats:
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
