"""Solves a forward problem on one pair of grids, and reads its means and laws."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abcli.arrays import Floats
from abcli.diagnosis.flaws import Flaw
from abcli.expressions.tree import Expression
from abcli.methods.pde import stepping
from abcli.methods.pde.chain import Cells, Grid, cells_of, chain_of, divided, start_masses
from abcli.methods.pde.diffusion import Unsolvable
from abcli.methods.pde.distribution import Distribution
from abcli.methods.pde.problem import Killing, Problem
from abcli.methods.pde.scene import Reach
from abcli.methods.pde.stopped import Masses, Stopped
from abcli.methods.pde.terms import ZERO

_BATCH = 2**15  # stages times nodes, for which the coefficients are read at once


@dataclass(frozen=True)
class Solution:
    """What one solve gives. The laws and the arrivals are those of the problem's first killing."""

    means: Floats  # [mean or size of its terms, observable, time]
    stopped: Stopped
    nodes: Floats  # [time, node], or one row for all times
    masses: Masses  # at the times that are reported
    steps: Floats  # the times of all steps, from 0
    arrived: Floats  # [step, stop]
    waited: Floats  # by stop, the integral of that over time
    defect: float  # the mass that rounding has made or lost
    fault: Flaw | None

    def law(self, k: int) -> Distribution:
        nodes = self.nodes[k % len(self.nodes)]
        return self.stopped.distribution(nodes, self.masses.cells[k], self.masses.atoms[k])

    def stops_at(self, places: Sequence[Expression]) -> NDArray[np.bool_]:
        """Say which of the stops are these ends or levels."""
        starts = [self.stopped.diffusion.model.evaluate(place, t=0.0) for place in places]
        return np.isin(self.stopped.grid.nodes[self.stopped.stops], starts)


class _Stages(NamedTuple):
    """The stages of the steps between some `times`. Each has its time t and its law."""

    times: Floats
    t: Floats
    laws: Floats
    cells: Cells
    below: Floats

    @property
    def at_ends(self) -> Floats:
        return self.laws[stepping.STAGES - 1 :: stepping.STAGES]

    def integrals(self, values: Floats) -> Floats:
        """Return the integral over each step, of values whose last axis is the stages."""
        by_step = values.reshape(*values.shape[:-1], len(self.times) - 1, stepping.STAGES)
        return np.asarray((by_step * stepping.WEIGHTS).sum(axis=-1) * np.diff(self.times))


class Forward:
    """A problem with its grids, which can be solved at any level of refinement."""

    def __init__(self, problem: Problem, reach: Reach) -> None:
        self.problem, self.mesh = problem, problem.mesh(reach)
        self._steps = problem.steps(self.mesh)

    @property
    def can_widen(self) -> bool:
        return len(self.mesh.wide.nodes) > len(self.mesh.usual.nodes)

    def size(self, level: int, wide: bool = False) -> tuple[int, int]:
        """Return the numbers of nodes, over all killings, and of steps."""
        nodes = len((self.mesh.wide if wide else self.mesh.usual).nodes) << level
        return nodes * len(self.problem.killings), (len(self._steps) - 1) << level

    def _cells(self, grid: Grid, t: Floats) -> Cells:
        return cells_of(self.problem.diffusion, self.mesh.survey.scene.frame, grid, t)

    def _batches(
        self, stopped: Stopped, rate: Expression, law: Floats, steps: Floats
    ) -> Iterator[_Stages]:
        """Step the law on, and yield the stages of a few steps at a time."""
        count = max(1, _BATCH // stepping.STAGES // len(law))
        for times in (steps[k : k + count + 1] for k in range(0, len(steps) - 1, count)):
            t = stepping.stage_times(times, self.problem.early)
            cells = self._cells(stopped.grid, t)
            chain = chain_of(cells, stopped.grid, stopped.stops)
            discounts = stopped.discounts(rate, cells, chain.below, t)
            with np.errstate(all="ignore"):
                laws = stepping.stages(
                    law, times, *np.broadcast_arrays(chain.up, chain.down, discounts)
                )
            if not np.isfinite(law := laws[-1]).all():
                raise Unsolvable("its solution overflows")
            yield _Stages(times, t, laws, cells, chain.below)

    def _evolve(self, killing: Killing, grid: Grid, steps: Floats) -> Solution:
        """Return the solution under one killing, with the means of its own terms alone."""
        problem, times = self.problem, np.array(self.problem.times)
        stopped, terms = (
            Stopped.of(problem.diffusion, grid, killing.stops),
            problem.terms_under(killing),
        )
        stops, start = stopped.stops, start_masses(problem.diffusion, grid, stopped.stops)
        arrived, waited, reported = [start[None, stops]], np.zeros(stops.sum()), []
        integrals: list[list[Floats]] = [[] for _ in terms]  # over each step
        for own in self._batches(stopped, killing.rate, start, steps):
            arrived.append(own.at_ends[:, stops])
            waited += own.integrals(own.laws[:, stops].T).sum(axis=-1)
            reported.append(own.at_ends[np.isin(own.times[1:], times)])
            for parts, (_, term) in zip(integrals, terms, strict=True):
                if term.factor:
                    masses = Masses.of(own.laws, own.below, stops)
                    parts.append(own.integrals(stopped.mean(term, masses, own.cells, own.t)))
        laws, cells = np.concatenate(reported), self._cells(grid, times)
        # Dividing by the whole mass leaves a rare passage its digits, when it is 1 less the rest.
        totals = laws.sum(axis=1, keepdims=True) if killing.rate == ZERO else np.ones((1, 1))
        masses = Masses.of(laws / totals, chain_of(cells, grid, stops).below, stops)
        means = np.zeros((2, len(problem.observables), len(times)))
        for parts, (k, term) in zip(integrals, terms, strict=True):
            if term.factor:
                factor, sums = (
                    problem.diffusion.read(term.factor, times, times),
                    np.hstack(parts).cumsum(axis=1),
                )
                means[:, k] += sums[:, np.isin(steps[1:], times)] * np.array(
                    [factor, np.abs(factor)]
                )
            else:
                means[:, k] += stopped.mean(term, masses, cells, times)
        defect, fault = float(np.abs(totals - 1).max()), stopped.fault(masses.atoms[-1])
        history = steps, np.concatenate(arrived), waited
        return Solution(means, stopped, cells.nodes, masses, *history, defect, fault)

    def solve(self, level: int, wide: bool = False) -> Solution:
        grid = (self.mesh.wide if wide else self.mesh.usual).halved(level)
        steps = divided(self._steps, 2**level)
        found = [self._evolve(killing, grid, steps) for killing in self.problem.killings]
        return replace(
            found[0],
            means=np.sum([own.means for own in found], axis=0),
            defect=max(own.defect for own in found),
            fault=next((own.fault for own in found if own.fault), None),
        )
