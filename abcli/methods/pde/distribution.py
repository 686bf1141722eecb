"""A law on the line from its mass in the cells of a grid, interpolated to the fourth order.

Each half is read from its own end, in the log of the mass, so a tail keeps its relative accuracy.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from abcli.arrays import Floats

_POINTS = 4
_APART = 1e-7  # the least rise in the log of the mass, between points that are used


def _interpolated(x: Floats, y: Floats, at: Floats) -> Floats:
    """Return the cubic through the four nearest points. Before the first, it is a line."""
    if len(x) < _POINTS:
        return np.asarray(np.interp(at, x, y)) if len(x) else np.full(len(at), np.nan)
    cell = np.clip(x.searchsorted(at) - 1, 0, len(x) - 2)
    near = np.clip(cell - 1, 0, len(x) - _POINTS) + np.arange(_POINTS)[:, None]
    nodes, values = x[near], y[near]
    for k in range(1, _POINTS):  # Neville's algorithm
        rises = (at - nodes[:-k]) / (nodes[k:] - nodes[:-k])
        values = values[:-1] + (values[1:] - values[:-1]) * rises
    line = y[0] + (at - x[0]) * (y[1] - y[0]) / (x[1] - x[0])
    return np.where(at < x[0], line, np.clip(values[0], y[cell], y[cell + 1]))


@dataclass(frozen=True)
class _Tail:
    """The mass below a point. If the first node is an end, it is near a power of the distance."""

    nodes: Floats
    masses: Floats
    from_end: bool

    def _coordinate(self, x: Floats) -> Floats:
        return np.log(np.maximum(x - self.nodes[0], 1e-300)) if self.from_end else x

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        logs = np.log(np.maximum(np.cumsum(self.masses), 1e-300))
        # Far out, the steps in time leave ripples, of either sign.
        first = int(np.flatnonzero(np.append(True, logs < -690))[-1])
        x, logs = self._coordinate(self.nodes[1:])[first:], logs[first:]
        rises = np.diff(np.maximum.accumulate(logs), prepend=-np.inf) > _APART
        is_used = rises & (np.diff(x, prepend=-np.inf) > 0)
        return x[is_used], logs[is_used]

    def below(self, x: Floats) -> Floats:
        if not len(self._table[0]):
            return np.zeros(len(x))
        return np.where(x > self.nodes[0], np.exp(_interpolated(*self._table, self._coordinate(x))), 0)

    def quantiles(self, masses: Floats) -> Floats:
        found = _interpolated(*self._table[::-1], np.log(np.maximum(masses, 1e-300)))
        return self.nodes[0] + np.exp(found) if self.from_end else found


@dataclass(frozen=True)
class Distribution:
    """The `masses` of the cells between `nodes`, and the `atoms` on the first and the last node."""

    nodes: Floats
    masses: Floats
    atoms: tuple[float, float]
    at_ends: tuple[bool, bool]  # whether those nodes are ends, where the others cut a range

    @classmethod
    def mixed(cls, parts: Sequence[tuple[float, "Distribution"]]) -> "Distribution":
        if len(parts) == 1:
            return parts[0][1]
        every = np.unique(np.concatenate([own.nodes for _, own in parts]))
        nodes = np.union1d(every[:: len(parts)], every[-1:])
        masses = np.sum([weight * own.between(nodes)[1:-1] for weight, own in parts], axis=0)
        low, high = np.sum([weight * np.array(own.atoms) for weight, own in parts], axis=0).tolist()
        lower, upper = np.any([own.at_ends for _, own in parts], axis=0).tolist()
        return cls(nodes, masses, (low, high), (lower, upper))

    @cached_property
    def _tails(self) -> tuple[_Tail, _Tail]:
        mirrored = _Tail(-self.nodes[::-1], self.masses[::-1], self.at_ends[1])
        return _Tail(self.nodes, self.masses, self.at_ends[0]), mirrored

    def quantiles(self, levels: Floats) -> Floats:
        """Return the quantiles, with the levels as shares of all the mass."""
        inner, (lower, upper) = self.masses.sum(), self._tails
        total = inner + sum(self.atoms)
        below, above = levels * total - self.atoms[0], (1 - levels) * total - self.atoms[1]
        found = np.where(below < above, lower.quantiles(below), -upper.quantiles(above))
        return np.select([below <= 0, above <= 0], self.nodes[[0, -1]].tolist(), found)

    def between(self, edges: Floats) -> Floats:
        """Return the mass below the sorted edges, between them and above them, without atoms."""
        inner, (lower, upper) = self.masses.sum(), self._tails
        below, above = lower.below(edges), upper.below(-edges)
        below, above = np.where(below < above, (below, inner - below), (inner - above, above))
        rises, falls = np.diff(np.r_[0, below, inner]), -np.diff(np.r_[inner, above, 0])
        return np.where(np.r_[below, inner] < inner / 2, rises, falls)
