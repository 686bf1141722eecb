"""Lays out a small grid for each transition of a time series.

Paths from one value to the next stay within a few deviations of the two, so a *window* that wide
does as well as the whole domain. Arrays are [transition, point].
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import special

from abcli.arrays import Floats, Ints
from abcli.expressions.breakpoints import breakpoints
from abcli.expressions.tree import Expression
from abcli.methods.pde.chain import divided
from abcli.methods.pde.diffusion import Boundary
from abcli.model.sde import Model

_MARGIN = 3.0  # deviations beyond the two values. A bridge gets there with a chance of 10⁻⁸
_OUTWARD = np.array([0, 0.02, 0.1, 0.5, 1, 2, 3.5, 6, 12, 40, 500])  # in deviations at the start
_UPHILL = 0.2  # deviations, for each that a drift takes back. The margin is then a climb of e⁻³⁰
_PARTS = 8  # of each of a window's three pieces, in which the coefficients are surveyed
_DEPTH, _FARTHEST = math.log(1e5), 40.0  # in the log of the distance to a singular end
_TAIL = 1.5e-3  # deviations in a unit of that log, where the tail beside such an end begins
_DEVIATIONS, _LOG_CHANGE = 0.7, 0.8  # what one cell of the coarsest grid may span
_SEARCHED, _MOST_BREAKS = 257, 8
_SAME = 1e-7  # of a deviation, within which two values are one


@dataclass(frozen=True)
class Transitions:
    """Moves from `start` at the time `t` to `end` after `dt`, with any parameters `given`."""

    start: Floats
    end: Floats
    t: Floats
    dt: Floats
    given: Mapping[str, Floats]

    def only(self, rows: Ints) -> "Transitions":
        given = {name: own[rows] for name, own in self.given.items()}
        return Transitions(self.start[rows], self.end[rows], self.t[rows], self.dt[rows], given)

    def read(self, model: Model, tree: Expression, x: Floats, share: Floats | float) -> Floats:
        """Return a formula at points x, once this `share` of each transition's time has passed."""
        given = {name: own[:, None] for name, own in self.given.items()}
        t = self.t[:, None] + share * self.dt[:, None]
        return np.asarray(model.evaluate(tree, **given, x=x, t=t) + 0 * x)


def _lengths(w: Floats, rates: Floats) -> tuple[Floats, Floats]:
    """Return the integral over each cell of a rate that is exponential in it, and the exponents."""
    growth = np.log(rates[:, 1:] / rates[:, :-1])
    found = np.abs(np.diff(w)) * rates[:, :-1] * special.exprel(growth)
    return np.nan_to_num(found, nan=1e6, posinf=1e6), np.nan_to_num(growth)


