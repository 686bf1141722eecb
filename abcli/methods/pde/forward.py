"""Solves a forward problem on one pair of grids, and reads its means and laws."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abcli.arrays import Floats
from abcli.diagnosis.flaws import Flaw
from abcli.expressions.tree import Expression
from abcli.methods.pde import dates, stepping
from abcli.methods.pde.chain import Cells, Grid, cells_of, chain_of, divided, start_masses
from abcli.methods.pde.diffusion import Unsolvable
from abcli.methods.pde.distribution import Distribution
from abcli.methods.pde.problem import Killing, Problem
from abcli.methods.pde.resets import Resets
from abcli.methods.pde.scene import Reach
from abcli.methods.pde.stopped import Masses, Stopped
from abcli.methods.pde.terms import Term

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
    defect: float  # the mass that rounding has made, lost or misplaced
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
    at_ends: Floats  # the law after each step, and after whatever happens on that date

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

    def _after_date(self, stopped: Stopped, killing: Killing, law: Floats, t: float) -> Floats:
        """Return the law once the events and then the weights of time t have acted, if any do."""
        problem, now = self.problem, np.array([t])
        if not (len(problem.dates) and problem.is_among(now, problem.dates)[0]):
            return law
        cells = self._cells(stopped.grid, now)
        for event in problem.diffusion.dated_events:
            if problem.is_among(now, event.dates)[0]:
                law = dates.moved(stopped, event, law, cells, t)
        below = chain_of(cells, stopped.grid, stopped.stops).below
        for weight in (own for own in killing.weights if problem.is_among(now, own.dates)[0]):
            law = dates.weighted(stopped, weight.value, law, cells, below, t)
        return law

    def _batches(
        self, stopped: Stopped, killing: Killing, resets: Resets, law: Floats, steps: Floats
    ) -> Iterator[_Stages]:
        """Step the law on, and yield the stages of a few steps at a time, up to the next date."""
        count = max(1, _BATCH // stepping.STAGES // len(law))
        ends = np.flatnonzero(self.problem.is_among(steps, self.problem.dates))
        ends = np.union1d(ends, [*range(0, len(steps), count), len(steps) - 1])
        for times in (steps[first : last + 1] for first, last in pairwise(ends.tolist())):
            t = stepping.stage_times(times, self.problem.early)
            cells = self._cells(stopped.grid, t)
            chain = chain_of(cells, stopped.grid, stopped.stops)
            discounts = stopped.at_nodes(killing.rate, cells, chain.below, t)
            with np.errstate(all="ignore"):
                up, down, discounts = np.broadcast_arrays(chain.up, chain.down, discounts)
                laws = stepping.stages(
                    law, times, up, down, discounts, resets.stage if resets else None
                )
            if not np.isfinite(laws[-1]).all():
                raise Unsolvable("its solution overflows")
            at_ends = laws[stepping.STAGES - 1 :: stepping.STAGES].copy()
            at_ends[-1] = law = self._after_date(stopped, killing, laws[-1], float(times[-1]))
            yield _Stages(times, t, laws, cells, chain.below, at_ends)

    def _on_its_dates(self, stopped: Stopped, term: Term, laws: Floats, t: Floats) -> Floats:
        """Return a term's mean and size at those of the times t that are its dates, and else 0."""
        found = np.zeros((2, len(t)))
        if (is_date := self.problem.is_among(t, term.dates)).any():
            cells = self._cells(stopped.grid, t[is_date])
            below = chain_of(cells, stopped.grid, stopped.stops).below
            masses = Masses.of(laws[is_date], below, stopped.stops)
            found[:, is_date] = stopped.mean(term, masses, cells, t[is_date])
        return found

    def _gains(self, stopped: Stopped, resets: Resets, term: Term, own: _Stages) -> Floats:
        """Return what a term that is integrated or summed gains over each step, with its size."""
        if term.dates:
            return self._on_its_dates(stopped, term, own.at_ends, own.times[1:])
        if term.count:
            t = (own.times[1:] + own.times[:-1]) / 2
            found = stopped.diffusion.read(term.value, t, t) * np.diff(
                resets.counts(term.count, own.times)
            )
            return np.array([found, np.abs(found)])
        masses = Masses.of(own.laws, own.below, stopped.stops)
        return own.integrals(stopped.mean(term, masses, own.cells, own.t))

    def _evolve(self, killing: Killing, grid: Grid, steps: Floats) -> Solution:
        """Return the solution under one killing, with the means of its own terms alone."""
        problem, times = self.problem, np.array(self.problem.times)
        stopped, terms = (
            Stopped.of(problem.diffusion, grid, killing.stops),
            problem.terms_under(killing),
        )
        stops, resets = stopped.stops, Resets(stopped)
        start = self._after_date(
            stopped, killing, start_masses(problem.diffusion, grid, stops), 0.0
        )
        arrived, waited, reported = [start[None, stops]], np.zeros(stops.sum()), []
        # These hold what each term gains at the start, and then over each step.
        integrals = [
            [self._on_its_dates(stopped, term, start[None], steps[:1])] for _, term in terms
        ]
        for own in self._batches(stopped, killing, resets, start, steps):
            arrived.append(own.at_ends[:, stops])
            waited += own.integrals(own.laws[:, stops].T).sum(axis=-1)
            reported.append(own.at_ends[np.isin(own.times[1:], times)])
            for parts, (_, term) in zip(integrals, terms, strict=True):
                parts += [self._gains(stopped, resets, term, own)] if term.factor else []
        laws, cells = np.concatenate(reported), self._cells(grid, times)
        # Dividing by the whole mass leaves a rare passage its digits, when it is 1 less the rest.
        totals = (
            laws.sum(axis=1, keepdims=True)
            if killing == Killing(stops=killing.stops)
            else np.ones((1, 1))
        )
        masses = Masses.of(laws / totals, chain_of(cells, grid, stops).below, stops)
        means = np.zeros((2, len(problem.observables), len(times)))
        for parts, (k, term) in zip(integrals, terms, strict=True):
            if term.factor:
                factor = problem.diffusion.read(term.factor, times, times)
                sums = np.hstack(parts).cumsum(axis=1)[:, np.isin(steps, times)]
                means[:, k] += sums * np.array([factor, np.abs(factor)])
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
            defect=max(own.defect for own in found) + grid.rounding,
            fault=next((own.fault for own in found if own.fault), None),
        )
