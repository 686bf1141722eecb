"""What is asked of a sample of paths, and the simulation that answers it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

from abcli.errors import SettingError, quoted
from abcli.execution.probes import Probe
from abcli.expressions.tree import Expression, Name, call, names_in, show
from abcli.kernels.structure import Measurements, split_path_functions
from abcli.methods.paths.sampling.joint_draws import is_curved, needs_whole_steps
from abcli.methods.paths.sampling.targets import Target
from abcli.methods.paths.simulation import Simulation
from abcli.model.sde import Model
from abcli.problem.cases import Case, common_steps
from abcli.problem.settings import Settings


@dataclass(frozen=True)
class PassageLevel:
    """A level whose first passage by one state is asked for."""

    text: str  # as the user wrote it
    state: int
    tree: Expression

    def start(self, model: Model) -> float:
        """Return where the level stands at the start, which must be within the domain."""
        if not set(names_in(self.tree)) <= {*model.parameters, "t"}:
            raise SettingError(
                "first_passage",
                f"the level {self.text} varies from path to path. Use t and constants.",
            )
        domain, place = (
            model.coordinates[self.state].domain,
            float(model.evaluate(self.tree, t=0.0)),
        )
        if not domain.lower.position <= place <= domain.upper.position:
            raise SettingError(
                "first_passage", f"the level {place:g} is outside {domain}. Choose one inside."
            )
        return place


def passage_levels(
    settings: Settings, levels: Mapping[str, Sequence[Expression]]
) -> tuple[PassageLevel, ...]:
    """Return the levels that are given by state, and raise SettingError if a model refuses one."""
    found = tuple(
        PassageLevel(show(tree), v, settings.equation.resolve(tree))
        for v, state in enumerate(settings.states)
        for tree in levels.get(state, ())
    )
    for name in {level.text for level in found} & {own.name for own in settings.equation.events}:
        raise SettingError("first_passage", f"{name} also names an event. Rename one of the two.")
    for level, model in product(found, settings.models):
        level.start(model)
    return found


@dataclass(frozen=True)
class TargetGroup:
    """Targets of one state, by their numbers. A path arrives at the first that it reaches."""

    name: str
    state: int | None
    targets: tuple[int, ...]


@dataclass(frozen=True)
class Request:
    """What is to be measured on a sample of paths at one step size."""

    saved: tuple[int, ...]  # the steps at which to report, from 0 to the last
    quantiles: tuple[float, ...]
    observables: Mapping[str, Expression]
    levels: tuple[PassageLevel, ...]
    arrival_quantiles: tuple[float, ...] = ()  # with none, times of arrival are not reported

    def formula(self, series: int, model: Model) -> Expression:
        """Return what is recorded as a series: a state, an observable, or the integral of one."""
        states, trees = len(model.coordinates), list(self.observables.values())
        if series < states:
            return Name(model.equation.variables[series])
        integrated, k = divmod(series - states, len(trees))
        return call("integral", trees[k]) if integrated else trees[k]

    def groups(self, model: Model) -> list[TargetGroup]:
        targets, found = self.targets(model), list[TargetGroup]()
        for v in (*range(len(model.coordinates)), None) if self.arrival_quantiles else ():
            own = [(k, target) for k, target in enumerate(targets) if target.state == v]
            found += [TargetGroup(t.short_name, v, (k,)) for k, t in own if t.end]
            if ends := tuple(k for k, target in own if target.end):
                found.append(TargetGroup("any", v, ends))
            found += [TargetGroup(t.short_name, v, (k,)) for k, t in own if not t.end]
        return found

    def targets(self, model: Model) -> list[Target]:
        """Return the absorbing ends, the levels, and then the events that have a condition."""
        found = [
            Target(f"absorbed_{end.side}", v, tree, math.nan if end.moves else end.position, end)
            for v, part in enumerate(model.coordinates)
            for end, tree in zip(part.domain.ends, part.ends, strict=True)
            if end.absorbs
        ]
        for level in self.levels:
            place = math.nan if "t" in names_in(level.tree) else level.start(model)
            found.append(Target(f"reached[{level.text}]", level.state, level.tree, place))
        equation, state = model.equation, None if model.coordinates[1:] else 0
        for k, event in enumerate(equation.events, len(equation.jumps)):
            if event.condition:
                found.append(Target(f"reached[{event.name}]", state, event.gap, math.nan, event=k))
        return found

    def _needs_whole_steps(self, case: Case) -> bool:
        if any(is_curved(level.tree) for level in self.levels):
            return True
        levelled = {level.state for level in self.levels}
        return needs_whole_steps(case, self.observables.values(), levelled)

    def simulation(
        self,
        settings: Settings,
        cases: Sequence[Case],
        probe: Probe,
        paths: range,
        stops_at_failure: bool = True,
        only_at_end: bool = False,
    ) -> Simulation:
        """Return a simulation that records the states, the observables and their integrals.

        With `only_at_end` it records the states alone, and the probe reads the observables at T.
        """
        refinement = common_steps(cases) // self.saved[-1]
        cases = [replace(case, whole_steps=self._needs_whole_steps(case)) for case in cases]
        functions, observables = split_path_functions(
            settings.equation, list(self.observables.values())
        )
        shared = Measurements(
            extremes=not only_at_end,
            repairs=not only_at_end,
            functions=functions,
            observables=observables,
            follows_observables=not only_at_end,
        )
        measured = [
            (replace(shared, passages=tuple(t.passage(case) for t in own)), [t.place for t in own])
            for case in cases
            for own in [self.targets(case.model)]
        ]
        return Simulation.of(
            settings,
            cases,
            probe,
            measured,
            paths=paths,
            stops_at_failure=stops_at_failure,
            observables=[f"the observable {quoted(name)}" for name in self.observables],
            marks=[step * refinement for step in self.saved[1:]],
        )
