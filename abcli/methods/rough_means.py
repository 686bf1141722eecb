"""Means that cost little and vary smoothly with the parameters, for a search among them."""

import math
from collections.abc import Mapping
from dataclasses import replace

from abcli.diagnosis.scales import finest_scale
from abcli.errors import RunError
from abcli.methods.batches import Batch
from abcli.methods.paths.discretisation import candidates
from abcli.methods.paths.multilevel.ladder import LEAST_LEVEL, Ladder
from abcli.methods.paths.simulation import Simulator
from abcli.methods.pde import means as pde
from abcli.methods.pde.diffusion import Unsolvable
from abcli.methods.pde.refinement import NODE_STEP, Budget
from abcli.model.time_change import TimeChange
from abcli.problem.keys import Tolerance
from abcli.problem.times import ordinary_point

_PATHS, _DEEPEST = 2**14, 10


class RoughMeans:
    """The solver's first grids, or else one level of paths that always take the same noise."""

    def __init__(self, first: Batch, simulator: Simulator) -> None:
        self._simulator, self.is_solved = simulator, "schemes" in first.settings.left_open
        try:
            pde.check(first)
        except Unsolvable:
            self.is_solved = False
        self._scheme = candidates(first.settings)[0]
        self._scale = finest_scale(first.settings, first.model, list(first.observables.values()))
        self._level = min(max(LEAST_LEVEL, self._ladder(first).settled + 1), _DEEPEST)

    def _ladder(self, batch: Batch) -> Ladder:
        trees, point = list(batch.observables.values()), ordinary_point(batch.settings, batch.model)
        change = None if self._scheme.reads_the_clock else TimeChange.of(batch.model, trees, point)
        return Ladder(batch.settings, self._scheme, batch.observables, change, self._scale, True)

    def of(self, batch: Batch) -> Mapping[str, float] | None:
        """Return the means of a batch like the first, or None if it has none."""
        try:
            if self.is_solved:
                budget, loose = (
                    Budget(batch.limit / NODE_STEP),
                    replace(batch, tolerance=Tolerance(math.inf)),
                )
                found = pde.solved_means(loose, [batch.settings.end_time], {}, budget)
                self._simulator.scheduler.spend(NODE_STEP * budget.spent)
                return {
                    name: math.nan if own.value is None else own.value
                    for name, (own,) in found.items()
                }
            ladder = self._ladder(batch)
            if ladder.draw(self._simulator, self._level, False, _PATHS):
                return dict(
                    zip(
                        batch.observables,
                        ladder.sums(self._level, False)[:, 1].tolist(),
                        strict=True,
                    )
                )
        except (Unsolvable, RunError):
            pass
        return None
