"""Solves a forward problem on one pair of grids, and reads its means and laws."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abcli.arrays import Floats
from abcli.diagnosis.flaws import Flaw
from abcli.expressions.tree import Expression
from abcli.methods.pde import stepping
from abcli.methods.pde.chain import Cells, Grid, cells_of, chain_of, divided, start_masses
from abcli.methods.pde.diffusion import Diffusion, Unsolvable
from abcli.methods.pde.distribution import Distribution
from abcli.methods.pde.problem import Killing, Problem
from abcli.methods.pde.survey import Reach
from abcli.methods.pde.terms import ZERO, Term
from abcli.thresholds import LOST_MASS

_BATCH = 2**15  # stages times nodes, for which the coefficients are read at once


class Masses(NamedTuple):
    """A law as [time, cell], apart from its `atoms` on the stops, which are [time, stop]."""

    cells: Floats
    atoms: Floats

    @classmethod
    def of(cls, law: Floats, below: Floats, stops: NDArray[np.bool_]) -> "Masses":
        lower = law * below
        return cls((law * ~stops - lower)[:, :-1] + lower[:, 1:], law[:, stops])


@dataclass(frozen=True)
class Version:
    """The process under one `Killing`, on a grid."""

    diffusion: Diffusion
    grid: Grid
    stops: NDArray[np.bool_]

    @classmethod
    def of(cls, diffusion: Diffusion, grid: Grid, places: tuple[float, ...]) -> "Version":
        stops = np.isin(grid.nodes, places)
        for side, end in enumerate(diffusion.boundaries):
            stops[-side] |= end.absorbs and (end.is_natural or grid.nodes[-side] == end.position)
        return cls(diffusion, grid, stops)

    def mean(self, term: Term, masses: Masses, cells: Cells, t: Floats) -> Floats:
        """Return a term's mean and that of its size, as [2, time]. It is not yet integrated."""
        nodes, found = self.grid.nodes, np.zeros((2, len(t)))
        for mass, x, starts in (
            (masses.cells, cells.middles, (nodes[1:] + nodes[:-1]) / 2),
            (masses.atoms, cells.nodes[:, self.stops], nodes[self.stops]),
        ):
            counts = (term.low < starts) & (starts < term.high) & (mass != 0)
            with np.errstate(all="ignore"):
                values = self.diffusion.read(term.value, x, t[:, None])
                parts = np.where(counts, values * mass, 0.0)
            if (is_bad := counts & ~np.isfinite(values)).any():
                place = np.broadcast_to(x, is_bad.shape)[is_bad][0]
                raise Unsolvable(
                    f"an observable is not finite at {self.diffusion.state} = {place:.4g}",
                    "Guard it with where() or max().",
                )
            found += parts.sum(axis=1), np.abs(parts).sum(axis=1)
        return found

    def fault(self, atoms: Floats) -> Flaw | None:
        """Return the fault of an end that holds mass, given the mass on each stop."""
        ends = (self.diffusion.boundaries[side] for side in (0, 1))
        held = (self.stops[-side] and atoms[-side] > LOST_MASS for side in (0, 1))
        outermost = self.grid.nodes[[0, -1]].tolist()
        for end, is_held in zip(ends, held, strict=True):
            if end.fault and is_held and (end.is_natural or end.position in outermost):
                return end.fault
        return None

    def distribution(self, nodes: Floats, cells: Floats, atoms: Floats) -> Distribution:
        """Return the law at one time, of a version that stops only at the ends."""
        low, high = (float(atoms[-side]) if self.stops[-side] else 0.0 for side in (0, 1))
        lower, upper = (
            self.grid.nodes[-side] == end.position
            for side, end in enumerate(self.diffusion.boundaries)
        )
        return Distribution(nodes, cells, (low, high), (lower, upper), self.grid.corners)


@dataclass(frozen=True)
class Solution:
    """What one solve gives. The laws and the arrivals are those of the problem's first version."""

    means: Floats  # [mean or size of its terms, observable, time]
    version: Version
    nodes: Floats  # [time, node], or one row for all times
    masses: Masses  # at the times that are reported
    steps: Floats  # the times of all steps, from 0
    arrived: Floats  # [step, stop]
    waited: Floats  # by stop, the integral of that over time
    defect: float  # the mass that rounding has made or lost
    fault: Flaw | None

    def law(self, k: int) -> Distribution:
        nodes = self.nodes[k % len(self.nodes)]
        return self.version.distribution(nodes, self.masses.cells[k], self.masses.atoms[k])

    def stops_at(self, places: Sequence[Expression]) -> NDArray[np.bool_]:
        """Say which of the stops are these ends or levels."""
        starts = [self.version.diffusion.model.evaluate(place, t=0.0) for place in places]
        return np.isin(self.version.grid.nodes[self.version.stops], starts)


