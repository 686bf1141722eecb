"""One state with no end time, from the scale function and the speed measure of its chain.

All sums are of positive terms and are taken in logs, so a mean time of 10^20 keeps its digits.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from abcli.arrays import Floats
from abcli.diagnosis.flaws import Flaw
from abcli.expressions.breakpoints import breakpoints
from abcli.expressions.tree import Expression
from abcli.methods.pde import stepping
from abcli.methods.pde.chain import Cells, Chain, Grid, cells_of, chain_of, divided, start_masses
from abcli.methods.pde.diffusion import Diffusion, Unsolvable
from abcli.methods.pde.distribution import Distribution
from abcli.methods.pde.frame import Frame
from abcli.methods.pde.meshing import mesh_of, surveyed
from abcli.methods.pde.scene import Reach, Scene
from abcli.methods.pde.stopped import Masses, Stopped
from abcli.methods.pde.terms import Term
from abcli.thresholds import LOST_MASS

_NOW = np.zeros(1)
_EARLY_STEPS = 4  # each twice as long as the one before, up to the shortest lag


@dataclass(frozen=True)
class Measures:
    """The logs of each node's speed measure, and of each cell's scale."""

    speeds: Floats
    scales: Floats

    @classmethod
    def of(cls, cells: Cells, chain: Chain, grid: Grid) -> "Measures":
        rises = cells.peclet[0].copy()
        rises[[0, -1]] *= np.logical_not(grid.tails)
        # Sums run outward from the peak, since the climb from a far start would drown its shape.
        peak = int(np.append(0.0, np.cumsum(rises)).argmax())
        below, above = -np.cumsum(rises[:peak][::-1])[::-1], np.cumsum(rises[peak:])
        potential = np.concatenate([below, [0.0], above])
        with np.errstate(divide="ignore"):
            speeds = np.log(chain.speed[0]) + potential
            up, down = np.log(chain.up[0]) + speeds, np.log(chain.down[0]) + speeds
        # The two flows through a cell are equal, unless one is a stop's or has underflowed.
        return cls(speeds, -np.maximum(up[:-1], down[1:]))

    def mirrored(self) -> "Measures":
        return Measures(self.speeds[::-1], self.scales[::-1])

    def from_below(self, stop: int, stops: NDArray[np.bool_], start: Floats) -> Floats:
        """Return the chance to arrive at a stop from below, and the mean time on that event."""
        first = int(np.flatnonzero(np.append(True, stops[1:stop]))[-1])
        first += int(self.scales[first] == math.inf and first + 1 < stop)  # an end out of reach
        if not stop or self.scales[stop - 1] == math.inf:
            return np.zeros(2)
        scales, nodes = self.scales[first:stop], slice(first, stop)
        to_go = np.logaddexp.accumulate(scales[::-1])[::-1]
        chances = np.zeros(len(scales))
        if stops[first]:
            chances = np.append(-math.inf, np.logaddexp.accumulate(scales)[:-1]) - to_go[0]
        # Green's function is the chance from the lower point, times the scale above the higher.
        weights = chances + self.speeds[nodes]
        below = np.logaddexp.accumulate(weights + chances)
        above = np.append(np.logaddexp.accumulate((weights + to_go)[::-1])[::-1][1:], -math.inf)
        times, held = np.logaddexp(to_go + below, chances + above), start[nodes] > 0
        with np.errstate(over="ignore"):
            return np.asarray((start[nodes][held] * np.exp([chances, times])[:, held]).sum(axis=1))

    def occupation(self, source: int) -> Floats:
        """Return the log of the mean time on each node, from a source until the last node."""
        to_go = np.append(np.logaddexp.accumulate(self.scales[::-1])[::-1], -math.inf)
        return np.asarray(self.speeds + to_go[np.maximum(np.arange(len(to_go)), source)])

    def arrival(self, stop: int, stops: NDArray[np.bool_], start: Floats) -> Floats:
        """Return the chance of arriving at a stop, and the mean of the time on that event."""
        above = self.mirrored().from_below(len(stops) - 1 - stop, stops[::-1], start[::-1])
        return np.asarray(self.from_below(stop, stops, start) + above + (start[stop], 0.0))


@dataclass(frozen=True)
class Settled:
    """What one solve gives. If there is no `law`, `why_not` says so in a clause."""

    law: Distribution | None
    why_not: str
    means: Floats  # [mean or size, observable]
    covariances: Floats  # by lag
    arrivals: Floats  # [the two ends and then each level, chance or mean time on that event]
    rate: float  # of the event that resets paths, if there is one
    time_scale: float  # over which paths can check the solver
    defect: float
    fault: Flaw | None


class LongRunSolver:
    """A diffusion that does not depend on t, with grids that can be refined."""

    def __init__(
        self,
        diffusion: Diffusion,
        observables: Sequence[Expression],
        levels: Sequence[float],
        lags: Sequence[float],
        reach: Reach,
    ) -> None:
        self._diffusion, self._observables, self._levels = diffusion, observables, levels
        lower, upper = extent = diffusion.boundaries[0].position, diffusion.boundaries[1].position
        inside = [*diffusion.sources.tolist(), *(x for x in levels if lower < x < upper)]
        ends = (end.position for end in diffusion.boundaries if end.absorbs and not end.is_natural)
        core, stops = (min(inside), max(inside)), (*levels, *ends)
        scene = Scene(
            diffusion, Frame({}), core, extent, stops, _NOW, np.ones(1), math.inf, math.inf
        )
        trees, wider = [*diffusion.coefficients, *observables], Reach(reach.stage + 1)
        look = surveyed(scene, scene.sample(wider), wider)
        known = diffusion.model.parameters
        self.mesh = mesh_of(look, reach, lambda x: breakpoints(trees, "x", known, {}, x))
        self._lags, self._steps = np.array(lags), np.zeros(1)
        if lags:
            octaves = np.arange(-_EARLY_STEPS, math.log2(max(lags) / min(lags)))
            self._steps = divided(np.union1d([0.0, *lags], min(lags) * 2.0**octaves), 2)

    @property
    def can_widen(self) -> bool:
        return len(self.mesh.wide.nodes) > len(self.mesh.usual.nodes)

    def size(self, level: int, wide: bool = False) -> tuple[int, int]:
        nodes = len((self.mesh.wide if wide else self.mesh.usual).nodes) << level
        return nodes, 1 + len(self._levels) + (len(self._steps) - 1 << level)

    def _stops(self, grid: Grid, places: tuple[float, ...]) -> Stopped:
        """Return the diffusion with a further stop at each cut through which paths escape."""
        stopped = Stopped.of(self._diffusion, grid, places)
        for side in (0, 1):
            stopped.stops[-side] |= self.mesh.survey.escapes(side)
        return stopped

    def _arrival(self, grid: Grid, cells: Cells, place: float, is_level: bool) -> Floats:
        stops = self._stops(grid, (place,) * is_level).stops
        if not len(node := np.flatnonzero((grid.nodes == place) & stops)):
            return np.zeros(2)
        measures = Measures.of(cells, chain_of(cells, grid, stops), grid)
        return measures.arrival(int(node[0]), stops, start_masses(self._diffusion, grid, stops))

    def _why_no_law(self, ends: Floats, stopped: Stopped) -> str:
        survey, state, boundaries = (
            self.mesh.survey,
            self._diffusion.state,
            self._diffusion.boundaries,
        )
        away = [end.position for side, end in enumerate(boundaries) if survey.escapes(side)]
        if away and ends[[not survey.escapes(side) for side in (0, 1)]].sum() < 1 - LOST_MASS:
            return f"{state} can drift off to {' or '.join(f'{x:g}' for x in away)}"
        is_recurrent = stopped.stops.sum() == len(stopped.resets)
        for side, end in enumerate(boundaries):
            if end.is_natural and is_recurrent and survey.powers(side)[1] > -1e-6:
                return f"{state} strays ever nearer to {end.position:g}, for ever longer"
        return ""

    def _covariances(
        self, law: Floats, chain: Chain, x: Floats, level: int
    ) -> tuple[Floats, float]:
        """Return the covariance at each lag, and the share of the mass that rounding has moved."""
        gaps, steps = x - (law * x).sum(), divided(self._steps, 2**level)
        found = [law * gaps]
        for k in range(len(steps) - 1):
            found.append(
                stepping.stages(
                    found[-1], steps[k : k + 2], chain.up, chain.down, np.zeros((1, 1))
                )[-1]
            )
        at_lags = np.array([found[k] for k in steps.searchsorted(self._lags)]).reshape(-1, len(x))
        return (at_lags * gaps).sum(axis=1), abs(found[-1].sum()) / (np.abs(found[0]).sum() or 1.0)

    def _between_resets(self, stopped: Stopped, measures: Measures) -> tuple[Floats, float]:
        """Return the law over one cycle of a reset, and how often such cycles end."""
        (side, reset), *_ = stopped.resets.items()
        if stopped.stops.sum() > 1:
            raise Unsolvable(
                "with no end time, it takes a reset only where nothing else stops paths"
            )
        order = slice(None, None, 1 if side else -1)
        source = int(np.abs(stopped.grid.nodes[order] - reset.to).argmin())
        logs = (measures if side else measures.mirrored()).occupation(source)[order].copy()
        logs[-side] = math.log(reset.hold) if reset.hold else -math.inf
        cycle = np.logaddexp.reduce(logs)
        return np.exp(logs - cycle), float(np.exp(-cycle))

    def solve(self, level: int, wide: bool = False) -> Settled:
        grid, diffusion = (
            (self.mesh.wide if wide else self.mesh.usual).halved(level),
            self._diffusion,
        )
        cells, stopped = cells_of(diffusion, Frame({}), grid, _NOW), self._stops(grid, ())
        places = [(x, False) for x in grid.nodes[[0, -1]].tolist()] + [
            (x, True) for x in self._levels
        ]
        arrivals = np.array([self._arrival(grid, cells, *own) for own in places])
        chain, ends = chain_of(cells, grid, stopped.stops), arrivals[:2, 0].copy()
        for side, end in enumerate(diffusion.boundaries):
            if grid.nodes[-side] != end.position or end.reset:  # what stops at a cut has escaped
                arrivals[side] = 0.0
        fault, why_not = (
            stopped.fault(ends[stopped.stops[[0, -1]]]),
            self._why_no_law(ends, stopped),
        )
        law, covariances, defect = np.zeros(len(grid.nodes)), np.full(len(self._lags), np.nan), 0.0
        rate = 0.0
        if stopped.resets and not why_not:
            law, rate = self._between_resets(stopped, Measures.of(cells, chain, grid))
        elif stopped.stops.any():
            law[[0, -1]] = ends
        else:
            law = np.exp((speeds := Measures.of(cells, chain, grid).speeds) - speeds.max())
        masses = Masses.of(law[None] / (law.sum() or 1.0), chain.below, stopped.stops)
        if not (why_not or stopped.stops.any()):
            covariances, defect = self._covariances(law / law.sum(), chain, grid.nodes, level)
        found = stopped.distribution(grid.nodes, masses.cells[0], masses.atoms[0])
        means = [
            np.full(2, np.nan) if why_not else stopped.mean(Term(tree), masses, cells, _NOW)[:, 0]
            for tree in self._observables
        ]
        return Settled(
            None if why_not else found,
            why_not,
            np.reshape(means, (-1, 2)).T,
            covariances,
            arrivals,
            rate,
            self.mesh.survey.time_scale(),
            defect + grid.rounding,
            fault,
        )
