"""The solver's transition law for each step of a time series.

Each transition has a chain on its own window. Those of one size are solved together, as the blocks
of one tridiagonal system, so the work is in proportion to the length of the series.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from abcli.arrays import Floats, Ints
from abcli.expressions.tree import names_in
from abcli.methods.pde import stepping
from abcli.methods.pde.chain import Grid, cells_with, chain_of, divided
from abcli.methods.pde.diffusion import Boundary
from abcli.methods.pde.windows import Transitions, Windows
from abcli.model.sde import Model

_SIZES = np.array([12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768])  # of cells
_FEWEST_STEPS, _MOST_DOUBLINGS, _DEVIATIONS_TO_DOUBLE = 6, 4, 2.5
_WIDER = 4  # levels, by which a window gains one deviation on each side
_NODES_AT_ONCE = 2**13
_BAND = 0.05, 0.95


@dataclass(frozen=True)
class _Block:
    """Transitions whose coarsest grids have the same size, steps and ends."""

    rows: Ints
    counts: Ints  # of the cells below, between and above the two values
    steps: int
    reaches: tuple[bool, bool]


class _Solved(NamedTuple):
    """The laws of a block at the end of its transitions, as [transition, node]."""

    nodes: Floats
    masses: Floats  # times exp(-shift)
    target: Ints  # the node of the value that was observed
    log_density: Floats  # there, or the log of the probability on an absorbing end


class TransitionLaw:
    """The law on grids that are laid out for one model.

    Under another model the nodes move but keep their number, so the law varies smoothly.
    """

    def __init__(
        self, model: Model, moves: Transitions, boundaries: tuple[Boundary, Boundary], level: int
    ) -> None:
        self._moves, self._boundaries, self._level = moves, boundaries, level
        self._absorbed = [end.absorbs & (moves.end == end.position) for end in boundaries]
        with np.errstate(all="ignore"):
            # A window that nearly reaches a singular end would plunge to it under a nearby model.
            self._reaches = Windows(
                model, moves, boundaries, level + _WIDER, self._absorbed
            ).reaches
            windows = Windows(model, moves, boundaries, level, self._reaches)
            pieces = windows.needs
            farthest = np.nan_to_num(np.maximum(windows.distance, windows.push))
        exists = pieces > 1e-6
        exists[:, 1] = ~windows.is_still
        sizes = _SIZES[np.minimum(_SIZES.searchsorted(pieces.sum(axis=1) + 1), len(_SIZES) - 1)]
        shares = pieces / np.maximum(pieces.sum(axis=1, keepdims=True), 1e-300)
        counts = np.maximum(np.round(shares * sizes[:, None]), 1).astype(int) * exists
        counts[np.arange(len(counts)), counts.argmax(axis=1)] += sizes - counts.sum(axis=1)
        doublings = np.ceil(np.log2(np.maximum(farthest / _DEVIATIONS_TO_DOUBLE, 1)))
        steps = np.round(_FEWEST_STEPS * 1.5**level * 2 ** np.minimum(doublings, _MOST_DOUBLINGS))
        keys, numbers = np.unique([sizes, steps, *self._reaches], axis=1, return_inverse=True)
        self._blocks = []
        for k, (size, count, lower, upper) in enumerate(keys.T.astype(int).tolist()):
            rows = np.flatnonzero(numbers.ravel() == k)
            for own in np.array_split(
                rows, min(len(rows), 1 + (len(rows) * size << level) // _NODES_AT_ONCE)
            ):
                self._blocks.append(_Block(own, counts[own], count, (bool(lower), bool(upper))))
        self.work = float(3 * 2**level * sizes @ steps)  # in node-steps, for one model

    def _solve(
        self, model: Model, windows: Windows, block: _Block, grid: tuple[Floats, Ints], parts: int
    ) -> _Solved:
        w, places = grid
        moves, ends = (
            self._moves.only(block.rows),
            list(zip(self._boundaries, block.reaches, strict=True)),
        )
        lower, upper = (end.is_singular and reached for end, reached in ends)
        nodes = np.pad(windows.to_x(divided(w, parts)), ((0, 0), (int(lower), int(upper))))
        for side in (side for side in (0, 1) if (lower, upper)[side]):
            nodes[:, -side] = windows.ends[side]
        stops = np.zeros(nodes.shape[1], dtype=bool)
        stops[[0, -1]] = [end.absorbs or not reached for end, reached in ends]
        points = (nodes[:, 1:] + nodes[:, :-1]) / 2
        points[:, [0, -1]] = np.where((lower, upper), nodes[:, [1, -2]], points[:, [0, -1]])
        times, part = np.linspace(0, 1, block.steps + 1), model.coordinates[0]
        varies = "t" in names_in(part.drift, part.diffusion)
        shares = stepping.stage_times(times, 1e-9)[:, None, None] if varies else np.zeros((1, 1, 1))
        shape = len(shares), *points.shape
        drift, noise, widths = (
            np.broadcast_to(own, shape).reshape(-1, shape[-1])
            for own in (
                *(moves.read(model, c, points, shares) for c in (part.drift, part.diffusion)),
                np.diff(nodes),
            )
        )
        cells = cells_with(nodes, points, widths, drift, noise, model.equation.duration)
        chain = chain_of(cells, Grid(nodes[0], (lower, upper)), stops)
        up, down = (
            (own.reshape(len(shares), *nodes.shape) * moves.dt[:, None]).reshape(len(shares), -1)
            for own in chain[:2]
        )
        # A rare value's density grows like exp(shift × t). Without that, few steps follow it.
        shift = np.maximum(windows.distance**2 - windows.push**2, 0)[block.rows] / 2
        shift = np.minimum(shift, min(300, block.steps**2 / 4))
        rises, rows = moves.end > moves.start, np.arange(len(nodes))
        low, high = (lower + parts * places).T
        start, target = np.where(rises, (low, high), (high, low))
        law = np.zeros(nodes.shape)
        law[rows, start] = 1.0
        killing = np.repeat(shift, nodes.shape[1])[None] + 0 * up
        masses = stepping.stages(law.ravel(), times, up, down, killing)[-1].reshape(nodes.shape)
        speed = chain.speed[-len(nodes) :][rows, target]
        measure = (
            speed * moves.read(model, part.diffusion, moves.end[:, None], 1 - 1e-9)[:, 0] ** 2 / 2
        )
        for side, is_absorbed in enumerate(own[block.rows] for own in self._absorbed):
            target[is_absorbed], measure[is_absorbed] = -side % nodes.shape[1], 1.0
        return _Solved(nodes, masses, target, np.log(masses[rows, target] / measure) + shift)

    def _each_block(
        self, model: Model, grids: tuple[int, ...]
    ) -> Iterator[tuple[Ints, list[_Solved]]]:
        windows = Windows(model, self._moves, self._boundaries, self._level, self._reaches)
        for block in self._blocks:
            grid = windows.nodes(block.rows, block.counts)
            yield (
                block.rows,
                [self._solve(model, windows, block, grid, k << self._level) for k in grids],
            )

    def log_densities(self, model: Model) -> Floats:
        """Return the log of each transition's density, from two grids. It may be NaN."""
        found = np.empty(len(self._moves.dt))
        with np.errstate(all="ignore"):
            for rows, (coarse, fine) in self._each_block(model, (1, 2)):
                gap = fine.log_density - coarse.log_density
                found[rows] = fine.log_density + np.where(np.isfinite(gap), gap, 0.0) / 3
        return found

    def predictions(self, model: Model) -> tuple[Floats, Floats]:
        """Return each law's 5% and 95% quantiles, and the normal score of the value's rank."""
        band, scores = np.empty((2, len(self._moves.dt))), np.empty(len(self._moves.dt))
        with np.errstate(all="ignore"):
            for rows, (own,) in self._each_block(model, (2,)):
                masses = np.maximum(own.masses, 0.0)
                masses /= masses.sum(axis=1, keepdims=True)
                below = np.cumsum(masses, axis=1) - masses / 2
                above = np.cumsum(masses[:, ::-1], axis=1)[:, ::-1] - masses / 2
                band[:, rows] = np.array(
                    [np.interp(_BAND, *row) for row in zip(below, own.nodes, strict=True)]
                ).T
                low, high = (side[np.arange(len(rows)), own.target] for side in (below, above))
                scores[rows] = special.ndtri(np.maximum(np.minimum(low, high), 1e-300)) * np.sign(
                    high - low
                )
        return band, np.where(self._absorbed[0] | self._absorbed[1], np.nan, scores)
