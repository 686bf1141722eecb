"""What is asked of a sample of paths, and the simulation that answers it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from abcli.diagnosis.limits import with_limits
from abcli.engine.job import Probe
from abcli.engine.layout import PLANES
from abcli.engine.watch import Passage, Watch
from abcli.errors import SettingError, quoted
from abcli.expressions.tree import Expression, show
from abcli.jit.codegen import write_planes
from abcli.lab.cases import Case, common_steps
from abcli.lab.settings import Settings
from abcli.lab.simulation import Simulation


@dataclass(frozen=True)
class Questions:
    saved: tuple[int, ...]  # the steps at which to report, from 0 to the last
    quantiles: tuple[float, ...]
    observables: Mapping[str, Expression]
    levels: tuple[Expression, ...]

    def passages(self, case: Case) -> dict[str, Passage]:
        """By the name of the quantity that gives the share arrived."""
        domain, (lo, hi) = case.model.domain, case.barriers
        lo, hi = max(lo, domain.lower.position), min(hi, domain.upper.position)
        found = {f"absorbed_{e.side}": Passage(e.position, False) for e in domain.ends if e.absorbs}
        for tree in self.levels:
            level = float(case.model.evaluate(tree))
            if not domain.lower.position <= level <= domain.upper.position:
                raise SettingError(
                    "first_passage", f"the level {level:g} is outside {domain}. Choose one inside."
                )
            free_ends = case.scheme is not None and case.scheme.keeps == "nothing"
            side = 0 if free_ends else {lo: 1, hi: 2}.get(level, 0)
            found[f"reached[{show(tree)}]"] = Passage(level, lo < level < hi, side)
        return found

    def _watch(self, case: Case) -> Watch | None:
        count, model, passages = len(self.observables), case.model, self.passages(case)
        planes = dict(enumerate(self.observables.values(), PLANES))
        if self.levels:
            planes[PLANES + 2 * count] = with_limits(model, model.equation.diffusion)
        if not planes and not passages:
            return None
        source = write_planes(planes, {"x": 0}, model.equation.parameters) if planes else None
        low, high = (end.position if end.absorbs else math.nan for end in model.domain.ends)
        return Watch(source, count, tuple(passages.values()), (low, high))

    def simulation(
        self,
        settings: Settings,
        cases: Sequence[Case],
        probe: Probe,
        paths: range,
        stops_at_failure: bool = True,
    ) -> Simulation:
        """Its records are x, each observable and each integral, at the saved steps."""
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
