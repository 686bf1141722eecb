"""A look at the coefficients over the domain: how far paths get, and what a grid must resolve.

Lengths are taken in Lamperti's coordinate y = ∫dx/g, in which the noise is the same everywhere.
The range ends where the action to get there passes a limit, which bounds the log of the chance.
"""

import math
from functools import cached_property

import numpy as np

from abcli.arrays import Floats
from abcli.expressions.derivatives import derivative
from abcli.methods.pde.diffusion import Unsolvable
from abcli.methods.pde.scene import Scene

_GAUSS = 0.5 + np.array([-1, 1]) / math.sqrt(12)
_ENERGIES = np.array([0, 1, 4, 16, 40, 100, 250, 600, 1500.0])[:, None]  # times T
_LEAST_STRETCH = 0.1  # between ends that close in. Little mass is left by then

# What one cell of the coarsest grid may span.
_DEVIATIONS, _LOG_CHANGE, _PECLET = 0.7, 0.6, 3.0
_DATES_TO_A_CELL = 4
_FAR = 12  # standard deviations of the law in a well
_MOST_FOR_DRIFT = 200  # cells. A drift that needs more is left to the finer grids


class Survey:
    """The coefficients on the cells between sorted points, as the frame sees them."""

    def __init__(self, scene: Scene, points: Floats) -> None:
        self.scene, self.points, widths = scene, points, np.diff(points)
        read = (points[:-1] + _GAUSS[:, None] * widths).ravel()
        x, velocity, stretch = scene.frame.at(read, scene.times)
        closes_in = all(end in scene.stops for end in scene.extent)
        stretch = np.maximum(stretch, _LEAST_STRETCH * closes_in)
        f, g = (
            scene.diffusion.read(c, x, scene.times[:, None]) for c in scene.diffusion.coefficients
        )
        with np.errstate(all="ignore"):
            f, g = np.atleast_2d((f - velocity) / stretch, g / stretch)
            noise = np.sqrt(self._mean(g * g)).reshape(2, -1)
            # These are [time, one of the two points in a cell, cell].
            peclet = 2 * f.reshape(len(f), 2, -1) * widths / noise**2
            log_change = np.log(noise[1] / noise[0]) * math.sqrt(3)
            self.lengths = (widths / noise).mean(axis=0)
            self._climbs = log_change - peclet.mean(axis=1)  # of the potential of y, upwards
            self._peclet = np.sqrt(self._mean(self._climbs**2))
            bend = np.abs(np.diff(f.reshape(len(f), 2, -1), axis=1))[:, 0] * math.sqrt(3)
            bend = np.sqrt(2 * self._mean(bend) * widths) / noise.mean(axis=0)
            # Far from where the drift turns, its size sets the grid, and its slope need not.
            far = np.abs(self._climbs).min(axis=0) / np.maximum(bend, 1e-300) / _FAR
            bend /= 1 + np.maximum(far - bend / _FAR, 0) ** 2
            self._cells = np.maximum(bend / _DEVIATIONS, np.abs(log_change) / _LOG_CHANGE)
        # No grid can cross a cell whose noise is 0, or whose coefficients are not finite.
        self.is_void = ~np.isfinite(self._cells + self._peclet + self.lengths)
        if self.is_void.all():
            raise Unsolvable("the noise is 0 or undefined everywhere")
        self.lengths[self.is_void] = self._cells[self.is_void] = self._peclet[self.is_void] = 0.0
        self._climbs[:, self.is_void] = 0.0
        self.core = np.clip(points.searchsorted(scene.core), 0, len(widths)).tolist()

    def _mean(self, values: Floats) -> Floats:
        return np.asarray(self.scene.shares @ values if len(values) > 1 else values[0])

    def outward(self, side: int) -> slice:
        """Return the cells on one side of the core, from the nearest."""
        first, last = self.core
        return slice(last, None) if side else slice(first - 1, None, -1) if first else slice(0, 0)

    @cached_property
    def distances(self) -> Floats:
        """Return each point's distance from the core, in y."""
        found = np.zeros(len(self.points))
        for side in (0, 1):
            cells = self.outward(side)
            (found[1:] if side else found[:-1])[cells] = np.cumsum(self.lengths[cells])
        return found

    @cached_property
    def shortest(self) -> float:
        """Return the shortest length in y that matters: to a stop, or that of the first report."""
        scene, (low, high) = self.scene, self.points[[0, -1]]
        stops = [x for x in scene.stops if low <= x <= high]
        gaps = self.distances[self.points.searchsorted(stops)]
        usual = math.sqrt(scene.earliest)
        if usual == math.inf:
            near = np.abs(self.points[1:] - sum(scene.core) / 2) <= scene.unit
            usual = float(self.lengths[near].sum()) / 8 or float(self.lengths.max())
        return min(
            [usual, *np.where(gaps > 0, np.maximum(gaps, 1e-7 * usual), usual / 30).tolist()]
        )

    def actions(self, side: int) -> Floats:
        """Return the least action to get past each of the `outward` cells of a side."""
        cells, duration = self.outward(side), self.scene.duration
        lengths, climbs = self.lengths[cells], self._climbs[:, cells] * (1 if side else -1)
        distances = np.cumsum(lengths)
        if duration == math.inf:
            return self._in_the_long_run(side, np.cumsum(climbs[0]), distances)
        # A drift that varies helps by its mean while it helps, and else hinders by its least.
        helps = self._mean(np.minimum(climbs, 0.0))
        climb = np.where(helps < 0, helps, climbs.min(axis=0, initial=math.inf)) / 2
        with np.errstate(all="ignore"):
            # Maupertuis's principle, which takes the largest over the energies of the way there.
            parts = np.hypot(climb, np.sqrt(2 * _ENERGIES / duration) * lengths) + climb
            parts *= distances > 1e-4 * self.shortest  # which spares a start on a singular end
            return np.asarray((np.cumsum(parts, axis=1) - _ENERGIES).max(axis=0))

    def _in_the_long_run(self, side: int, potential: Floats, distances: Floats) -> Floats:
        """Return how far the measure that decays outward has fallen for good, as a logarithm."""
        is_cut = self.scene.diffusion.boundaries[side].is_natural
        if not (is_cut and len(potential)):
            return np.zeros(len(potential))
        potential = -potential if self.escapes(side) else potential
        potential = potential - np.log1p(distances / self.shortest)
        return np.asarray(np.minimum.accumulate(potential[::-1])[::-1] - min(potential.min(), 0.0))

    def powers(self, side: int) -> tuple[float, float]:
        """Return the powers at which the scale and the speed measure grow toward a natural end."""
        diffusion, end = self.scene.diffusion, self.scene.diffusion.boundaries[side].position
        usable = np.flatnonzero(~self.is_void)[-side]
        x = self.points[usable : usable + 2]
        x = x[:1] + np.diff(x) * _GAUSS
        f, g = (diffusion.read(tree, x, 0.0) for tree in diffusion.coefficients)
        distance = x - (end if math.isfinite(end) else self.scene.core[side])
        p = float((2 * f * distance / g / g).mean())
        beta = 2 * math.log(abs(g[1] / g[0])) / math.log(distance[1] / distance[0])
        outward = -1 if math.isfinite(end) else 1
        return outward * (1 - p), outward * (1 + p - beta)

    def escapes(self, side: int) -> bool:
        """Say whether paths can drift off to a natural end, and never come back."""
        return self.scene.diffusion.boundaries[side].is_natural and self.powers(side)[0] < -1e-6

    def kept(self, action: float) -> slice:
        """Return the cells that paths can enter with less than this action."""
        counts = []
        for side in (0, 1):
            is_past = (self.actions(side) > action) | self.is_void[self.outward(side)]
            counts.append(int(is_past.argmax()) + 1 if is_past.any() else len(is_past))
        return slice(self.core[0] - counts[0], self.core[1] + counts[1])

    def time_scale(self) -> float:
        """Return about the time in which the start moves by a few cells of the grid, or relaxes."""
        kept, diffusion = self.kept(math.inf), self.scene.diffusion
        counts = np.cumsum(self.needs(kept))
        start = (
            self.points[kept]
            .searchsorted(self.scene.diffusion.starts.mean())
            .clip(max=len(counts) - 1)
        )
        crossing = float(self.lengths[kept][np.abs(counts - counts[start]) < 4].sum() / 2) ** 2
        slope = derivative(diffusion.coefficients[0])
        stiffness = float(np.nan_to_num(np.abs(diffusion.read(slope, diffusion.starts, 0.0))).min())
        return min(crossing, 2 / stiffness) if stiffness else crossing

    def travel(self, cells: slice) -> float:
        """Return the sum of the cells' Péclet numbers, which is large for a strong drift."""
        return float(self._peclet[cells].sum())

    def needs(self, cells: slice) -> Floats:
        """Return how many cells of the coarsest grid each of these is worth."""
        scene, distances = self.scene, (self.distances[1:] + self.distances[:-1]) / 2
        longest = math.sqrt(min(scene.duration, _DATES_TO_A_CELL * scene.spacing))
        lengths = np.clip(
            distances / 3, min(self.shortest, longest), longest + distances / _FAR / 4
        )
        lengths[slice(*self.core)] = min(longest, self.lengths[slice(*self.core)].sum() / 8)
        found = np.maximum(self._cells, self.lengths / np.maximum(lengths, 1e-300) / _DEVIATIONS)
        for end in scene.diffusion.boundaries:
            if end.is_singular and not end.is_natural and end.position not in self.points[[0, -1]]:
                changes = np.abs(np.diff(np.log(np.abs(self.points - end.position))))
                found = np.maximum(found, changes / _LOG_CHANGE)
        # A drift that grows without bound would give all its cells to the far end.
        octaves = self.lengths / (distances + self.shortest) + _LOG_CHANGE * self._cells
        for_drift = np.minimum(self._peclet / _PECLET, _MOST_FOR_DRIFT * octaves)[cells]
        for_drift *= _MOST_FOR_DRIFT / max(for_drift.sum(), _MOST_FOR_DRIFT)
        return np.asarray(np.hypot(found[cells], for_drift))