class Windows:
    """The windows under one model, in a coordinate w that puts singular ends at infinity.

    `reaches` says by side which of them go as far as the end. Any that are given do so too.
    """

    def __init__(
        self,
        model: Model,
        moves: Transitions,
        boundaries: tuple[Boundary, Boundary],
        level: int,
        reaches: Sequence[NDArray[np.bool_]],
    ) -> None:
        self._model, self._moves, self._boundaries = model, moves, boundaries
        self.ends = [float(model.evaluate(own.place)) for own in boundaries]
        self._is_log = [own.is_singular and math.isfinite(own.position) for own in boundaries]
        start, end = self._to_w(moves.start)[:, None], self._to_w(moves.end)[:, None]
        end = np.where(np.isfinite(end), end, start + np.sign(end) * _DEPTH)
        unit = np.minimum(1 / self._rates(start), 1.0 if any(self._is_log) else np.inf)
        self.is_still = (np.abs(end - start) < _SAME * unit)[:, 0]
        end = np.where(self.is_still[:, None], start, end)
        values = np.minimum(start, end), np.maximum(start, end)
        edges = [self._edge(k, values[k], unit, _MARGIN + level / 4, reaches[k]) for k in (0, 1)]
        self.reaches = [own for _, own in edges]
        marks = np.hstack([edges[0][0], *values, edges[1][0]])
        self._points = points = divided(marks, _PARTS)
        lengths = _lengths(points, self._rates(points))[0]
        drift = self._drift((points[:, 1:] + points[:, :-1]) / 2)
        # These count deviations: between the two values, and what the drift would span there.
        between = slice(_PARTS, 2 * _PARTS)
        self.distance = lengths[:, between].sum(axis=1)
        self.push = np.average(np.abs(drift[:, between]), 1, lengths[:, between] + 1e-300)
        self.push *= np.minimum(1.0, np.nan_to_num(unit * self._rates(start))[:, 0])
        # The chain's error grows as the fourth power of the distance into a tail.
        rarity = np.maximum(1.0, np.maximum(self.distance, self.push) / 2) ** 1.25
        bend = np.sqrt(np.abs(np.gradient(drift, axis=1)) * lengths)
        needs = np.maximum(lengths * rarity[:, None], bend) / _DEVIATIONS
        needs = np.maximum(needs, np.diff(points) / _LOG_CHANGE * any(self._is_log))
        self._below = np.hstack([0 * start, np.cumsum(np.minimum(needs, 1e4) + 1e-9, axis=1)])

    def _to_w(self, x: Floats) -> Floats:
        if not any(self._is_log):
            return x
        below = np.log(x - self.ends[0]) if self._is_log[0] else 0.0
        return np.asarray(below - (np.log(self.ends[1] - x) if self._is_log[1] else 0.0))

    def to_x(self, w: Floats) -> Floats:
        low, high = self.ends
        if all(self._is_log):
            return np.asarray(low + (high - low) * special.expit(w))
        return low + np.exp(w) if self._is_log[0] else high - np.exp(-w) if self._is_log[1] else w

    def _rates(self, w: Floats) -> Floats:
        """Return the deviations of the noise in a unit of w."""
        x, moves = self.to_x(w), self._moves
        inverse = sum(1 / np.abs(x - self.ends[k]) for k in (0, 1) if self._is_log[k])
        noise = moves.read(self._model, self._model.coordinates[0].diffusion, x, 0.5)
        found = 1 / (np.abs(noise) * np.sqrt(moves.dt)[:, None])
        return np.asarray(found / inverse if any(self._is_log) else found)

    def _drift(self, w: Floats) -> Floats:
        """Return the deviations that the drift at w would span in each transition."""
        x, moves, part = self.to_x(w), self._moves, self._model.coordinates[0]
        f, g = (moves.read(self._model, tree, x, 0.5) for tree in (part.drift, part.diffusion))
        return np.nan_to_num(f / np.abs(g) * np.sqrt(moves.dt)[:, None], posinf=0, neginf=0)

    def _edge(
        self, side: int, value: Floats, unit: Floats, margin: float, must_reach: NDArray[np.bool_]
    ) -> tuple[Floats, NDArray[np.bool_]]:
        """Return the windows' edges on one side, and which are at the end or at its tail."""
        outward, end = 2 * side - 1, self._boundaries[side]
        room = 0 * value + _FARTHEST
        if self._is_log[side] and not end.is_natural:
            # Cells that go deeper than they must have rates whose rounding loses mass.
            room = np.clip(2 * np.log(self._rates(value) / _TAIL), 1.0, _DEPTH)
        if not self._is_log[side]:
            is_finite = math.isfinite(self.ends[side])
            room = np.abs((self._to_w(np.array(self.ends[side])) if is_finite else np.inf) - value)
        offsets = np.minimum(unit * _OUTWARD, room)
        w = value + outward * offsets
        rates = self._rates(w) * np.maximum(1.0, -outward * _UPHILL * self._drift(w))
        lengths, growth = _lengths(offsets, rates)
        rest = margin - np.cumsum(lengths, axis=1) + lengths
        shares = np.clip(rest / np.maximum(lengths, 1e-300), 0, 1)
        bent = np.log1p(shares * np.expm1(growth)) / growth
        shares = np.where((np.abs(growth) > 1e-6) & (shares < 1) & np.isfinite(bent), bent, shares)
        extent = (shares * np.diff(offsets)).sum(axis=1, keepdims=True)
        is_there = (extent >= room * (1 - 1e-9))[:, 0] & (not end.is_natural)
        return value + outward * np.where(must_reach[:, None], room, extent), is_there | must_reach

    @property
    def needs(self) -> Floats:
        """Return the cells that the coarsest grid needs below, between and above the two values."""
        return np.nan_to_num(np.diff(self._below[:, ::_PARTS]))

    @cached_property
    def _breaks(self) -> Floats:
        """Return the first few places in w at which a coefficient has a jump or a kink."""
        part, span = self._model.coordinates[0], (np.nanmin(self._points), np.nanmax(self._points))
        trees, x = (part.drift, part.diffusion), self.to_x(np.linspace(*span, _SEARCHED))
        found = breakpoints(trees, "x", {**self._model.parameters, "t": part.duration / 2}, {}, x)
        found = found[(x[0] < found) & (found < x[-1])]
        # A switch is found only to rounding, and `sign` has two at once.
        return self._to_w(found[np.diff(found, prepend=-np.inf) > 1e-9 * np.ptp(x)][:_MOST_BREAKS])

    def nodes(self, rows: Ints, counts: Ints) -> tuple[Floats, Ints]:
        """Return the nodes in w of these rows, and the places of the lower and the higher value.

        The three pieces have `counts` cells, and each jump or kink adds one.
        """
        w, places = self._spread(rows, counts), np.cumsum(counts, axis=1)[:, :2]
        for place in self._breaks:
            is_inside = (w[:, :1] < place) & (place < w[:, -1:])
            own = np.where(is_inside, place, (w[:, :1] + w[:, 1:2]) / 2)
            # On a node it would leave a cell with no width.
            least = _SAME * np.diff(w).min(axis=1, keepdims=True)
            own = own + 2 * least * (np.abs(w - own) < least).any(axis=1, keepdims=True)
            places = places + (own < np.take_along_axis(w, places, 1))
            w = np.sort(np.hstack([w, own]))
        return w, places

    def _spread(self, rows: Ints, counts: Ints) -> Floats:
        """Return nodes that share out the needs of each piece evenly."""
        below, points = self._below[rows], self._points[rows]
        corners, numbers = np.cumsum(counts, axis=1) - counts, np.arange(counts[0].sum() + 1)
        shares = np.clip((numbers - corners[..., None]) / np.maximum(counts, 1)[..., None], 0, 1)
        wanted = (shares * np.diff(below[:, ::_PARTS])[..., None]).sum(axis=1)
        # Shifting each row past the one before lets one search serve them all.
        shifts = np.cumsum(below[:, -1:] + 1, axis=0) - below[:, -1:]
        cell = np.searchsorted((below + shifts).ravel(), wanted + shifts)
        cell = np.clip(cell - below.shape[1] * np.arange(len(rows))[:, None], 1, 3 * _PARTS)
        a, b, u, v = (np.take_along_axis(x, cell - k, 1) for x in (below, points) for k in (1, 0))
        return np.asarray(u + (v - u) * np.clip((wanted - a) / (b - a), 0, 1))
