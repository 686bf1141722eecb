"""What a grid is laid out for, how far its range may go, and the points first looked at."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from abcli.arrays import Floats
from abcli.methods.pde.diffusion import Boundary, Diffusion
from abcli.methods.pde.frame import Frame


@dataclass(frozen=True)
class Reach:
    """How far a range goes. Each `stage` is wider than the one before, in every sense."""

    stage: int

    @property
    def action(self) -> float:
        return float(40 * 2**self.stage)

    @property
    def depth(self) -> float:
        """Return the length of a tail in y, as a share of the shortest length that matters."""
        return float(3e-3 / 10**self.stage)

    def distances(self, boundary: Boundary, unit: float) -> float:
        """Return the nearest that the range comes to a finite end, or else its farthest."""
        # Paths that get far on the way to an explosion need not be followed further.
        explodes = boundary.fault and boundary.is_natural
        octaves = 6 + 2 * self.stage if explodes else 60 * (1 + self.stage)
        if not math.isfinite(boundary.position):
            return float(unit * 2.0**octaves)
        return float(
            max(unit / 2.0**octaves, abs(boundary.position) / 2.0 ** (30 + 4 * self.stage))
        )


@dataclass(frozen=True)
class Scene:
    """What a grid is for. The range holds `core` and lies within `extent`."""

    diffusion: Diffusion
    frame: Frame
    core: tuple[float, float]
    extent: tuple[float, float]
    stops: tuple[float, ...]  # where mass is absorbed
    times: Floats  # at which the coefficients are read
    shares: Floats  # of the run, for each of those
    earliest: float  # the first time that is reported
    duration: float  # which is infinite for the long run
    spacing: float = math.inf  # the least time between dates

    @cached_property
    def unit(self) -> float:
        """Return a length in x that is right within some powers of ten."""
        x, duration = np.array([sum(self.core) / 2]), self.diffusion.model.equation.duration
        f, g = (self.diffusion.read(c, x, self.times[:, None]) for c in self.diffusion.coefficients)
        moves = np.nan_to_num(
            [np.abs(f).max() * duration, np.abs(g).max() * duration**0.5], posinf=0
        )
        size = max(*moves.tolist(), self.core[1] - self.core[0])
        return min(size or abs(float(x[0])) or 1.0, self.extent[1] - self.extent[0])

    def limit(self, side: int, reach: Reach) -> float:
        """Return the outermost point that the range may have on one side, apart from a tail."""
        boundary, inward = self.diffusion.boundaries[side], 1 - 2 * side
        if self.extent[side] != boundary.position or not boundary.is_singular:
            return self.extent[side]
        if not math.isfinite(boundary.position):
            return self.core[side] - inward * reach.distances(boundary, self.unit)
        gap = abs(self.core[1 - side] - boundary.position) or self.unit
        return boundary.position + inward * min(reach.distances(boundary, gap), gap / 64)

    def sample(self, reach: Reach) -> Floats:
        """Return points that are geometric about the core and about the finite ends."""
        low, high = self.limit(0, reach), self.limit(1, reach)
        ratio = 2 ** (1 / 2 if self.duration < math.inf else 1 / 16)
        found = [np.array([low, high]), self.diffusion.sources, np.array(self.stops)]
        found.append(np.linspace(*self.core, 17))
        for side, (limit, outward) in enumerate(((low, -1), (high, 1))):
            start, end = self.core[side], self.diffusion.boundaries[side].position
            nearest = max(self.unit / 2**24, abs(start) / 2**40)
            found.append(start + outward * _geometric(nearest, abs(limit - start), ratio))
            if limit not in self.extent and math.isfinite(end):
                farthest = max(abs(self.core[1 - side] - end), self.unit)
                found.append(end - outward * _geometric(abs(limit - end), farthest, ratio))
        points = np.unique(np.concatenate(found))
        return points[(low <= points) & (points <= high)]


def _geometric(first: float, last: float, ratio: float) -> Floats:
    count = math.ceil((math.log(last) - math.log(first)) / math.log(ratio)) if first < last else 0
    return np.asarray(first * ratio ** np.arange(count))
