"""What the words in a scheme's step mean for one state of an equation.

| word | meaning |
| --- | --- |
| x, t, dt, steps | the state, the time, the step and the number of steps |
| f, g, dW | the Itô drift and, for a state with one motion, its diffusion and its increment |
| noise | the sum of g dW over the state's motions |
| milstein | Milstein's term, which is right where the noise commutes |
| dZ, L0f, L1f, L0g, L1L1g | the area under W over the step, and the terms of `taylor_terms` |
| next, f(next) | the new state, which makes the step implicit, and the drift there at t + dt |
| project(y), mirror(y) | y held between the barriers, which counts as a push if it is outermost |
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from abcli.expressions.derivatives import derivative, times, times_own_derivative, total
from abcli.expressions.tree import Call, Expression, Name, Number, call, fold, substitute_all
from abcli.model.equation import Equation
from abcli.model.reflection import Move, mirror, project

_RULES = {"project": project, "mirror": mirror}
_HALF = Number(0.5)


def taylor_terms(f: Expression, g: Expression, x: str = "x") -> dict[str, Expression]:
    """Return the coefficients of the Itô-Taylor expansion that Milstein's step lacks.

    L0 = ∂/∂t + f ∂/∂x + (g²/2) ∂²/∂x² is the generator, and L1 = g ∂/∂x.
    """

    def l0(tree: Expression) -> Expression:
        slope = derivative(tree, x)
        spread = times(times(_HALF, times(g, g)), derivative(slope, x))
        return total([derivative(tree, "t"), times(f, slope), spread])

    l1_f, l1_l1_g = (times(g, derivative(tree, x)) for tree in (f, times_own_derivative(g, x)))
    return {"L0f": l0(f), "L1f": l1_f, "L0g": l0(g), "L1L1g": l1_l1_g}


@dataclass(frozen=True)
class Words:
    """The meanings of the words for one state. The fields are what the step program supplies."""

    equation: Equation
    state: int
    x: Expression
    next: Expression
    dt: Expression
    steps: Expression
    increments: Sequence[Expression]  # of each motion, over the step
    area: Expression
    barriers: tuple[Expression | None, Expression | None]
    completed: Callable[[Expression], Expression]  # gives a coefficient its limits on the ends

    @property
    def drift(self) -> Expression:
        return self.completed(self.equation.drifts[self.state])

    @property
    def noises(self) -> dict[int, Expression]:
        return {j: self.completed(g) for j, g in self.equation.noises[self.state].items()}

    def drift_at(self, x: Expression, t: Expression) -> Expression:
        return substitute_all(self.drift, {self.equation.state_variables[self.state]: x, "t": t})

    def _meaning(self, word: str) -> Expression:
        equation, v = self.equation, self.state
        match word:
            case "x" | "next" | "dt" | "steps":
                own: Expression = getattr(self, word)
                return own
            case "f":
                return self.drift
            case "g":
                return total(self.noises.values())
            case "dW":
                return self.increments[next(iter(equation.noises[v]), 0)]
            case "dZ":
                return self.area
            case "noise":
                return total(times(g, self.increments[j]) for j, g in self.noises.items())
            case "milstein":
                return equation.milstein_term(v, self.increments, self.dt, self.completed)
            case "L0f" | "L1f" | "L0g" | "L1L1g":
                name = equation.state_variables[v]
                return taylor_terms(equation.drifts[v], equation.scale(v), name)[word]
        return Name(word)

    def value(self, written: Expression) -> Expression:
        """Return a formula of the language in the equation's own terms."""

        def visit(node: Expression, arguments: list[Expression]) -> Expression:
            if not isinstance(node, Call):
                return self._meaning(node.name) if isinstance(node, Name) else node
            if node.operation == "f":
                return self.drift_at(arguments[0], Name("t") + self.dt)
            if node.operation in _RULES:
                return _RULES[node.operation](arguments[0], *self.barriers).x
            return call(node.operation, *arguments)

        return fold(written, visit)

    def move(self, step: Expression) -> Move:
        if isinstance(step, Call) and step.operation in _RULES:
            return _RULES[step.operation](self.value(step.arguments[0]), *self.barriers)
        return Move(self.value(step))
