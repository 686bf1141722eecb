"""A model, which is an equation with values for its parameters, and each of its coordinates."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from abcli.arrays import Floats
from abcli.expressions.notation import symbol
from abcli.expressions.tree import Expression, evaluate, names_in, plain
from abcli.model.domain import SIDES, Domain, End
from abcli.model.equation import Ends, Equation

END_TIMES = 1025  # at which an end that moves is read


@dataclass(frozen=True)
class Model:
    """An equation with one value for each of its parameters. A sweep has several models."""

    equation: Equation
    values: tuple[float, ...]

    @cached_property
    def parameters(self) -> dict[str, float]:
        return dict(zip(self.equation.parameters, self.values, strict=True))

    @cached_property
    def coordinates(self) -> tuple["Coordinate", ...]:
        return tuple(Coordinate(self, v) for v in range(len(self.equation.states)))

    @cached_property
    def mixing(self) -> Floats:
        """Return the lower triangular L for which dW = L dZ, with independent motions Z."""
        return self.equation.mixing(self.parameters)

    def evaluate(self, tree: Expression, /, **variables: float | Floats) -> Floats:
        return evaluate(tree, {**self.parameters, **variables})


@dataclass(frozen=True)
class Coordinate:
    """One state of a model taken alone, as dx = drift dt + diffusion dW on its own interval.

    This is what Feller's test and the other diagnoses read. Schemes see the whole model.
    """

    model: Model
    index: int

    @property
    def state(self) -> str:
        """Return the user's name for the state."""
        return self.model.equation.states[self.index]

    @property
    def drift(self) -> Expression:
        return self.model.equation.sections[self.index][0]

    @property
    def diffusion(self) -> Expression:
        return self.model.equation.sections[self.index][1]

    @property
    def ends(self) -> Ends:
        return self.model.equation.ends[self.index]

    @property
    def behaviours(self) -> tuple[str | None, str | None]:
        return self.model.equation.behaviours[self.index]

    @property
    def duration(self) -> float:
        return self.model.equation.duration

    @property
    def parameters(self) -> dict[str, float]:
        return self.model.parameters

    @cached_property
    def approximate(self) -> bool:
        """Say whether other variables are held at typical values here, an end moves, or it jumps.

        What is found for such a coordinate is a guide, and no fact about the model.
        """
        return not self.stands_alone or self.model.equation.has_events

    @property
    def stands_alone(self) -> bool:
        """Say whether its drift, its diffusion and its ends say all of its continuous motion."""
        return not (self.model.equation.sections[self.index][2] or "t" in names_in(*self.ends))

    @cached_property
    def depends_on_time(self) -> bool:
        return "t" in names_in(self.drift, self.diffusion)

    @cached_property
    def domain(self) -> Domain:
        ends = []
        for side, tree, behaviour in zip(SIDES, self.ends, self.behaviours, strict=True):
            moves = "t" in names_in(tree)
            places = self.evaluate(tree, t=np.linspace(0, self.duration, END_TIMES) if moves else 0)
            outermost = places.min() if side == "lower" else places.max()
            is_closed = self.model.equation.only_jumps(self.index) and bool(np.isfinite(outermost))
            ends.append(End(side, float(outermost), behaviour, moves, is_closed))
        return Domain(*ends)

    def ends_at(self, t: float) -> tuple[float, float]:
        low, high = (float(self.evaluate(tree, t=t)) for tree in self.ends)
        return low, high

    def evaluate(self, tree: Expression, /, **variables: float | Floats) -> Floats:
        return self.model.evaluate(tree, **variables)


def start_symbol(state: str) -> str:
    """Return the symbol of a state's start. After a digit, a plain 0 would make S1 into S10."""
    state = state.removesuffix("_t") or state
    return f"{symbol(state)}(0)" if state[-1].isdigit() else f"{symbol(state)}0"


def parameter_symbol(equation: Equation, name: str) -> str:
    is_start = name.endswith("0") and name[:-1] in equation.states
    return start_symbol(name[:-1]) if is_start else symbol(name)


def describe(model: Model, names: Iterable[str] | None = None) -> str:
    names = model.parameters if names is None else names
    return ", ".join(
        f"{parameter_symbol(model.equation, name)} = {plain(model.parameters[name])}"
        for name in names
    )
