"""A diffusion on a grid with its stops, and how means and laws are read from its nodes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abcli.arrays import Floats
from abcli.diagnosis.flaws import Flaw
from abcli.expressions.tree import Expression
from abcli.methods.pde.chain import Cells, Grid
from abcli.methods.pde.diffusion import Diffusion, Reset, Unsolvable
from abcli.methods.pde.distribution import Distribution
from abcli.methods.pde.terms import ZERO, Term
from abcli.thresholds import LOST_MASS


class Masses(NamedTuple):
    """A law as [time, cell], apart from its `atoms` on the stops, which are [time, stop]."""

    cells: Floats
    atoms: Floats

    @classmethod
    def of(cls, law: Floats, below: Floats, stops: NDArray[np.bool_]) -> "Masses":
        lower = law * below
        return cls((law * ~stops - lower)[:, :-1] + lower[:, 1:], law[:, stops])


@dataclass(frozen=True)
class Stopped:
    """A diffusion on a grid, with the nodes on which it stops."""

    diffusion: Diffusion
    grid: Grid
    stops: NDArray[np.bool_]
    events: Mapping[int, Reset]  # by side, those at the grid's ends that no level forestalls

    @classmethod
    def of(cls, diffusion: Diffusion, grid: Grid, places: tuple[float, ...]) -> "Stopped":
        stops = np.isin(grid.nodes, places)
        for side, end in enumerate(diffusion.boundaries):
            stops[-side] |= end.absorbs and (end.is_natural or grid.nodes[-side] == end.position)
        ends = (own for own in enumerate(diffusion.boundaries) if own[1].position not in places)
        events = {k: end.reset for k, end in ends if end.reset and grid.nodes[-k] == end.position}
        return cls(diffusion, grid, stops, events)

    @property
    def resets(self) -> dict[int, Reset]:
        """Return the events that send paths on their way again, as a stop does not."""
        return {side: own for side, own in self.events.items() if own.hold < math.inf}

    def _places(self, nodes: Floats) -> Floats:
        """Return where the mass on each stop stands, as [time, stop]."""
        found = nodes[:, self.stops]
        for side, own in self.events.items():
            found[:, -side] = own.to
        return found

    def mean(self, term: Term, masses: Masses, cells: Cells, t: Floats) -> Floats:
        """Return a term's mean and that of its size, as [2, time]. It is not yet integrated."""
        nodes, found = self.grid.nodes, np.zeros((2, len(t)))
        for mass, x, starts in (
            (masses.cells, cells.middles, (nodes[1:] + nodes[:-1]) / 2),
            (masses.atoms, self._places(cells.nodes), nodes[self.stops]),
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

    def at_nodes(self, rate: Expression, cells: Cells, below: Floats, t: Floats) -> Floats:
        """Return a formula at each node, from the cells in which the node's mass lies."""
        if rate == ZERO:
            return np.zeros((1, 1))
        inner, on_nodes = (
            np.atleast_2d(self.diffusion.read(rate, x, t[:, None]))
            for x in (cells.middles, cells.nodes)
        )
        lower, upper = np.hstack([inner[:, :1], inner]), np.hstack([inner, inner[:, -1:]])
        return np.where(self.stops, on_nodes, upper + below * (lower - upper))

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
        """Return the law at one time, if the only stops are the ends."""
        low, high = (float(atoms[-side]) if self.stops[-side] else 0.0 for side in (0, 1))
        lower, upper = (
            self.grid.nodes[-side] == end.position
            for side, end in enumerate(self.diffusion.boundaries)
        )
        ends, places = [low, high], self._places(nodes[None])[0].tolist()
        moved = [side for side, own in self.events.items() if own.to != nodes[-side]]
        inner = tuple((places[-side], ends[side]) for side in moved if self.events[side].hold)
        low, high = (0.0 if side in moved else ends[side] for side in (0, 1))
        return Distribution(nodes, cells, (low, high), (lower, upper), self.grid.corners, inner)
