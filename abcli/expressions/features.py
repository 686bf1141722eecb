"""Where a formula of one variable switches or has a peak, however narrow.

An even grid can step over a narrow feature. But such a feature lies beside a point at which some
part of the formula crosses zero or turns, as t - a does in exp(-((t - a)/w)^2). So the grid is made
geometrically finer around those points, from the innermost parts outward.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from abcli.arrays import Floats, scattered
from abcli.expressions.derivatives import derivative
from abcli.expressions.tree import (
    COMPARISONS,
    Call,
    Expression,
    Lookup,
    Name,
    call,
    evaluate,
    fold,
    is_of_the_path,
    names_in,
    nodes_in,
    tables_in,
)

# These make nothing narrower of what the grid already resolves.
_GENTLE = "+", "-", "*", "neg", "sin", "cos"
_CELLS = 2**13
_DISTANCES = 10 ** np.arange(-13, -3.5, 0.25)  # from such a point, as shares of the interval
_WITHIN_A_CELL = 10 ** np.arange(-12, 1, 0.25)
_MOST_POINTS = 2**19
_PARTS, _ZOOMS = 16, 11  # which narrow a cell to the last bit
_HEIGHTS = 2**30  # that values are rounded to, so that rounding errors make no peaks
_LONE = 16  # widths between the turning points beside a pulse. A wave has 2
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)


@dataclass(frozen=True)
class Peak:
    """A peak or a trough. Its `width` is taken at half its height."""

    centre: float
    width: float
    first: float  # where its flanks begin and end
    last: float
    room: float  # the distance between the turning points on its two sides

    def cuts(self) -> Iterator[float]:
        """Yield points that part it into pieces, each twice as long as the one nearer its top."""
        yield from (self.first, self.last)
        distance = self.width
        while distance < self.room:
            beside = self.centre - distance, self.centre + distance
            yield from (x for x in beside if self.first < x < self.last)
            distance *= 2


def _parts(trees: Sequence[Expression], variable: str, known: Mapping[str, float]) -> list[Call]:
    """Return the operations that read the variable and nothing unknown, the inner ones first."""
    found: list[Call] = []

    def visit(node: Expression, below: list[tuple[bool, bool]]) -> tuple[bool, bool]:
        if not isinstance(node, Call):
            name = node.name if isinstance(node, Name) else None
            return name == variable, name in (None, variable) or name in known
        reads = any(own for own, _ in below)
        is_plain = bool(node.operation) and not is_of_the_path(node.operation)
        is_known = is_plain and all(own for _, own in below)
        if reads and is_known:
            found.append(node)
        return reads, is_known

    fold(Call("", tuple(trees)), visit)
    return found


def _changes(read: Callable[[Floats], Floats], grid: Floats) -> Floats:
    """Return the points at which a function with few values takes a new one."""
    values = read(grid)
    cells = np.flatnonzero(np.abs(np.diff(values)) > 0)
    left, right, columns = grid[cells], grid[cells + 1], np.arange(len(cells))
    for _ in range(_ZOOMS if len(cells) else 0):
        x = np.linspace(left, right, _PARTS + 1)
        part = np.maximum((read(x) != values[cells]).argmax(axis=0), 1)
        left, right = x[part - 1, columns], x[part, columns]
    return right


def _peaks(x: Floats, y: Floats) -> Iterator[Peak]:
    x, y = x[np.isfinite(y)], y[np.isfinite(y)]
    if not len(y) or not 1e-9 * np.abs(y).max() < np.ptp(y / 2):
        return
    y = np.round((y / 2 - y.min() / 2) / np.ptp(y / 2) * _HEIGHTS)
    moves, usual_slope = np.flatnonzero(np.diff(y)), np.abs(np.diff(y)).sum() / np.ptp(x)
    rises = y[moves + 1] > y[moves]
    turns = [0, *(moves[np.flatnonzero(rises[1:] != rises[:-1])] + 1).tolist(), len(y) - 1]
    for before, top, after in zip(turns, turns[1:], turns[2:], strict=False):
        places, depths = x[before : after + 1], np.abs(y[before : after + 1] - y[top])
        height = min(depths[0], depths[-1])
        upper, whole = (np.flatnonzero(depths < depth) for depth in (height / 2, height))
        left, right = places[upper[0] - 1], places[upper[-1] + 1]
        flanks = places[whole[0] - 1], places[whole[-1] + 1]
        # A crest that the interval cuts short, or a slight wiggle, looks narrow but is not steep.
        if height > max(1e-6 * _HEIGHTS, (right - left) * usual_slope / 2):
            yield Peak((left + right) / 2, right - left, *flanks, x[after] - x[before])


def table_knots(part: Call, variable: str, known: Mapping[str, float]) -> Floats:
    """Return the values of the variable at which a table that reads it begins a new piece."""
    assert isinstance(part.operation, Lookup)
    shift = evaluate(part.arguments[0], {**known, variable: 0.0})
    return np.asarray(part.operation.times - shift)


class Features:
    """The features of some formulas in one variable, on an interval.

    Only those parts are read in which every other name is `known` or `held`. A name that is held
    varies in truth, so a part that reads it may have a peak, but has no fixed point of switching.
    The search begins on an even grid, unless it is given a coarser `grid`, whose cells may be of
    any sizes. A point's surroundings are then measured by its own cell.
    """

    def __init__(
        self,
        trees: Sequence[Expression],
        variable: str,
        known: Mapping[str, float],
        interval: tuple[float, float],
        held: Mapping[str, float],
        grid: Floats | None = None,
    ) -> None:
        self._variable, self._known = variable, {**known, **held}
        self._low, self._high = interval
        self._parts = _parts(trees, variable, self._known)
        sharp = (part for part in self._parts if part.operation not in _GENTLE)
        self._magnified = {id(node) for part in sharp for node in nodes_in(*part.arguments)}
        even = self._low + (self._high - self._low) * scattered(_CELLS)
        self.grid, self._given = even if grid is None else grid, grid
        self._refined: Floats = np.zeros(0)
        self._refine(np.array(interval))
        switches = [np.zeros(0)]
        with np.errstate(all="ignore"):
            for part in self._parts:
                own = self._read(part)
                switches += own if own and held.keys().isdisjoint(names_in(part)) else []
        self.switches = np.unique(np.concatenate(switches))

    def _values(self, tree: Expression, x: Floats) -> Floats:
        return np.broadcast_to(evaluate(tree, {**self._known, self._variable: x}), x.shape)

    def _sign_changes(self, tree: Expression) -> Floats:
        return _changes(lambda x: np.sign(self._values(tree, x)), self.grid)

    def _include(self, points: Floats) -> None:
        self.grid = np.union1d(self.grid, points[(self._low <= points) & (points <= self._high)])

    def _refine(self, points: Floats) -> None:
        span = self._high - self._low
        places, distances = (points - self._low) / span, span * _DISTANCES
        if (given := self._given) is not None:
            places = np.interp(points, given, np.linspace(0, 1, len(given)))
            cells = np.diff(given)[given[1:-1].searchsorted(points)]
            distances = cells[~np.isin(np.round(places, 14), self._refined), None] * _WITHIN_A_CELL
        points = points[~np.isin(places := np.round(places, 14), self._refined)]
        self._refined = np.union1d(self._refined, places)
        self._include(points)
        if len(points) and len(self.grid) + 2 * len(points) * len(_DISTANCES) < _MOST_POINTS:
            self._include((points[:, None] + np.hstack([distances, -distances])).ravel())

    def _read(self, part: Call) -> list[Floats]:
        """Refine the grid for one operation, and return the points at which it switches."""
        if isinstance(table := part.operation, Lookup):
            self._include(knots := table_knots(part, self._variable, self._known))
            return [] if table.linear else [knots[(self._low < knots) & (knots < self._high)]]
        if part.operation in ("==", "!="):
            return []
        if part.operation in (*COMPARISONS, "sign"):
            gap = part.arguments[0] if part.operation == "sign" else call("-", *part.arguments)
            self._refine(self._sign_changes(derivative(gap, self._variable)))
            self._refine(switches := _changes(lambda x: self._values(part, x), self.grid))
            return [switches]
        if id(part) in self._magnified and not tables_in(part):
            self._refine(self._sign_changes(derivative(part, self._variable)))
            self._refine(self._sign_changes(part))
        return []

    def peaks(self, mirrors: Collection[float] = ()) -> list[Peak]:
        """Return the peaks and troughs of every part that reads no table.

        An end of the interval that is among the `mirrors` may be the top of one.
        """
        found: list[Peak] = []
        for part in (part for part in self._parts if not tables_in(part)):
            x, y = self.grid, self._values(part, self.grid)
            found += _peaks(x, y)
            for end, value in ((self._low, y[0]), (self._high, y[-1])):
                if end in mirrors and np.isfinite(value):
                    places, order = np.unique(np.append(x, 2 * end - x), return_index=True)
                    doubled = _peaks(places, np.tile(y, 2)[order])
                    found += (peak for peak in doubled if peak.first < end < peak.last)
        return found

    def pulses(self) -> list[Peak]:
        """Return the peaks that stand alone, and are no crests of a wave."""
        return [peak for peak in self.peaks() if peak.room > _LONE * peak.width]

    def quadrature(self) -> tuple[Floats, Floats]:
        """Return the points and weights that integrate the formulas over the interval."""
        halves = np.diff(self.grid)[:, None] / 2
        return (self.grid[:-1, None] + halves * (1 + _NODES)).ravel(), (halves * _WEIGHTS).ravel()
