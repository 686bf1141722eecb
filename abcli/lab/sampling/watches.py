"""Lays observables and levels out as the planes and slots that the engine's watch works on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from abcli.diagnosis.limits import with_limits
from abcli.engine.kernels import constant_places
from abcli.engine.layout import PLANES
from abcli.engine.watch import Passage, Watch
from abcli.expressions.tree import (
    OF_THE_PATH,
    Call,
    Expression,
    Name,
    Number,
    call,
    fold,
    names_in,
    path_functions_in,
)
from abcli.jit.codegen import write_planes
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


class _Layout:
    """For one case. Planes are handed out in turn, and each stage has the formulas of its own."""

    def __init__(self, case: Case, targets: Sequence[Target], recorded: int) -> None:
        self.case, self.targets, self.equation = case, targets, case.model.equation
        system = self.equation.system
        self.mixing = system.mixing(case.model.parameters) if system else np.ones((1, 1))
        self.inputs = {name: PLANES * v for v, name in enumerate(self.equation.variables)}
        self.first = PLANES * len(self.inputs)
        self.count = self.first + recorded
        self.formulas: dict[int, Expression] = {}
        self.known: dict[object, int] = {}

    def take(self, count: int = 1) -> int:
        self.count += count
        return self.count - count

    def plane(self, key: object, tree: Expression) -> int:
        if key not in self.known:
            self.known[key] = self.take()
            self.formulas[self.known[key]] = tree
        return self.known[key]

    def stage(
        self, first: int, integrands: Sequence[Expression], passages: Sequence[Passage]
    ) -> Watch:
        formulas, self.formulas = dict(enumerate(integrands, first)) | self.formulas, {}
        places = constant_places(self.equation.parameters)
        source = write_planes(formulas, self.inputs, places) if formulas else None
        sizes = first, self.count, len(self.mixing)
        return Watch(source, self.case.model.values, len(integrands), tuple(passages), *sizes)

    def bridged(self, v: int, level: float) -> Passage:
        """With the noise of state v, for what happens between grid points."""
        system, model = self.equation.system, self.case.model
        noises = system.noises[v] if system else {0: with_limits(model, self.equation.diffusion)}
        terms = tuple(
            (self.plane((v, j), g), tuple(self.mixing[j].tolist())) for j, g in noises.items()
        )
        scale = self.plane(v, system.scale(v)) if system and len(terms) != 1 else terms[0][0]
        return Passage(level, v, PLANES * v, scale, terms, stopped_by=self.stops(v))

    def stops(self, v: int) -> tuple[int, ...]:
        return tuple(k for k, other in enumerate(self.targets) if other.end and other.state == v)

    def held_between(self, v: int) -> tuple[float, float]:
        part = self.case.parts[v]
        (lo, hi), (lower, upper) = part.barriers, part.model.domain.ends
        return max(lo, lower.position), min(hi, upper.position)

    def passage(self, target: Target) -> Passage:
        v, level, plane = target.state, target.place, PLANES * target.state
        if math.isnan(level):
            state = Name(self.equation.variables[v])
            gap = call("-", state, target.tree)
            if target.end:
                gap = call(
                    "-", gap, call("*", Number(target.end.inward * _ON_THE_END), call("abs", state))
                )
            level, plane = 0.0, self.plane((target.name, v), gap)
        if target.end:
            return Passage(level, v, plane, stopped_by=self.stops(v))
        found, (lo, hi), scheme = (
            self.bridged(v, level),
            self.held_between(v),
            self.case.parts[v].scheme,
        )
        between = math.isnan(target.place) or lo < level < hi
        held = scheme is not None and scheme.keeps != "nothing"
        touch = {lo: plane + 1, hi: plane + 2}.get(target.place, 0) * held
        return replace(found, plane=plane, scale=found.scale * between, touch=touch)

    def extreme(self, function: Call) -> Passage:
        (state,) = names_in(function)
        v, side = self.equation.variables.index(state), 1 if function.operation == "lowest" else -1
        return replace(
            self.bridged(v, self.held_between(v)[side < 0]), record=self.take(), side=side
        )

    def innermost(self, trees: Sequence[Expression]) -> tuple[Watch, list[Expression]]:
        """A stage for the functions of the path that hold no other, and the trees that read it."""
        functions = [
            *dict.fromkeys(
                f for f in path_functions_in(*trees) if not path_functions_in(*f.arguments)
            )
        ]
        integrals = [f for f in functions if f.operation == "integral"]
        first, self.known = self.take(2 * len(integrals)), {}
        planes = {f: first + len(integrals) + k for k, f in enumerate(integrals)}
        passages = [self.passage(target) for target in self.targets if target.end]
        for function in (f for f in functions if f not in planes):
            passages.append(self.extreme(function))
            planes[function] = passages[-1].record
        stage = self.stage(first, [f.arguments[0] for f in integrals], passages)
        self.inputs |= {f"plane {plane}": plane for plane in planes.values()}

        def visit(node: Expression, arguments: list[Expression]) -> Expression:
            if not isinstance(node, Call):
                return node
            done = node.operation in OF_THE_PATH and node in planes
            return Name(f"plane {planes[node]}") if done else call(node.operation, *arguments)

        return stage, [fold(tree, visit) for tree in trees]


def watch(case: Case, observables: Sequence[Expression], targets: Sequence[Target]) -> Watch | None:
    if not observables and not targets:
        return None
    layout, earlier = _Layout(case, targets, 2 * len(observables)), []
    while path_functions_in(*observables):
        stage, observables = layout.innermost(observables)
        earlier.append(stage)
    layout.known = {}
    last = layout.stage(layout.first, observables, list(map(layout.passage, targets)))
    for k, stage in enumerate(earlier):
        earlier[k] = replace(stage, first_slot=(earlier[k - 1] if k else last).slots)
    steady = not earlier and "t" not in names_in(*observables)
    return replace(last, earlier=tuple(earlier), steady=steady)
