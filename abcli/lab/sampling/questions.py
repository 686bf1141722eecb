"""What is asked of a sample of paths, and the simulation that answers it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from abcli.arrays import Floats
from abcli.diagnosis.limits import with_limits
from abcli.engine.job import Probe
from abcli.engine.kernels import constant_places
from abcli.engine.layout import PLANES
from abcli.engine.watch import Passage, Watch
from abcli.errors import SettingError, quoted
from abcli.expressions.tree import Expression, Name, Number, call, names_in
from abcli.jit.codegen import write_planes
from abcli.lab.cases import Case, common_steps
from abcli.lab.settings import Settings
from abcli.lab.simulation import Simulation
from abcli.model.domain import End
from abcli.model.sde import Model

# An absorbed path sits on an end that moves only up to rounding, since two kernels work it out.
_ON_THE_END = 1e-12


@dataclass(frozen=True)
class Level:
    text: str  # as the user wrote it
    state: int
    tree: Expression


@dataclass(frozen=True)
class Target:
    """An absorbing end, or a level, for one state to reach."""

    name: str  # of the quantity that gives the share arrived
    state: int
    tree: Expression
    place: float  # NaN if it moves
    end: End | None = None


class _Planes:
    """Hands out the planes of a watch."""

    def __init__(self, first: int, observables: Sequence[Expression]) -> None:
        self.first, self.count = first, first + 2 * len(observables)
        self.formulas = dict(enumerate(observables, first))
        self._known: dict[object, int] = {}

    def of(self, key: object, tree: Expression) -> int:
        if key not in self._known:
            self._known[key], self.formulas[self.count] = self.count, tree
            self.count += 1
        return self._known[key]


def _passage(
    case: Case, target: Target, targets: Sequence[Target], planes: _Planes, mixing: Floats
) -> Passage:
    v, equation, level, plane = (
        target.state,
        case.model.equation,
        target.place,
        PLANES * target.state,
    )
    part, state = case.parts[v], Name(equation.variables[v])
    if math.isnan(level):
        gap = call("-", state, target.tree)
        if target.end:
            slack = call("*", Number(target.end.inward * _ON_THE_END), call("abs", state))
            gap = call("-", gap, slack)
        level, plane = 0.0, planes.of((target.name, v), gap)
    stops = tuple(k for k, other in enumerate(targets) if other.end and other.state == v)
    if target.end:
        return Passage(level, v, plane, stopped_by=stops)
    noises = (
        equation.system.noises[v]
        if equation.system
        else {0: with_limits(case.model, equation.diffusion)}
    )
    terms = tuple((planes.of((v, j), g), tuple(mixing[j].tolist())) for j, g in noises.items())
    scale = terms[0][0] if terms else 0
    if equation.system and len(terms) > 1:
        scale = planes.of(v, equation.system.scale(v))
    (lo, hi), (lower, upper) = part.barriers, part.model.domain.ends
    lo, hi = max(lo, lower.position), min(hi, upper.position)
    between = math.isnan(target.place) or lo < level < hi
    held = part.scheme is not None and part.scheme.keeps != "nothing"
    touch = {lo: plane + 1, hi: plane + 2}.get(target.place, 0) * held
    return Passage(level, v, plane, scale * between, terms, touch, stops)


@dataclass(frozen=True)
class Questions:
    saved: tuple[int, ...]  # the steps at which to report, from 0 to the last
    quantiles: tuple[float, ...]
    observables: Mapping[str, Expression]
    levels: tuple[Level, ...]

    def targets(self, model: Model) -> list[Target]:
        """The ends first."""
        found = [
            Target(f"absorbed_{end.side}", v, tree, math.nan if end.moves else end.position, end)
            for v, part in enumerate(model.parts)
            for end, tree in zip(part.domain.ends, part.equation.ends, strict=True)
            if end.absorbs
        ]
        for level in self.levels:
            if not set(names := names_in(level.tree)) <= {*model.parameters, "t"}:
                raise SettingError(
                    "first_passage",
                    f"the level {level.text} varies from path to path. Use t and constants.",
                )
            domain, place = (
                model.parts[level.state].domain,
                float(model.evaluate(level.tree, t=0.0)),
            )
            if not domain.lower.position <= place <= domain.upper.position:
                raise SettingError(
                    "first_passage", f"the level {place:g} is outside {domain}. Choose one inside."
                )
            place = math.nan if "t" in names else place
            found.append(Target(f"reached[{level.text}]", level.state, level.tree, place))
        return found

    def _watch(self, case: Case) -> Watch | None:
        model, equation, targets = case.model, case.model.equation, self.targets(case.model)
        if not self.observables and not targets:
            return None
        planes = _Planes(PLANES * len(equation.variables), list(self.observables.values()))
        mixing = equation.system.mixing(model.parameters) if equation.system else np.ones((1, 1))
        passages = tuple(_passage(case, target, targets, planes, mixing) for target in targets)
        inputs = {name: PLANES * v for v, name in enumerate(equation.variables)}
        source = write_planes(planes.formulas, inputs, constant_places(equation.parameters))
        counts = planes.first, planes.count, len(mixing)
        return Watch(
            source if planes.formulas else None,
            model.values,
            len(self.observables),
            passages,
            *counts,
        )

    def simulation(
        self,
        settings: Settings,
        cases: Sequence[Case],
        probe: Probe,
        paths: range,
        stops_at_failure: bool = True,
    ) -> Simulation:
        """Its records are each state, each observable and each integral, at the saved steps."""
        refinement = common_steps(cases) // self.saved[-1]
        return Simulation.of(
            settings,
            cases,
            probe,
            paths=paths,
            repairs=True,
            extremes=stops_at_failure,
            stops_at_failure=stops_at_failure,
            formulas=[f"the observable {quoted(name)}" for name in self.observables],
            watches=list(map(self._watch, cases)),
            marks=[step * refinement for step in self.saved[1:]],
        )
