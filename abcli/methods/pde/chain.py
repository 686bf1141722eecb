"""The birth-death chain that stands for a diffusion on a grid.

Each cell takes the coefficients at its middle. The chain then has the exact scale function and
speed measure of that diffusion, at any ratio of drift to noise (Scharfetter and Gummel, 1969). Its
rates are never negative, and its error is a series in the square of the cells' width.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abcli.arrays import Floats, Ints
from abcli.methods.pde.diffusion import SEE_CHECK, Diffusion, Unsolvable
from abcli.methods.pde.frame import Frame

_MOST_PECLET = 1e12  # which stands for a drift with no noise
_LEAST_RATE = 1e-30  # of the moves from a node, per T, where both coefficients are 0
_LEAST_POWER = 1e-9


@dataclass(frozen=True)
class Grid:
    """Nodes, by their positions at the start. Beside a singular end, the last cell is a tail.

    A tail is never divided. Its coefficients are taken to follow power laws to the end.
    """

    nodes: Floats
    tails: tuple[bool, bool]
    parts: int = 1  # into which each cell of the coarsest grid has been cut

    @property
    def corners(self) -> Ints:
        """Return the places of the coarsest grid's nodes."""
        return np.arange(int(self.tails[0]), len(self.nodes) - self.tails[1], self.parts)

    @property
    def rounding(self) -> float:
        """Return the share of the range by which rounding may have moved a node and its drift."""
        x = self.nodes[np.isfinite(self.nodes)]
        return float(2 * np.spacing(np.abs(x).max()) / np.ptp(x))

    def halved(self, times: int) -> "Grid":
        first, last = int(self.tails[0]), len(self.nodes) - self.tails[1]
        inner = divided(self.nodes[first:last], 2**times)
        nodes = np.concatenate([self.nodes[:first], inner, self.nodes[last:]])
        if not (np.diff(nodes) > 0).all():
            place = nodes[np.diff(nodes).argmin()]
            remedy = "Write the equation for the distance from there."
            raise Unsolvable(f"its cells are lost in rounding beside {place:.3g}", remedy)
        return Grid(nodes, self.tails, 2**times)


def divided(points: Floats, parts: int) -> Floats:
    """Return the points, with each gap along their last axis cut into equal parts."""
    inner = points[..., :-1, None] + np.diff(points)[..., None] * (np.arange(parts) / parts)
    return np.concatenate([inner.reshape(*points.shape[:-1], -1), points[..., -1:]], axis=-1)


class Cells(NamedTuple):
    """The cells of a grid as [time, cell]. What does not depend on time has one row."""

    nodes: Floats
    middles: Floats
    widths: Floats
    half_variances: Floats
    peclet: Floats  # drift × width / half the variance, by which the log of the scale density falls


def cells_with(
    nodes: Floats, middles: Floats, widths: Floats, drift: Floats, noise: Floats, duration: float
) -> Cells:
    """Return the cells that have these coefficients."""
    push, least = drift * widths, _LEAST_RATE * widths**2 / duration
    half_variances = np.maximum(noise**2 / 2, np.abs(push) / _MOST_PECLET)
    half_variances = np.where(half_variances == 0, least, half_variances)
    return Cells(nodes, middles, widths, half_variances, push / half_variances)


def cells_of(diffusion: Diffusion, frame: Frame, grid: Grid, t: Floats) -> Cells:
    points = (grid.nodes[1:] + grid.nodes[:-1]) / 2
    middles = frame.at(points, t).x if any(grid.tails) else None
    points[0], points[-1] = np.where(grid.tails, grid.nodes[[1, -2]], points[[0, -1]])
    x, velocity, stretch = frame.at(points, t)
    drift, noise = (diffusion.read(tree, x, t[:, None]) for tree in diffusion.coefficients)
    widths = np.atleast_2d(np.diff(grid.nodes) * stretch)
    places = frame.at(grid.nodes, t).x, x if middles is None else middles
    with np.errstate(invalid="ignore"):
        cells = cells_with(
            *places, widths, drift - velocity, noise, diffusion.model.equation.duration
        )
    if not (is_finite := np.isfinite(cells.half_variances)).all():
        place = np.broadcast_to(x, is_finite.shape)[~is_finite][0]
        raise Unsolvable(
            f"a coefficient is not finite at {diffusion.state} = {place:.4g}", SEE_CHECK
        )
    return cells


class Chain(NamedTuple):
    """The rates of the moves from each node, as [time, node]."""

    up: Floats
    down: Floats
    below: Floats  # the share of a node's mass that lies in the cell below it
    speed: Floats  # the speed measure of a node, in units of its own scale density


def _close_the_tail(
    cells: Cells, side: int, absorbs: bool, conductances: Floats, speeds: Floats
) -> None:
    """Set a tail's values, for a scale density like d^-p and a variance like d^β at distance d."""
    cell, beside = (-1, -2) if side else (0, 1)
    width, variance = cells.widths[:, cell], cells.half_variances[:, cell]
    p = cells.peclet[:, cell] * (-1 if side else 1)
    beta = np.log(cells.half_variances[:, beside] / variance)
    beta = beta / np.log1p(cells.widths[:, beside] / width / 2)
    conductances[..., cell] = speeds[..., cell] = 0.0
    conductances[1 - side, :, cell] = absorbs * np.maximum(1 - p, 0.0) / width
    power = 1 + (np.maximum(p, 1.0) if absorbs else p) - beta
    speeds[1 - side, :, cell] = width / variance / np.maximum(power, _LEAST_POWER)


def chain_of(cells: Cells, grid: Grid, stops: NDArray[np.bool_]) -> Chain:
    """Return the chain that never leaves the nodes in `stops`."""
    size = np.maximum(np.abs(cells.peclet), 1e-300)
    with np.errstate(over="ignore"):
        against = size / np.expm1(size)
    lesser = np.where(size < 1e-3, 0.5 - size / 12, (1 - against) / size)
    # These are [the cell's lower or upper node, time, cell].
    is_downstream = np.array([cells.peclet < 0, cells.peclet >= 0])
    conductances = np.where(is_downstream, against, against + size) / cells.widths
    speeds = np.where(is_downstream, lesser, 1 - lesser) * (cells.widths / cells.half_variances)
    for side in (side for side in (0, 1) if grid.tails[side]):
        _close_the_tail(cells, side, bool(stops[-side]), conductances, speeds)
    up, down, below, speed = np.zeros((4, len(size), len(stops)))
    up[:, :-1], down[:, 1:], speed[:, :-1], below[:, 1:] = *conductances, *speeds
    speed += below
    per_speed = ~stops / np.where(speed > 0, speed, np.inf)
    return Chain(up * per_speed, down * per_speed, below * per_speed, speed)


def start_masses(diffusion: Diffusion, grid: Grid, stops: NDArray[np.bool_]) -> Floats:
    """Return the law of the start on the nodes. A cell's mass goes half to each of its two."""
    found = np.zeros(len(grid.nodes))
    if diffusion.start.is_random:
        before, *_, after = masses = diffusion.start.masses(grid.nodes)
        found += (masses[1:] + masses[:-1]) / 2
        found[[0, -1]] += before / 2, after / 2
    else:
        found[np.abs(grid.nodes - diffusion.start.first).argmin()] = 1.0
    for side, (end, inner) in enumerate(((0, 1), (-1, -2))):
        if grid.tails[side] and not stops[end]:  # the node on such an end has no moves
            found[[end, inner]] = 0.0, found[end] + found[inner]
    return found
