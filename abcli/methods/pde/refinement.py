"""Refines the grids, widens the range and adds points of quadrature, until the values are known.

A value's error bound adds up all three: what the extrapolation over the grids leaves, what a wider
range changes, and what the last points of quadrature changed.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from abcli.arrays import Floats
from abcli.diagnosis.flaws import Flaw
from abcli.estimators.extrapolation import extrapolated
from abcli.estimators.intervals import Estimate
from abcli.methods.pde.diffusion import USE_PATHS, Diffusion, Mixture, Unsolvable
from abcli.methods.pde.scene import Reach
from abcli.thresholds import NEGLIGIBLE_GAP

NODE_STEP = 50  # path-steps that take as long as a step of one node

_FEWEST_GRIDS, _USUAL_GRIDS = 3, 4
_MOST_NODES = 2**18
_STAGES = 4
_BEST_GAIN = 64  # by which a finer grid can be hoped to divide an error
_ORDERS = 5, 8, 13, 20, 33, 52  # odd and even by turns, so that two never share a symmetry
_ROUNDING = 4e-16
_FINEST = 3e-8  # the least relative error that is claimed, for what no refinement changes


class _Checked(Protocol):
    @property
    def defect(self) -> float: ...

    @property
    def fault(self) -> Flaw | None: ...


S = TypeVar("S", bound=_Checked)
S_co = TypeVar("S_co", bound=_Checked, covariant=True)
Weighted = Sequence[tuple[float, S]]  # the solutions for the points of quadrature


class Solver(Protocol[S_co]):
    """A diffusion's problem on grids that can be refined."""

    @property
    def can_widen(self) -> bool: ...

    def size(self, level: int, wide: bool = False) -> tuple[int, int]: ...

    def solve(self, level: int, wide: bool = False) -> S_co: ...


@dataclass
class Budget:
    """The node-steps that may be spent, and those that have been."""

    limit: float
    spent: int = 0


@dataclass(frozen=True)
class Values:
    """Some quantities, with the parts of their error bounds."""

    values: Floats
    sizes: Floats
    by_grid: Floats  # [grid, quantity]
    converges: NDArray[np.bool_]
    grid: Floats
    rounding: Floats
    range: Floats
    quadrature: Floats

    @property
    def errors(self) -> Floats:
        return self.grid + self.rounding + self.range + self.quadrature

    def is_unsettled(self, allowed: Floats) -> NDArray[np.bool_]:
        """Say where the grids do not converge at their rate, and their gaps are not negligible."""
        return ~self.converges & ~(self.grid <= np.maximum(NEGLIGIBLE_GAP * allowed, self.rounding))

    def are_resolved(self, allowed: Floats) -> NDArray[np.bool_]:
        return (self.errors <= allowed) & ~self.is_unsettled(allowed)

    def estimate(self, k: int) -> Estimate:
        """Return a quantity with its interval. One that is set by the range alone has no value."""
        value, error = float(self.values[k]), float(self.errors[k])
        if not (
            math.isfinite(value) and self.range[k] <= max(abs(value), self.sizes[k], 1e-20) / 4
        ):
            return None, None, None
        return (value, value - error, value + error) if error < math.inf else (value, None, None)

    def reason(self, k: int, allowed: Floats) -> str | None:
        """Return why a quantity is not resolved, if it is not."""
        if self.are_resolved(allowed)[k]:
            return None
        if self.is_unsettled(allowed)[k] and not self.grid[k] < self.range[k]:
            return "the grids do not converge at the expected rate"
        reasons = {
            "the limit on work came before the grids were fine enough": self.grid[k],
            "it is lost in rounding": self.rounding[k],
            "a wider range still changes it, so it may be infinite": self.range[k],
            "the quadrature over the random parameters does not settle": self.quadrature[k],
        }
        return max(reasons, key=reasons.__getitem__)


# A reading gives [value or size, quantity]. The size is that of its terms, or of the law's spread.
# It sets the error of rounding, and a mean is finite only if its size is.
Reading = Callable[[Weighted[S]], Floats]


@dataclass(frozen=True)
class Refined(Generic[S]):
    """The solutions on each grid, from which any quantity can be read with its error."""

    grids: list[Weighted[S]]
    sizes: list[tuple[int, int]]  # the nodes and the steps of each
    wide: tuple[int, Weighted[S]] | None = None  # a level, and its solution on the wider range
    unseen: float = 0.0  # the chance that a path gets beyond the wider range
    fewer_points: "Refined[S] | None" = None
    _read: dict[tuple[object, int], Floats] = field(default_factory=dict)

    def read(self, reading: Reading[S]) -> Values:
        for level, own in enumerate(self.grids):
            if (reading, level) not in self._read:
                self._read[reading, level] = reading(own)
        by_grid = np.array([self._read[reading, k][0] for k in range(len(self.grids))])
        values, errors, converges = extrapolated(by_grid)
        sizes, defect = self._read[reading, len(self.grids) - 1][1], max(s.defect for _, s in own)
        with np.errstate(all="ignore"):
            rounding = _ROUNDING * np.abs(sizes) + (_ROUNDING + defect) * np.abs(values)
            rounding += _FINEST * np.minimum(np.abs(sizes), np.abs(values))
            moved = (
                reading(self.wide[1]) - self._read[reading, self.wide[0]] if self.wide else [0.0]
            )
            fewer = self.fewer_points.read(reading).values - values if self.fewer_points else 0.0
            widened = np.abs(moved).max(axis=0) + self.unseen * (sizes == 0)
        parts = np.broadcast_arrays(errors, rounding, widened, np.abs(fewer))
        return Values(
            values, sizes, by_grid, converges, *np.nan_to_num(parts, nan=np.inf, posinf=np.inf)
        )


