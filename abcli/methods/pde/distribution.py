"""A law on the line from its mass in the cells of a grid, interpolated to the fourth order.

Each half is read from its own end, in the log of the mass, so a tail keeps its relative accuracy.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from abcli.arrays import Floats, Ints
from abcli.methods.pde.diffusion import Unsolvable

_POINTS = 4
_APART = 1e-7  # the least rise in the log of the mass, between points that are used
_TINY = 1e-300


def _interpolated(x: Floats, y: Floats, corners: Ints, at: Floats) -> Floats:
    """Return the cubic through four near points, between two `corners` if there is room.

    Before the first point it is a line.
    """
    if len(x) < _POINTS:
        return np.asarray(np.interp(at, x, y)) if len(x) else np.full(len(at), np.nan)
    cell = x[1:-1].searchsorted(at)
    piece = corners.searchsorted(cell, "right")
    low, high = corners[piece - 1], corners[piece] - _POINTS + 1
    low, high = np.where(low <= high, (low, high), [[0], [len(x) - _POINTS]])
    near = np.minimum(np.maximum(cell - 1, low), high) + np.arange(_POINTS)[:, None]
    nodes, values = x[near], y[near]
    for k in range(1, _POINTS):  # Neville's algorithm
        rises = (at - nodes[:-k]) / (nodes[k:] - nodes[:-k])
        values = values[:-1] + (values[1:] - values[:-1]) * rises
    line = y[0] + (at - x[0]) * (y[1] - y[0]) / (x[1] - x[0])
    cubic = np.minimum(np.maximum(values[0], y[cell]), y[cell + 1])
    return np.asarray(np.where(at < x[0], line, cubic))


class _Tail:
    """The mass below a point. If the first node is an end, it is near a power of the distance.

    At an end that is not singular that power is 1 or 2, and its root is smooth in the distance.
    """

    def __init__(self, nodes: Floats, masses: Floats, corners: Ints, from_end: bool) -> None:
        self._first, self._from_end, below = nodes[0], from_end, np.append(0.0, masses.cumsum())
        x, logs = self._coordinate(nodes), np.log(np.maximum(below, _TINY))
        # Far out, the steps in time leave ripples, of either sign.
        used = np.arange(np.flatnonzero(below <= _TINY)[-1] + 1, len(x))
        rises = logs[used] > np.maximum.accumulate(logs[used - 1]) + _APART
        used = used[rises & (x[used] > x[used - 1])]
        self._x, self._logs = x[used], logs[used]
        self._corners = np.concatenate([[0], used[:-1].searchsorted(corners), [len(used) - 1]])
        self._power, self._beside = 0, np.zeros((2, 0))
        if from_end and len(corners) > 1 and corners[0] == 0 and corners[1] >= _POINTS:
            power, cell = round((logs[2] - logs[1]) / math.log(2)), slice(corners[1] + 1)
            if power in (1, 2) and (masses[: corners[1]] > 0).all():
                self._power, self._beside = (
                    power,
                    np.array([nodes[cell], below[cell] ** (1 / power)]),
                )

    def _coordinate(self, x: Floats) -> Floats:
        return np.log(np.maximum(x - self._first, _TINY)) if self._from_end else x

    def _beside_the_end(self, table: Floats, at: Floats) -> Floats:
        return _interpolated(table[0], table[1], np.array([0, table.shape[1] - 1]), at)

    def below(self, x: Floats) -> Floats:
        found = np.exp(_interpolated(self._x, self._logs, self._corners, self._coordinate(x)))
        if self._power and (is_near := x < self._beside[0, -1]).any():
            found = np.where(is_near, self._beside_the_end(self._beside, x) ** self._power, found)
        return np.where((x > self._first) & (len(self._x) > 0), found, 0.0)

    def quantiles(self, masses: Floats) -> Floats:
        masses = np.maximum(masses, _TINY)
        found = _interpolated(self._logs, self._x, self._corners, np.log(masses))
        found = self._first + np.exp(found) if self._from_end else found
        if (
            self._power
            and (is_near := (roots := masses ** (1 / self._power)) < self._beside[1, -1]).any()
        ):
            found = np.where(is_near, self._beside_the_end(self._beside[::-1], roots), found)
        return found


@dataclass(frozen=True)
class Distribution:
    """The `masses` of the cells between `nodes`, and the `atoms` on the first and the last node."""

    nodes: Floats
    masses: Floats
    atoms: tuple[float, float]
    at_ends: tuple[bool, bool]  # whether those nodes are ends, where the others cut a range
    # The nodes of the coarsest grid, at which the law or the error in it may have a kink.
    corners: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    held: tuple[tuple[float, float], ...] = ()  # other atoms, as a place and a mass

    @classmethod
    def mixed(cls, parts: Sequence[tuple[float, "Distribution"]]) -> "Distribution":
        if len(parts) == 1:
            return parts[0][1]
        if any(np.ptp([own.nodes[-k] for _, own in parts]) for k in (0, 1) if parts[0][1].atoms[k]):
            raise Unsolvable("paths end at a point that depends on a random parameter")
        every = np.unique(np.concatenate([own.nodes for _, own in parts]))
        nodes = np.union1d(every[:: max(1, len(parts) // 2)], every[-1:])
        masses = np.sum([weight * own.between(nodes)[1:-1] for weight, own in parts], axis=0)
        low, high = np.sum([weight * np.array(own.atoms) for weight, own in parts], axis=0).tolist()
        lower, upper = np.any([own.at_ends for _, own in parts], axis=0).tolist()
        held: dict[float, float] = {}
        for weight, own in parts:
            held |= {x: held.get(x, 0.0) + weight * mass for x, mass in own.held}
        if len(held) > len(parts[0][1].held):
            raise Unsolvable("paths are held at a point that depends on a random parameter")
        return cls(nodes, masses, (low, high), (lower, upper), held=tuple(held.items()))

    @cached_property
    def without_atoms(self) -> "Distribution":
        return replace(self, atoms=(0.0, 0.0), held=()) if any(self.atoms) or self.held else self

    @cached_property
    def _tails(self) -> tuple[_Tail, _Tail]:
        corners = len(self.masses) - self.corners[::-1]
        mirrored = _Tail(-self.nodes[::-1], self.masses[::-1], corners, self.at_ends[1])
        return _Tail(self.nodes, self.masses, self.corners, self.at_ends[0]), mirrored

    def quantiles(self, levels: Floats) -> Floats:
        """Return the quantiles, with the levels as shares of all the mass."""
        if self.held:
            (x, mass), rest = self.held[0], replace(self, held=self.held[1:])
            others = rest.masses.sum() + sum(rest.atoms) + sum(own for _, own in rest.held)
            wanted = levels * (others + mass)
            low, high = (
                rest.quantiles(np.clip(own / others, 0, 1)) for own in (wanted - mass, wanted)
            )
            return np.asarray(np.minimum(np.maximum(low, x), high))
        total, (lower, upper) = self.masses.sum() + sum(self.atoms), self.without_atoms._tails
        below, above = levels * total - self.atoms[0], (1 - levels) * total - self.atoms[1]
        found = np.where(below < above, lower.quantiles(below), -upper.quantiles(above))
        return np.where(below <= 0, self.nodes[0], np.where(above <= 0, self.nodes[-1], found))

    def moments(self, about: float) -> Floats:
        """Return the means of the distance from a point: with its sign, without, and squared."""
        places, held = np.reshape(self.held, (-1, 2)).T
        gaps = np.r_[self.nodes[[0, -1]], (self.nodes[1:] + self.nodes[:-1]) / 2, places] - about
        masses = np.r_[self.atoms, self.masses, held]
        return np.array([(masses * own).sum() for own in (gaps, np.abs(gaps), gaps * gaps)])

    def between(self, edges: Floats) -> Floats:
        """Return the mass below the sorted edges, between them and above them, without atoms."""
        inner, (lower, upper) = self.masses.sum(), self.without_atoms._tails
        below, above = lower.below(edges), upper.below(-edges)
        below, above = np.where(below < above, (below, inner - below), (inner - above, above))
        rises, falls = np.diff(np.r_[0, below, inner]), -np.diff(np.r_[inner, above, 0])
        return np.asarray(np.where(np.r_[below, inner] < inner / 2, rises, falls))
