"""What is asked of a sample of paths, and the simulation that answers it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from abcli.engine.job import Probe
from abcli.errors import SettingError, quoted
from abcli.expressions.tree import Expression, Name, call, names_in
from abcli.lab.cases import Case, common_steps
from abcli.lab.sampling.joint_draws import is_curved, needs_whole_steps
from abcli.lab.sampling.watches import Target, watch
from abcli.lab.settings import Settings
from abcli.lab.simulation import Simulation
from abcli.model.sde import Model


@dataclass(frozen=True)
class Level:
    text: str  # as the user wrote it
    state: int
    tree: Expression


@dataclass(frozen=True)
class Group:
    """Targets of one state, by their numbers. A path arrives at the first that it reaches."""

    name: str
    state: int
    targets: tuple[int, ...]


@dataclass(frozen=True)
class Questions:
    saved: tuple[int, ...]  # the steps at which to report, from 0 to the last
    quantiles: tuple[float, ...]
    observables: Mapping[str, Expression]
    levels: tuple[Level, ...]
    arrival_quantiles: tuple[float, ...] = ()  # with none, times of arrival are not reported

    def formula(self, series: int, model: Model) -> Expression:
        """Return what is recorded as a series: a state, an observable, or the integral of one."""
        states, trees = len(model.parts), list(self.observables.values())
        if series < states:
            return Name(model.equation.variables[series])
        integrated, k = divmod(series - states, len(trees))
        return call("integral", trees[k]) if integrated else trees[k]

    def groups(self, model: Model) -> list[Group]:
        targets, found = self.targets(model), list[Group]()
        for v in range(len(model.parts) if self.arrival_quantiles else 0):
            own = [(k, target) for k, target in enumerate(targets) if target.state == v]
            found += [Group(t.short_name, v, (k,)) for k, t in own if t.end]
            if ends := tuple(k for k, target in own if target.end):
                found.append(Group("any", v, ends))
            found += [Group(t.short_name, v, (k,)) for k, t in own if not t.end]
        return found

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
        repairs: bool = True,
    ) -> Simulation:
        """Its records are each state, each observable and each integral, at the saved steps."""
        refinement = common_steps(cases) // self.saved[-1]
        cases = [replace(case, whole_steps=self._needs_whole_steps(case)) for case in cases]
        return Simulation.of(
            settings,
            cases,
            probe,
            paths=paths,
            repairs=repairs,
            extremes=stops_at_failure,
            stops_at_failure=stops_at_failure,
            formulas=[f"the observable {quoted(name)}" for name in self.observables],
            watches=[
                watch(case, [*self.observables.values()], self.targets(case.model))
                for case in cases
            ],
            marks=[step * refinement for step in self.saved[1:]],
        )