@dataclass(frozen=True)
class Refinement(Generic[S]):
    """The search for the quantities of `reading`, each within the error that `allowed` gives it."""

    mixture: Mixture
    solver: Callable[[Diffusion, Reach], Solver[S]]
    reading: Reading[S]
    allowed: Callable[[Values], Floats]
    budget: Budget

    def _room(self, solvers: Sequence[tuple[float, Solver[S]]], level: int) -> float:
        """Return how many times the budget could pay for a level."""
        sizes = [solver.size(level) for _, solver in solvers]
        if max(nodes for nodes, _ in sizes) > _MOST_NODES:
            return 0.0
        return (self.budget.limit - self.budget.spent) / sum(map(math.prod, sizes))

    def _solve(
        self, solvers: Sequence[tuple[float, Solver[S]]], level: int, wide: bool = False
    ) -> Weighted[S]:
        self.budget.spent += sum(math.prod(solver.size(level, wide)) for _, solver in solvers)
        return [(weight, solver.solve(level, wide)) for weight, solver in solvers]

    def _needs_finer(self, found: Refined[S], room: float) -> bool:
        """Say whether a quantity is unresolved, and finer grids within the budget could mend it."""
        values, count = found.read(self.reading), len(found.grids)
        allowed = self.allowed(values)
        is_open = values.is_unsettled(allowed) | ~(values.grid <= 0.7 * allowed)
        is_open &= (values.grid > values.rounding / 4) & (allowed < np.inf)
        if count > _USUAL_GRIDS + 1:  # the first grids may say nothing of how the later converge
            earlier = extrapolated(values.by_grid[:-2]).errors
            hope = _BEST_GAIN ** (1 + math.log(room, 4)) * allowed
            is_open &= ~(values.grid > earlier / 2) & (values.grid <= hope)
        return bool(is_open.any())

    def _on_finer_grids(self, solvers: Sequence[tuple[float, Solver[S]]]) -> Refined[S]:
        if self._room(solvers, _FEWEST_GRIDS - 1) < 1.5:
            raise Unsolvable("even its coarsest grids pass the limit on work", _MORE_WORK)
        found: Refined[S] = Refined([], [])
        while (
            room := self._room(solvers, level := len(found.grids))
        ) >= 1.2 or level < _FEWEST_GRIDS:
            if level >= _USUAL_GRIDS and not self._needs_finer(found, room):
                break
            found.grids.append(self._solve(solvers, level))
            found.sizes.append(solvers[0][1].size(level))
        if fault := next((s.fault for weight, s in found.grids[-1] if s.fault), None):
            raise Unsolvable(fault.reason, fault.remedy)
        return found

    def _on_wider_ranges(self, order: int) -> Refined[S]:
        components, found = self.mixture.components(order), Refined[S]([], [])
        for stage in range(_STAGES):
            solvers = [(weight, self.solver(own, Reach(stage))) for weight, own in components]
            if stage and self._room(solvers, len(found.grids) - 1) < 1.5:
                break
            found = self._on_finer_grids(solvers)
            if not any(solver.can_widen for _, solver in solvers):
                break
            level = max(1, len(found.grids) - 3)
            wide, unseen = self._solve(solvers, level, True), math.exp(-Reach(stage + 1).action)
            values = (found := replace(found, wide=(level, wide), unseen=unseen)).read(self.reading)
            if (values.range <= np.maximum(0.2 * self.allowed(values), values.rounding)).all():
                break
        return found

    def run(self) -> Refined[S]:
        before, dimension = self.budget.spent, self.mixture.dimension
        found = self._on_wider_ranges(_ORDERS[0])
        for order in _ORDERS[1:] if dimension else ():
            needed, before = (self.budget.spent - before) * 1.7**dimension, self.budget.spent
            if found.fewer_points and self.budget.spent + needed > self.budget.limit:
                break
            fewer = replace(found, fewer_points=None)
            found = replace(self._on_wider_ranges(order), fewer_points=fewer)
            values = found.read(self.reading)
            allowed = self.allowed(values)
            if (values.are_resolved(allowed) | (values.quadrature <= 2 * values.grid)).all():
                break
        return found


_MORE_WORK = f"Raise `max_work`. {USE_PATHS}"
