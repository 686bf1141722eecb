"""Turns observables and levels into the formulas and constants of the engine's watch."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from abcli.diagnosis.limits import with_limits
from abcli.engine.layout import PLANES
from abcli.engine.mixing import pattern_of, weights_of
from abcli.engine.watch import Extreme, Noise, Passage, Plan, Watch
from abcli.expressions.tree import (
    OF_THE_PATH,
    Call,
    Expression,
    Name,
    Number,
    call,
    fold,
    names_in,
)
from abcli.jit.formula import Formula
from abcli.lab.cases import Case
from abcli.model.domain import End

# An absorbed path sits on an end that moves only up to rounding, since two kernels work it out.
_ON_THE_END = 1e-12


@dataclass(frozen=True)
class Target:
    """An absorbing end, or a level, for one state to reach."""

    name: str  # of the quantity that gives the share arrived
    state: int
    tree: Expression
    place: float  # NaN if it moves
    end: End | None = None

    @property
    def short_name(self) -> str:
        return self.end.side if self.end else self.name[len("reached[") : -1]


class _Planner:
    """For one case."""

    def __init__(self, case: Case, targets: Sequence[Target]) -> None:
        self.case, self.targets, self.equation = case, targets, case.model.equation
        self.inputs = [*self.equation.variables, "t", *self.equation.parameters]
        self.functions: dict[Formula | Extreme, float] = {}  # with how far each can go

    def formula(self, tree: Expression) -> Formula:
        return Formula.of(tree, self.inputs)

    def noise(self, v: int) -> Noise:
        system, model = self.equation.system, self.case.model
        noises = system.noises[v] if system else {0: with_limits(model, self.equation.diffusion)}
        terms = tuple((j, self.formula(g)) for j, g in noises.items())
        scale = self.formula(system.scale(v)) if system and len(terms) != 1 else terms[0][1]
        return Noise(v, scale, terms)

    def stops(self, v: int) -> tuple[int, ...]:
        return tuple(k for k, other in enumerate(self.targets) if other.end and other.state == v)

    def held_between(self, v: int) -> tuple[float, float]:
        part = self.case.parts[v]
        (lo, hi), (lower, upper) = part.barriers, part.model.domain.ends
        return max(lo, lower.position), min(hi, upper.position)

    def passage(self, target: Target) -> Passage:
        """If the target moves, the gap to it has to reach 0."""
        v, moves = target.state, math.isnan(target.place)
        state = Name(self.equation.variables[v])
        value = call("-", state, target.tree) if moves else state
        if target.end:
            margin = call("*", Number(target.end.inward * _ON_THE_END), call("abs", state))
            value = call("-", value, margin) if moves else value
            return Passage(self.formula(value), stopped_by=self.stops(v), lasts=not moves)
        (lo, hi), scheme = self.held_between(v), self.case.parts[v].scheme
        noise = self.noise(v) if moves or lo < target.place < hi else None
        held = scheme is not None and scheme.keeps != "nothing"
        touch = {lo: PLANES * v + 1, hi: PLANES * v + 2}.get(target.place, 0) * held
        return Passage(self.formula(value), noise, touch, self.stops(v))

    def observable(self, tree: Expression) -> Formula:
        """Each function of the path in it becomes an input."""

        def visit(node: Expression, arguments: list[Expression]) -> Expression:
            if not isinstance(node, Call):
                return node
            if node.operation not in OF_THE_PATH:
                return call(node.operation, *arguments)
            function, limit = self._of_the_path(node.operation, arguments[0])
            if function not in self.functions:
                self.inputs.append(f"function {len(self.functions)}")
                self.functions[function] = limit
            return Name(f"function {list(self.functions).index(function)}")

        return self.formula(fold(tree, visit))

    def _of_the_path(self, name: str, argument: Expression) -> tuple[Formula | Extreme, float]:
        if name == "integral":
            return self.formula(argument), 0.0
        (state,) = names_in(argument)
        v, side = self.equation.variables.index(state), 1 if name == "lowest" else -1
        return Extreme(self.noise(v), side, self.stops(v)), self.held_between(v)[side < 0]


def watch(case: Case, observables: Sequence[Expression], targets: Sequence[Target]) -> Watch | None:
    if not observables and not targets:
        return None
    model, planner = case.model, _Planner(case, targets)
    system = model.equation.system
    mixing = system.mixing(model.parameters) if system else np.ones((1, 1))
    formulas = tuple(map(planner.observable, observables))
    plan = Plan(
        len(model.equation.variables),
        len(model.values),
        pattern_of(mixing),
        tuple(planner.functions),
        formulas,
        tuple(map(planner.passage, targets)),
    )
    levels = (0.0 if math.isnan(target.place) else target.place for target in targets)
    constants = *model.values, *levels, *planner.functions.values(), *weights_of(mixing)
    return Watch(plan, constants, not plan.functions and "t" not in names_in(*observables))
