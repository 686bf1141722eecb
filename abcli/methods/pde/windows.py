"""Lays out a small grid for each transition of a time series.

Paths from one value to the next stay within a few deviations of the two, so a *window* that wide
does as well as the whole domain. Arrays are [transition, point].
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import special

from abcli.arrays import Floats, Ints
from abcli.expressions.tree import Expression
from abcli.methods.pde.diffusion import Boundary
from abcli.model.sde import Model

_MARGIN = 3.0  # deviations beyond the two values. A bridge gets there with a chance of 10⁻⁸
_OUTWARD = 0.25 * np.exp(0.35 * np.arange(16) + 0.01 * np.arange(16) ** 2)  # in deviations
_BETWEEN = np.linspace(0, 1, 7)
_DEPTH, _FARTHEST = math.log(1e5), 40.0  # in the log of the distance to a singular end
_DEVIATIONS, _LOG_CHANGE = 0.7, 0.8  # what one cell of the coarsest grid may span
_SAME = 1e-7  # of a deviation, within which two values are one


@dataclass(frozen=True)
class Transitions:
    """Moves from `start` at the time `t` to `end` a time `dt` later, with any parameters `given`."""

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


class Windows:
    """The windows under one model, in a coordinate w that puts singular ends at infinity."""

    def __init__(
        self, model: Model, moves: Transitions, boundaries: tuple[Boundary, Boundary], level: int
    ) -> None:
        self._model, self.moves, self._boundaries = model, moves, boundaries
        self._margin = _MARGIN + level / 4
        self.ends = [float(model.evaluate(own.place)) for own in boundaries]
        self._is_log = [own.is_singular and math.isfinite(own.position) for own in boundaries]
        start, end = self._to_w(moves.start), self._to_w(moves.end)
        end = np.where(np.isfinite(end), end, start + np.sign(end) * _DEPTH)
        # This is a deviation in w, by a small move in it.
        slope = (
            (self.to_x(start + 1e-3) - self.to_x(start - 1e-3)) / 2e-3 if any(self._is_log) else 1.0
        )
        noise = self._read(1, moves.start[:, None])[:, 0]
        unit = np.abs(noise) * np.sqrt(moves.dt) / slope
        self.is_still = np.abs(end - start) < _SAME * unit
        end = np.where(self.is_still, start, end)
        low, high = np.minimum(start, end)[:, None], np.maximum(start, end)[:, None]
        outward = np.minimum(unit, 1.0 if any(self._is_log) else np.inf)[:, None] * _OUTWARD
        self._limits = self._limit(0, low), self._limit(1, high)
        points = [low - outward[:, ::-1], low + (high - low) * _BETWEEN, high + outward]
        self._points = np.clip(np.hstack(points), *self._limits)
        self._first, self._last = len(_OUTWARD), len(_OUTWARD) + len(_BETWEEN) - 1

    def _to_w(self, x: Floats) -> Floats:
        if not any(self._is_log):
            return x
        below, above = x - self.ends[0], self.ends[1] - x
        return np.asarray(
            np.log(below if self._is_log[0] else 1) - np.log(above if self._is_log[1] else 1)
        )

    def to_x(self, w: Floats) -> Floats:
        low, high = self.ends
        if all(self._is_log):
            return np.asarray(low + (high - low) * special.expit(w))
        return low + np.exp(w) if self._is_log[0] else high - np.exp(-w) if self._is_log[1] else w

    def _limit(self, side: int, edge: Floats) -> Floats:
        """Return the outermost w on one side. Beside a singular end, a tail begins there."""
        outward = 2 * side - 1
        if self._is_log[side]:
            return edge + outward * (_FARTHEST if self._boundaries[side].is_natural else _DEPTH)
        is_finite = math.isfinite(self.ends[side])
        return 0 * edge + (self._to_w(np.array(self.ends[side])) if is_finite else outward * np.inf)

    def _read(self, k: int, x: Floats) -> Floats:
        part = self._model.coordinates[0]
        return self.moves.read(self._model, (part.drift, part.diffusion)[k], x, 0.5)

    @cached_property
    def _cells(self) -> tuple[Floats, Floats]:
        """Return the length of each cell between the points, and its drift, in deviations."""
        x = self.to_x((self._points[:, 1:] + self._points[:, :-1]) / 2)
        root = np.sqrt(self.moves.dt)[:, None]
        noise = np.abs(self._read(1, x)) * root
        lengths, drift = (
            np.diff(self.to_x(self._points)) / noise,
            self._read(0, x) * root**2 / noise,
        )
        return np.nan_to_num(lengths, nan=0.0, posinf=1e6), np.nan_to_num(drift, posinf=0, neginf=0)

    @cached_property
    def distance(self) -> Floats:
        """Return how many deviations of the noise each transition spans."""
        return np.asarray(self._cells[0][:, self._first : self._last].sum(axis=1))

    @cached_property
    def push(self) -> Floats:
        """Return how many deviations the drift alone would span, at its mean size on the way."""
        lengths, drift = (own[:, self._first : self._last] for own in self._cells)
        return np.asarray(np.average(np.abs(drift), axis=1, weights=lengths + 1e-300))

    def _depths(self, side: int) -> Floats:
        """Return the deviations from the two values to the far side of each cell, outward."""
        lengths = self._cells[0]
        return np.cumsum(
            lengths[:, self._last :] if side else lengths[:, self._first - 1 :: -1], axis=1
        )

    def reaches(self, side: int) -> NDArray[np.bool_]:
        """Say which windows go as far as an end of the domain."""
        is_there = self._points[:, -side] == self._limits[side][:, 0]
        return np.asarray(
            is_there
            & (self._depths(side)[:, -1] < self._margin)
            & (not self._boundaries[side].is_natural)
        )

    def needs(self, reaches: tuple[NDArray[np.bool_], ...]) -> tuple[Floats, Floats]:
        """Return how many cells of the coarsest grid lie below each point, and below four marks.

        The marks are the window's edges, and the two values between them.
        """
        lengths, drift = self._cells
        # The chain's error grows as the fourth power of the distance into a tail.
        rarity = np.maximum(1.0, np.maximum(self.distance, self.push) / 2) ** 1.25
        bend = np.sqrt(np.abs(np.gradient(drift, axis=1)) * lengths)
        own = np.maximum(lengths * rarity[:, None], bend) / _DEVIATIONS
        own = np.maximum(own, np.diff(self._points) / _LOG_CHANGE * any(self._is_log))
        inside = []
        for side in (0, 1):
            depths = self._depths(side)
            steps = np.diff(depths, prepend=0.0)
            share = np.clip((self._margin - depths + steps) / np.maximum(steps, 1e-300), 0, 1)
            inside.append(np.where(reaches[side][:, None], 1.0, share))
        own = np.minimum(own, 1e4) + 1e-9
        below = np.hstack([0 * own[:, :1], np.cumsum(own, axis=1)])
        low, high = below[:, self._first], below[:, self._last]
        first = low - (own[:, self._first - 1 :: -1] * inside[0]).sum(axis=1)
        return below, np.array(
            [first, low, high, high + (own[:, self._last :] * inside[1]).sum(axis=1)]
        ).T

    def nodes(self, rows: Ints, needs: tuple[Floats, Floats], counts: Ints) -> Floats:
        """Return the nodes in w, with `counts` cells between the marks of each of these rows."""
        below, marks, points = needs[0][rows], needs[1][rows], self._points[rows]
        corners, numbers = np.cumsum(counts, axis=1) - counts, np.arange(counts[0].sum() + 1)
        shares = np.clip((numbers - corners[..., None]) / np.maximum(counts, 1)[..., None], 0, 1)
        wanted = marks[:, :1] + (shares * np.diff(marks)[..., None]).sum(axis=1)
        # Shifting each row past the one before lets one search serve them all.
        shifts = np.cumsum(below[:, -1:] + 1, axis=0) - below[:, -1:]
        cell = np.searchsorted((below + shifts).ravel(), (wanted + shifts).ravel()).reshape(
            wanted.shape
        )
        cell = np.clip(cell - below.shape[1] * np.arange(len(rows))[:, None], 1, below.shape[1] - 1)
        (a, b), (u, v) = (
            [np.take_along_axis(own, cell - k, 1) for k in (1, 0)] for own in (below, points)
        )
        return np.asarray(u + (v - u) * np.clip((wanted - a) / (b - a), 0, 1))