class Forward:
    """A problem with its grids, which can be solved at any level of refinement."""

    def __init__(self, problem: Problem, reach: Reach) -> None:
        self.problem, self.mesh = problem, problem.mesh(reach)
        self._steps = problem.steps(self.mesh)

    @property
    def can_widen(self) -> bool:
        return len(self.mesh.wide.nodes) > len(self.mesh.usual.nodes)

    def size(self, level: int, wide: bool = False) -> tuple[int, int]:
        """Return the numbers of nodes, over all versions, and of steps."""
        nodes = len((self.mesh.wide if wide else self.mesh.usual).nodes) << level
        return nodes * len(self.problem.killings), (len(self._steps) - 1) << level

    def _cells(self, grid: Grid, t: Floats) -> Cells:
        return cells_of(self.problem.diffusion, self.mesh.survey.scene.frame, grid, t)

    def _evolve(self, killing: Killing, grid: Grid, steps: Floats) -> Solution:
        """Return the solution for one version, with the means of its own terms alone."""
        problem, diffusion = self.problem, self.problem.diffusion
        version, times = Version.of(diffusion, grid, killing.stops), np.array(problem.times)
        stops, reported = version.stops, steps.searchsorted(times)
        terms = [
            (k, term)
            for k, own in enumerate(problem.observables)
            for term in own
            if Killing.of(term) == killing
        ]
        integrated = [term for _, term in terms if term.factor]
        law = start_masses(diffusion, grid, stops)
        arrived, waited, kept = [law[None, stops]], np.zeros(stops.sum()), []
        integrals = [np.zeros((len(integrated), 2, 1))]
        batch = max(1, _BATCH // stepping.STAGES // len(law))
        for first in range(0, len(steps) - 1, batch):
            t = stepping.stage_times(own := steps[first : first + batch + 1], problem.early)
            chain = chain_of(cells := self._cells(grid, t), grid, stops)
            rates = np.broadcast_arrays(
                chain.up, chain.down, _killing(killing, version, cells, chain.below, t)
            )
            with np.errstate(all="ignore"):
                laws = stepping.stages(law, own, *rates)
            weights, ends = (
                np.diff(own)[:, None] * stepping.WEIGHTS,
                laws[stepping.STAGES - 1 :: stepping.STAGES],
            )
            if not np.isfinite(law := ends[-1]).all():
                raise Unsolvable("its solution overflows")
            arrived.append(ends[:, stops])
            waited += (weights.reshape(-1, 1) * laws[:, stops]).sum(axis=0)
            kept.append(
                ends[reported[(first < reported) & (reported < first + len(own))] - first - 1]
            )
            if integrated:
                masses = Masses.of(laws, chain.below, stops)
                parts = np.array([version.mean(term, masses, cells, t) for term in integrated])
                integrals.append(
                    (parts.reshape(*parts.shape[:2], *weights.shape) * weights).sum(-1)
                )
        laws, cells = np.concatenate(kept), self._cells(grid, times)
        totals = laws.sum(axis=1, keepdims=True) if killing.rate == ZERO else np.ones((1, 1))
        masses = Masses.of(laws / totals, chain_of(cells, grid, stops).below, stops)
        sums = iter(
            np.cumsum(np.concatenate(integrals, axis=-1), axis=-1)[
                ..., reported if integrated else []
            ]
        )
        means = np.zeros((2, len(problem.observables), len(times)))
        for k, term in terms:
            if term.factor:
                factor = diffusion.read(term.factor, times, times)
                means[:, k] += next(sums) * np.array([factor, np.abs(factor)])
            else:
                means[:, k] += version.mean(term, masses, cells, times)
        defect, fault = float(np.abs(totals - 1).max()), version.fault(masses.atoms[-1])
        history = steps, np.concatenate(arrived), waited
        return Solution(means, version, cells.nodes, masses, *history, defect, fault)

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


def _killing(killing: Killing, version: Version, cells: Cells, below: Floats, t: Floats) -> Floats:
    """Return the rate of discount at each node, from the cells in which the node's mass lies."""
    if killing.rate == ZERO:
        return np.zeros((1, 1))
    inner, on_nodes = (
        np.atleast_2d(version.diffusion.read(killing.rate, x, t[:, None]))
        for x in (cells.middles, cells.nodes)
    )
    lower, upper = np.hstack([inner[:, :1], inner]), np.hstack([inner, inner[:, -1:]])
    return np.where(version.stops, on_nodes, upper + below * (lower - upper))
